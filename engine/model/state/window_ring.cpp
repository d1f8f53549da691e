#include "engine/model/state/window_ring.hpp"

#include <algorithm>
#include <cstring>

namespace egang {

WindowRing::WindowRing(const StateLayout& layout, uint32_t capacity, MemoryBudget* budget)
    : layout_(&layout),
      pages_(divide_up(std::min(capacity, layout.ring_positions()), kPositionsPerPage)),
      reservation_(budget, MemoryUse::kStates) {
  for (const KvStore& store : layout.stores) {
    first_planes_.push_back(planes_.size());
    for (uint32_t plane = 0; store.slides && plane < 2 * store.heads; ++plane) {
      planes_.push_back({halves_per_page_, size_t{kPositionsPerPage} * store.head_size});
      halves_per_page_ += planes_.back().size;
    }
  }
  if (!planes_.empty()) {
    mapping_ = Mapping(halves_per_page_ * pages_ * sizeof(uint16_t), Mapping::Size::kSmall);
  }
}

uint32_t WindowRing::window_start(uint32_t position) const noexcept {
  return position - std::min(position, layout_->window - 1);
}

uint32_t WindowRing::resumable(uint32_t wanted) const noexcept {
  if (planes_.empty()) {
    return wanted;
  }
  const uint32_t length = std::min(wanted, length_);
  return window_start(length) >= oldest_ ? length : 0;
}

size_t WindowRing::missing_bytes(uint32_t /*from*/, uint32_t end) const noexcept {
  return planes_.empty() ? 0 : reservation_.missing_for(layout_->store_bytes(true, end));
}

bool WindowRing::claim(uint32_t /*from*/, uint32_t end) noexcept {
  return planes_.empty() || reservation_.try_grow_to(layout_->store_bytes(true, end));
}

void WindowRing::open_step(uint32_t position, bool is_restored) noexcept {
  oldest_ = is_restored ? window_start(position) : oldest_;
}

void WindowRing::note_row(uint32_t position, bool is_draft) noexcept {
  if (position >= layout_->ring_positions()) {
    oldest_ = std::max(oldest_, position + 1 - layout_->ring_positions());
  }
  length_ = is_draft ? length_ : position + 1;
}

void WindowRing::copy_from(const WindowRing& other, uint32_t length) {
  const size_t held = std::min(round_up(length, kLanes), pages_ * kPositionsPerPage);
  for (const Plane& plane : planes_) {
    std::copy_n(other.page_of(plane, 0), held * plane.size / kPositionsPerPage, page_of(plane, 0));
  }
  length_ = length;
  oldest_ = other.oldest_;
}

uint32_t WindowRing::pages_in_window(uint32_t length) const noexcept {
  return divide_up(length, kPositionsPerPage) - window_start(length) / kPositionsPerPage;
}

size_t WindowRing::checkpoint_bytes(uint32_t length) const noexcept {
  return halves_per_page_ * pages_in_window(length) * sizeof(uint16_t);
}

// Calls copy(our page, its offset in the checkpoint, bytes) for each page of the plane's window.
void WindowRing::pair_up(uint32_t length, uint32_t plane, const auto& copy) const noexcept {
  const Plane& own = planes_[plane];
  const uint32_t count = pages_in_window(length);
  for (uint32_t index = 0; index < count; ++index) {
    copy(page_of(own, window_start(length) / kPositionsPerPage + index),
         (own.offset * count + index * own.size) * sizeof(uint16_t), own.size * sizeof(uint16_t));
  }
}

void WindowRing::save(uint32_t length, uint32_t plane, std::byte* checkpoint) const noexcept {
  pair_up(length, plane, [checkpoint](const uint16_t* page, size_t offset, size_t bytes) {
    std::memcpy(checkpoint + offset, page, bytes);
  });
}

void WindowRing::restore(uint32_t length, uint32_t plane,
                         const std::byte* checkpoint) const noexcept {
  pair_up(length, plane, [checkpoint](uint16_t* page, size_t offset, size_t bytes) {
    std::memcpy(page, checkpoint + offset, bytes);
  });
}

}  // namespace egang
