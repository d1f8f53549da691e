#pragma once

#include <vector>

#include "engine/model/mapping.hpp"
#include "engine/model/state/layout.hpp"
#include "engine/model/state/state_part.hpp"
#include "shared/utilities/memory_budget.hpp"

namespace egang {

// The keys and values of the layers with a sliding window. New positions overwrite the oldest, so
// the ring can go back only to a position whose window it still holds.
class WindowRing final : public StatePart {
 public:
  WindowRing(const StateLayout& layout, uint32_t capacity, MemoryBudget* budget);

  uint32_t resumable(uint32_t wanted) const noexcept override;
  size_t missing_bytes(uint32_t from, uint32_t end) const noexcept override;
  bool claim(uint32_t from, uint32_t end) noexcept override;
  void open_step(uint32_t position, bool is_restored) noexcept override;
  void note_row(uint32_t position, bool is_draft) noexcept override;
  void accept_draft(uint32_t count) noexcept override { length_ += count; }
  void abandon_step(uint32_t length) noexcept override { length_ = length; }

  // The other can resume at `length`, and this one has claimed so many positions.
  void copy_from(const WindowRing& other, uint32_t length);
  size_t bytes() const { return reservation_.bytes(); }

  // A checkpoint has the window's pages of each plane in turn.
  size_t checkpoint_bytes(uint32_t length) const noexcept;
  void save(uint32_t length, uint32_t plane, std::byte* checkpoint) const noexcept;
  void restore(uint32_t length, uint32_t plane, const std::byte* checkpoint) const noexcept;

  // As in PagedKv.
  uint16_t* plane(uint32_t store, uint32_t plane, uint32_t page) const {
    return page_of(planes_[first_planes_[store] + plane], page);
  }

 private:
  struct Plane {
    size_t offset;  // the sum of the sizes before it
    size_t size;    // of one page, in 16-bit floats
  };

  uint16_t* page_of(const Plane& plane, uint32_t page) const {
    return reinterpret_cast<uint16_t*>(mapping_.data()) + plane.offset * pages_ +
           page % pages_ * plane.size;
  }
  uint32_t window_start(uint32_t position) const noexcept;
  uint32_t pages_in_window(uint32_t length) const noexcept;
  void pair_up(uint32_t length, uint32_t plane, const auto& copy) const noexcept;

  const StateLayout* layout_;
  uint32_t pages_;
  std::vector<uint32_t> first_planes_;  // of each store
  std::vector<Plane> planes_;
  size_t halves_per_page_ = 0;  // of all planes
  Mapping mapping_;
  Reservation reservation_;
  uint32_t length_ = 0;
  uint32_t oldest_ = 0;  // all positions before it are lost
};

}  // namespace egang
