#include "engine/model/state/paged_kv.hpp"

#include <algorithm>

namespace egang {

PagedKv::PagedKv(const StateLayout& layout, MemoryBudget* budget)
    : layout_(&layout), budget_(budget), page_bytes_(layout.store_bytes(false, kPositionsPerPage)) {
  size_t halves = 0;
  for (const KvStore& store : layout.stores) {
    offsets_.push_back(halves);
    halves += store.slides ? 0 : size_t{2} * store.heads * kPositionsPerPage * store.head_size;
  }
}

std::shared_ptr<KvPage> PagedKv::new_page(Mapping mapping) const {
  return std::make_shared<KvPage>(KvPage{.mapping = std::move(mapping),
                                         .size = page_bytes_,
                                         .reservation = {budget_, MemoryUse::kStates}});
}

size_t PagedKv::bytes_of(uint32_t page, uint32_t end) const noexcept {
  const uint32_t filled = end - page * kPositionsPerPage;
  return filled >= kPositionsPerPage ? page_bytes_ : layout_->store_bytes(false, filled);
}

size_t PagedKv::missing_bytes(uint32_t from, uint32_t end) const noexcept {
  size_t bytes = 0;
  for (uint32_t page = from / kPositionsPerPage; page * kPositionsPerPage < end; ++page) {
    const size_t needed = bytes_of(page, end);
    bytes += owns(page) ? pages_[page]->reservation.missing_for(needed) : needed;
  }
  return bytes;
}

bool PagedKv::claim(uint32_t from, uint32_t end) noexcept {
  for (uint32_t page = from / kPositionsPerPage; page_bytes_ > 0 && page * kPositionsPerPage < end;
       ++page) {
    if (!owns(page) || !pages_[page]->reservation.try_grow_to(bytes_of(page, end))) {
      return false;
    }
  }
  return true;
}

bool PagedKv::is_writable(uint32_t position) const noexcept {
  return page_bytes_ == 0 || owns(position / kPositionsPerPage);
}

bool PagedKv::map(uint32_t from, uint32_t end, uint32_t certain) {
  if (page_bytes_ == 0) {
    return true;
  }
  const uint32_t first = from / kPositionsPerPage;
  if (const uint32_t kept = from % kPositionsPerPage; kept > 0 && !owns(first)) {
    std::shared_ptr<KvPage> copy = new_page({page_bytes_, Mapping::Size::kSmall});
    if (!copy->reservation.try_grow_to(bytes_of(first, from))) {
      return false;
    }
    auto* to = reinterpret_cast<uint16_t*>(copy->mapping.data());
    for (uint32_t index = 0; index < layout_->stores.size(); ++index) {
      const KvStore& store = layout_->stores[index];
      for (uint32_t number = 0; !store.slides && number < 2 * store.heads; ++number) {
        std::copy_n(plane(index, number, first), round_up(kept, kLanes) * store.head_size, to);
        to += size_t{kPositionsPerPage} * store.head_size;
      }
    }
    pages_[first] = std::move(copy);
  }
  // Every plane fills from its start, so a huge page of the kernel's would commit them all at once.
  // Where that is about to happen anyway, it spares attention many misses in the TLB.
  const size_t last = divide_up(end, kPositionsPerPage);
  size_t filling = 0;
  for (size_t page = first; page < std::min<size_t>(last, certain / kPositionsPerPage); ++page) {
    filling += owns(page) ? 0 : 1;
  }
  std::vector<Mapping> huge = Mapping::side_by_side(filling, page_bytes_);
  for (size_t page = first, taken = 0; page < last; ++page) {
    if (owns(page)) {
      continue;
    }
    std::shared_ptr<KvPage> fresh = new_page(
        taken < filling ? std::move(huge[taken++]) : Mapping(page_bytes_, Mapping::Size::kSmall));
    if (page == pages_.size()) {
      pages_.push_back(std::move(fresh));
    } else {
      pages_[page] = std::move(fresh);
    }
  }
  return true;
}

void PagedKv::share(PagedKv& other, uint32_t length) {
  pages_ = other.pages_;
  truncate(length);
  for (const std::shared_ptr<KvPage>& page : pages_) {
    page->is_sealed = true;
  }
}

void PagedKv::truncate(uint32_t length) {
  pages_.resize(std::min<size_t>(pages_.size(), divide_up(length, kPositionsPerPage)));
}

}  // namespace egang
