#pragma once

#include <cstdint>
#include <memory>
#include <span>
#include <vector>

#include "engine/model/mapping.hpp"
#include "shared/utilities/memory_budget.hpp"

namespace egang {

// The recurrent state and then the rings' windows, as they were after so many positions.
struct Checkpoint {
  enum class Status : uint8_t { kWanted, kFilled, kStale };
  struct Memory {
    Mapping mapping;
    Reservation reservation;
  };

  uint32_t length = 0;
  Status status = Status::kWanted;
  std::shared_ptr<const Memory> memory;  // never changes once filled, so states share it

  std::span<std::byte> bytes() const {
    return {memory->mapping.data(), memory->reservation.bytes()};
  }
  float* recurrent() const { return reinterpret_cast<float*>(memory->mapping.data()); }
};

// One sequence's checkpoints, by length. Its noexcept functions are on the step's path.
class Checkpoints {
 public:
  static constexpr size_t kMost = 8;

  std::span<const Checkpoint> all() const { return list_; }

  // Sets memory aside for one that a step is to fill. Returns null if the budget has no room.
  Checkpoint* add(uint32_t length, size_t bytes, MemoryBudget* budget);
  // Frees those that are unfilled or past `length`.
  void trim(uint32_t length);
  // Frees all but `most`. The first and the latest go last, then the protected one and `spared`.
  void thin_out(size_t most, uint32_t spared = 0);
  void protect(uint32_t length) { protected_ = length; }

  // The last filled one up to `wanted`, or null.
  const Checkpoint* last_up_to(uint32_t wanted) const noexcept;
  // What follows this position is about to change.
  void invalidate_past(uint32_t position) noexcept;
  // The one that the open step is to fill at this length, or null.
  const Checkpoint* take_wanted(uint32_t length) noexcept;

 private:
  std::vector<Checkpoint> list_;
  uint32_t protected_ = 0;
};

}  // namespace egang
