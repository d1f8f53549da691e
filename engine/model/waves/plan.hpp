// A list of waves, and what each one's chunks need to know.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "engine/gang/wave.hpp"
#include "engine/model/waves/workspace.hpp"

namespace egang {

// Chunks are sized to take this long by the kernels' estimates, well inside the gang's 100 µs.
constexpr uint32_t kChunkMicroseconds = 40;

// What a matrix product multiplies.
struct Source {
  enum class Kind : uint8_t { kNormedResidual, kAttention, kActivations };

  Kind kind = Kind::kActivations;
  uint32_t columns = 0;
  const Norm* norm = nullptr;  // kNormedResidual
  uint32_t partials = 0;       // kAttention: the room that each row has in Workspace::partials
  bool folded = false;         // kAttention: whether a row's first partial covers all its pieces
};

struct Step {
  const Workspace* work = nullptr;
  uint32_t layer = 0;
  uint32_t rows = 0;  // the first so many of the batch

  Source source{};
  const Matrix* matrix = nullptr;

  uint32_t rows_per_chunk = 0;
  uint32_t outputs_per_chunk = 0;
  uint32_t first_piece = 0;
  uint32_t pieces_per_chunk = 0;
};

class Plan {
 public:
  // All memory is taken here. The caller adds no more waves than this.
  explicit Plan(size_t capacity) : steps_(capacity), waves_(capacity) {}

  void clear() { size_ = 0; }

  template <void (*Run)(const Step&, Chunk)>
  void add(const Step& step, uint32_t chunks) {
    const auto run = [](const void* context, Chunk chunk) noexcept {
      Run(*static_cast<const Step*>(context), chunk);
    };
    steps_[size_] = step;
    waves_[size_] = {.run = run, .context = &steps_[size_], .chunks = chunks};
    ++size_;
  }

  std::span<const Wave> waves() const { return std::span(waves_).first(size_); }

 private:
  std::vector<Step> steps_;
  std::vector<Wave> waves_;
  size_t size_ = 0;
};

}  // namespace egang
