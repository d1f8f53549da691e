#include "tests/support/checked_job.hpp"

#include <utility>

namespace egang::test {

CheckedJob::CheckedJob(Options options)
    : options_(std::move(options)), last_wave_of_slot_(kMaxWorkers) {
  stages_.reserve(options_.wave_sizes.size());
  for (const uint32_t chunks : options_.wave_sizes) {
    stages_.push_back({.job = this, .index = static_cast<uint32_t>(stages_.size())});
    waves_.push_back({.run = run_chunk, .context = &stages_.back(), .chunks = chunks});
    runs_.emplace_back(chunks);
  }
}

std::span<const Wave> CheckedJob::next_step() noexcept {
  for (uint32_t wave = 0; wave < runs_.size(); ++wave) {
    expect_runs(wave, steps());
  }
  if (!options_.goes_on(steps())) {
    return {};
  }
  ++steps_;
  return waves_;
}

void CheckedJob::run_chunk(const void* context, Chunk chunk) noexcept {
  const Stage& stage = *static_cast<const Stage*>(context);
  CheckedJob& job = *stage.job;
  const uint32_t step = job.steps();
  if (stage.index > 0) {
    job.expect_runs(stage.index - 1, step);
  }
  const uint64_t wave = uint64_t{step} << 32 | stage.index;
  if (chunk.first != (std::exchange(job.last_wave_of_slot_[chunk.slot], wave) != wave)) {
    ++job.faults_;
  }
  if (job.options_.on_chunk) {
    job.options_.on_chunk(step - 1, chunk);
  }
  volatile uint64_t product = chunk.index;
  for (uint32_t round = 0; round < job.options_.work; ++round) {
    product = product * 3 + 1;
  }
  if (++job.runs_[stage.index][chunk.index] != step) {
    ++job.faults_;
  }
}

void CheckedJob::expect_runs(uint32_t wave, uint32_t runs) {
  for (const uint32_t actual : runs_[wave]) {
    if (actual != runs) {
      ++faults_;
    }
  }
}

}  // namespace egang::test
