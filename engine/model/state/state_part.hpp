#pragma once

#include <cstddef>
#include <cstdint>

namespace egang {

// One kind of what a sequence remembers: paged keys and values, a window's ring, or a recurrence.
// A model that lacks a kind has an empty part, which can resume anywhere. Every function is on the
// step's path.
class StatePart {
 public:
  virtual ~StatePart() = default;

  // The last position, up to `wanted`, from which it can go on without a checkpoint.
  virtual uint32_t resumable(uint32_t wanted) const noexcept = 0;

  // What claim() would still take from the budget.
  virtual size_t missing_bytes(uint32_t from, uint32_t end) const noexcept = 0;
  // Reserves the memory for writing these positions, and returns whether they can be written.
  virtual bool claim(uint32_t from, uint32_t end) noexcept = 0;

  // A step begins at this position. `is_restored` if it starts over, or from a checkpoint.
  virtual void open_step(uint32_t /*position*/, bool /*is_restored*/) noexcept {}
  // The step writes this position. A draft token's counts only once it is accepted.
  virtual void note_row(uint32_t /*position*/, bool /*is_draft*/) noexcept {}
  virtual void accept_draft(uint32_t /*count*/) noexcept {}
  // The step was left unfinished. The part had held `length` positions before it.
  virtual void abandon_step(uint32_t /*length*/) noexcept {}
};

}  // namespace egang
