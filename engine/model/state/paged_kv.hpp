#pragma once

#include <memory>
#include <span>
#include <vector>

#include "engine/model/mapping.hpp"
#include "engine/model/state/layout.hpp"
#include "engine/model/state/state_part.hpp"
#include "shared/utilities/memory_budget.hpp"

namespace egang {

// The keys and values of kPositionsPerPage positions, in all the layers that do not slide. It has a
// mapping of its own, so a freed page goes back to the kernel and a new one is always zeroed.
struct KvPage {
  Mapping mapping;
  size_t size;
  Reservation reservation;  // grows as the positions fill
  bool is_sealed = false;   // someone else may read it, so it is never written again

  std::span<std::byte> bytes() const { return {mapping.data(), size}; }
};

// A sequence's block table. Sequences with a common prefix share its whole pages.
class PagedKv final : public StatePart {
 public:
  PagedKv(const StateLayout& layout, MemoryBudget* budget);

  uint32_t resumable(uint32_t wanted) const noexcept override { return wanted; }
  size_t missing_bytes(uint32_t from, uint32_t end) const noexcept override;
  bool claim(uint32_t from, uint32_t end) noexcept override;

  // Gives these positions pages of its own, which take no memory until they are claimed. If `from`
  // is inside a sealed page, that page is copied; it returns false if the budget has no room.
  // The positions before `certain` are sure to be written soon.
  bool map(uint32_t from, uint32_t end, uint32_t certain);
  bool is_writable(uint32_t position) const noexcept;
  // Takes over the other's first positions. The page in which they end stays shared until map().
  void share(PagedKv& other, uint32_t length);
  // Lets go of the pages after so many positions.
  void truncate(uint32_t length);

  size_t page_bytes() const { return page_bytes_; }
  std::span<const std::shared_ptr<KvPage>> pages() const { return pages_; }

  // Plane 2h of a store has the keys of head h, and the next one has its values.
  uint16_t* plane(uint32_t store, uint32_t plane, uint32_t page) const {
    return reinterpret_cast<uint16_t*>(pages_[page]->mapping.data()) + offsets_[store] +
           size_t{plane} * kPositionsPerPage * layout_->stores[store].head_size;
  }

 private:
  std::shared_ptr<KvPage> new_page(Mapping mapping) const;
  bool owns(size_t page) const noexcept { return page < pages_.size() && !pages_[page]->is_sealed; }
  size_t bytes_of(uint32_t page, uint32_t end) const noexcept;

  const StateLayout* layout_;
  MemoryBudget* budget_;
  size_t page_bytes_;
  std::vector<size_t> offsets_;  // of each store in a page, in 16-bit floats
  std::vector<std::shared_ptr<KvPage>> pages_;
};

}  // namespace egang
