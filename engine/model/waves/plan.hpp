// A list of waves, and the tables that they pass their results through.
#pragma once

#include <algorithm>
#include <cstdint>
#include <new>
#include <span>
#include <type_traits>

#include "engine/gang/wave.hpp"
#include "engine/model/rounding.hpp"
#include "engine/model/waves/workspace.hpp"

namespace egang {

// Chunks are sized to take this long by the kernels' estimates, well inside the gang's 100 µs.
constexpr uint32_t kChunkMicroseconds = 40;

class Plan {
 public:
  // The caller adds no more waves than this. Until reserve_tables(), a plan only measures: every
  // table lies at `stand_in`, and its waves must not run.
  Plan(size_t capacity, void* stand_in)
      : waves_(1, capacity),
        bytes_(1, capacity),
        closures_(capacity, kMaxClosureBytes),
        stand_in_(stand_in) {}

  void reserve_tables(size_t bytes) { tables_ = Mapping(bytes, Mapping::Size::kSmall); }
  // The most that the waves since clear() use at one time.
  size_t table_bytes() const { return table_bytes_; }

  void clear() {
    size_ = 0;
    closure_bytes_ = 0;
    table_bytes_ = 0;
  }

  template <typename Run>
  void add(uint32_t chunks, const Run& run, uint64_t bytes) {
    static_assert(sizeof(Run) <= kMaxClosureBytes && alignof(Run) <= sizeof(void*) &&
                  std::is_trivially_destructible_v<Run>);
    const auto call = [](const void* context, Chunk chunk) noexcept {
      (*static_cast<const Run*>(context))(chunk);
    };
    const Run* closure = new (closures_[0] + closure_bytes_) Run(run);
    closure_bytes_ += round_up(sizeof(Run), sizeof(void*));
    bytes_[0][size_] = bytes;
    waves_[0][size_++] = {.run = call, .context = closure, .chunks = chunks};
  }

  void* table(size_t begin, size_t end) {
    table_bytes_ = std::max(table_bytes_, end);
    return tables_.data() != nullptr ? tables_.data() + begin : stand_in_;
  }

  std::span<const Wave> waves() const { return {waves_[0], size_}; }
  uint64_t bytes_of_wave(size_t index) const { return bytes_[0][index]; }

 private:
  static constexpr size_t kMaxClosureBytes = 384;

  Table<Wave> waves_;
  Table<uint64_t> bytes_;
  Table<std::byte> closures_;
  void* stand_in_;
  Mapping tables_;
  size_t size_ = 0;
  size_t closure_bytes_ = 0;
  size_t table_bytes_ = 0;
};

// Where a block adds its waves. It is passed by value, so the tables that a function takes are free
// again for the waves that are added after it returns.
struct Stage {
  Plan* plan = nullptr;
  const Workspace* work = nullptr;
  uint32_t rows = 0;    // the first so many of the batch go into the state
  uint32_t wanted = 0;  // and of these, the first so many need the block's result
  uint32_t pages = 0;   // of attention, up to the furthest row
  uint32_t ahead = 0;   // the most of its rows' Sight::ahead
  uint32_t slots = 1;
  // Whether a worker should have the same rows from wave to wave, so that they stay in its cache.
  bool keeps_rows = false;
  size_t taken = 0;

  // A wide gang needs a few chunks for each worker, or most would wait for the last. Two workers do
  // best with chunks of the usual size.
  uint32_t chunks_to_spread(uint32_t each) const { return slots > 2 ? each * slots : 1; }

  Stage for_results() const {
    Stage stage = *this;
    stage.rows = wanted;
    return stage;
  }

  Stage with_slots(uint32_t count) const {
    Stage stage = *this;
    stage.slots = count;
    return stage;
  }

  // run(Chunk) is copied. A wave of no chunks is left out. `bytes` is about what it reads from
  // memory.
  template <typename Run>
  void add(uint32_t chunks, const Run& run, uint64_t bytes = 0) const {
    if (chunks > 0) {
      plan->add(chunks, run, bytes);
    }
  }

  // Calls run(row, slot) for each row, whose cost is like that of norming so many columns.
  template <typename Run>
  void add_for_rows(uint32_t columns, const Run& run) const {
    constexpr uint32_t kColumnsPerChunk = 8192;
    const uint32_t each = std::min(divide_up(kColumnsPerChunk, columns),
                                   keeps_rows ? divide_up(rows, 2) : UINT32_MAX);
    add(divide_up(rows, each), [run, each, count = rows](Chunk chunk) {
      const uint32_t end = std::min(count, (chunk.index + 1) * each);
      for (uint32_t row = chunk.index * each; row < end; ++row) {
        run(row, chunk.slot);
      }
    });
  }

  template <typename Element>
  Element* take(size_t count) {
    constexpr size_t kAlignment = 128;
    const size_t begin = taken;
    taken += round_up(count * sizeof(Element), kAlignment);
    return static_cast<Element*>(plan->table(begin, taken));
  }

  Rows take_rows(size_t columns) { return {take<float>(rows * columns), columns}; }
};

}  // namespace egang
