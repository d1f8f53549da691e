#pragma once

#include <cstdint>
#include <map>
#include <vector>

#include "engine/gang/gang.hpp"
#include "engine/model/forward.hpp"

namespace egang {

struct SpeedOptions {
  uint32_t prefill = 512;  // tokens; 0 skips it
  uint32_t decode = 128;
  uint32_t depth = 0;  // positions in the cache before decoding starts
  uint32_t repeats = 3;
  uint32_t rows = 0;  // also compares steps of up to so many rows
};

// Tokens per second, one for each repeat.
struct Speeds {
  std::vector<double> prefill;
  std::vector<double> decode;
  double experts_read = 0;  // by a batch of the prefill, as a share of a layer's
};

// Throws Error if the tokens do not fit the model's context.
Speeds measure_speed(const Model& model, Gang& gang, const SpeedOptions& options);

// The seconds that each chunk of a prefill after options.depth positions takes on the calling
// thread, in rising order. A chunk's time is the least of the repeats, which leaves out interrupts.
std::vector<double> time_prefill_chunks(const Model& model, Gang& gang,
                                        const SpeedOptions& options);

// A sequence whose next token can be run again and again, alone or with draft tokens.
class Stepper {
 public:
  // Prefills up to `position`. Throws Error if the rows do not fit the model's context.
  Stepper(const Model& model, Gang& gang, uint32_t position, uint32_t most_rows);

  std::span<const Wave> plan(uint32_t rows) noexcept;
  const Forward& forward() const { return *forward_; }
  // From now on the waves are cut for a gang of this size.
  void cut_for(uint32_t slots);

 private:
  const Model& model_;
  SequenceState state_;
  std::map<uint32_t, Forward> forwards_;  // by slots
  Forward* forward_;
  std::vector<Row> rows_;
};

// What a step of 2, 3 and so on up to options.rows rows costs, with one row as 1. Each is the
// median of its ratios to the steps of one row on either side.
std::vector<double> measure_row_costs(const Model& model, Gang& gang, const SpeedOptions& options);

// Multiplications of bytes in a second, with the whole gang doing nothing else: the best of
// several.
double measure_peak(Gang& gang, const Kernels& kernels);

// Bytes per second at which the gang reads this much memory and does nothing else: the best of
// several passes, with prefetching and without.
double measure_read_bandwidth(Gang& gang, uint64_t bytes);

}  // namespace egang
