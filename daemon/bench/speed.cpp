#include "daemon/bench/speed.hpp"

#include <algorithm>
#include <array>
#include <atomic>
#include <cmath>
#include <cstring>

#include "daemon/bench/median.hpp"
#include "daemon/bench/timed_job.hpp"
#include "engine/gang/bell.hpp"
#include "engine/kernels/kernels.hpp"
#include "engine/model/forward.hpp"
#include "shared/utilities/error.hpp"
#include "shared/utilities/topology.hpp"

namespace egang {
namespace {

double seconds_to_run(Gang& gang, Job& job) {
  const Clock::time_point start = Clock::now();
  gang.run(job);
  return std::chrono::duration<double>(Clock::now() - start).count();
}

uint32_t arbitrary_token(uint32_t position, uint32_t vocabulary_size) {
  return position * 2654435761U % vocabulary_size;
}

uint32_t checked_context(const Model& model, uint32_t context) {
  if (context > model.config().trained_context && !model.config().is_encoder()) {
    throw Error("the benchmark needs {} positions, and the model was trained for {}.", context,
                model.config().trained_context);
  }
  return context;
}

// Feeds arbitrary tokens at a range of positions, so many at a time, and wants the logits of the
// last one, or of each where they come one at a time.
class Feeder final : public Job {
 public:
  struct Range {
    uint32_t begin;
    uint32_t count;
    uint32_t batch;
  };

  Feeder(Forward& forward, SequenceState& state, uint32_t vocabulary_size, Range range)
      : forward_(forward), batch_(range.batch) {
    for (uint32_t index = 0; index < range.count; ++index) {
      rows_.push_back({.state = &state,
                       .token = arbitrary_token(range.begin + index, vocabulary_size),
                       .position = range.begin + index,
                       .wants_logits = range.batch == 1 || index + 1 == range.count});
    }
  }

  std::span<const Wave> next_step() noexcept override {
    const std::span<const Row> rows =
        std::span(rows_).subspan(fed_, std::min<size_t>(batch_, rows_.size() - fed_));
    const std::span<const Wave> waves = forward_.plan(rows);
    fed_ += waves.empty() ? 0 : rows.size();
    return waves;
  }

  // With no work, the gang keeps its full width.
  Pace pace() const noexcept override {
    const size_t rows = std::min<size_t>(batch_, rows_.size());
    return {.is_long = forward_.pace_of(std::span(rows_).first(rows)).is_long};
  }

  bool is_done() const { return fed_ == rows_.size(); }

 private:
  Forward& forward_;
  uint32_t batch_;
  std::vector<Row> rows_;
  size_t fed_ = 0;
};

constexpr size_t kBytesPerChunk = size_t{256} << 10;
constexpr size_t kLineBytes = 64;

#ifdef __x86_64__
[[gnu::target_clones("avx512f", "avx2", "default")]]
#endif
uint64_t read_chunk(const std::byte* bytes, size_t lead) {
  using Line = uint64_t __attribute__((vector_size(kLineBytes), may_alias));
  Line folded{};
  for (size_t offset = 0; offset < kBytesPerChunk; offset += kLineBytes) {
    if (lead > 0) {
      __builtin_prefetch(bytes + offset + lead);
    }
    folded ^= *reinterpret_cast<const Line*>(bytes + offset);
  }
  uint64_t sum = 0;
  for (size_t word = 0; word < kLineBytes / sizeof sum; ++word) {
    sum += folded[word];
  }
  return sum;
}

class Reader final : public Job {
 public:
  Reader(const Mapping& memory, uint32_t chunks, uint32_t passes, size_t lead)
      : memory_(memory),
        wave_{.run = run, .context = this, .chunks = chunks},
        passes_(passes),
        lead_(lead) {}

  std::span<const Wave> next_step() noexcept override { return {&wave_, passes_-- > 0 ? 1U : 0U}; }

 private:
  static void run(const void* context, Chunk chunk) noexcept {
    const auto& reader = *static_cast<const Reader*>(context);
    const std::byte* bytes = reader.memory_.data() + chunk.index * kBytesPerChunk;
    reader.sink_.store(read_chunk(bytes, reader.lead_), std::memory_order_relaxed);
  }

  const Mapping& memory_;
  Wave wave_;
  uint32_t passes_;
  size_t lead_;
  // Keeps the compiler from dropping the reads.
  alignas(kLineBytes) mutable std::atomic<uint64_t> sink_{0};
};

}  // namespace

Speeds measure_speed(const Model& model, Gang& gang, const SpeedOptions& options) {
  const uint32_t context =
      checked_context(model, std::max({options.prefill, options.depth + options.decode, 1U}));
  SequenceState state(model, context);
  state.select_rope(context);
  Forward forward(
      model,
      {.slots = gang.slots(), .max_batch = model.config().prefill_batch, .max_context = context});
  const auto speed_of = [&](Feeder::Range range) {
    Feeder feeder(forward, state, model.config().vocabulary_size, range);
    const double seconds = seconds_to_run(gang, feeder);
    if (!feeder.is_done()) {
      throw Error("the model refused the benchmark's tokens.");
    }
    return range.count / seconds;
  };
  const uint32_t batch = forward.options().max_batch;

  Speeds speeds;
  speed_of({.begin = 0, .count = 1, .batch = 1});
  for (uint32_t repeat = 0; repeat < options.repeats && options.prefill > 0; ++repeat) {
    speeds.prefill.push_back(speed_of({.begin = 0, .count = options.prefill, .batch = batch}));
  }
  speeds.experts_read = options.prefill > 0 ? forward.share_of_experts_read() : 0;
  state.keep_checkpoints(0, std::array{options.depth});
  speed_of({.begin = 0, .count = options.depth, .batch = batch});
  for (uint32_t repeat = 0; repeat < options.repeats && options.decode > 0; ++repeat) {
    speeds.decode.push_back(
        speed_of({.begin = options.depth, .count = options.decode, .batch = 1}));
  }
  return speeds;
}

std::vector<double> time_prefill_chunks(const Model& model, Gang& gang,
                                        const SpeedOptions& options) {
  const uint32_t context = checked_context(model, options.depth + options.prefill);
  const uint32_t tokens = model.config().vocabulary_size;
  const uint32_t batch = model.config().prefill_batch;
  SequenceState state(model, context);
  state.select_rope(context);
  state.keep_checkpoints(0, std::array{options.depth});
  Forward forward(model, {.slots = gang.slots(), .max_batch = batch, .max_context = context});
  Feeder earlier(forward, state, tokens, {0, options.depth, batch});
  gang.run(earlier);

  std::vector<double> seconds;
  for (uint32_t repeat = 0; repeat < options.repeats; ++repeat) {
    Feeder feeder(forward, state, tokens, {options.depth, options.prefill, batch});
    size_t timed = 0;
    for (auto waves = feeder.next_step(); !waves.empty(); waves = feeder.next_step()) {
      for (const Wave& wave : waves) {
        seconds.resize(std::max(seconds.size(), timed + wave.chunks), HUGE_VAL);
        for (uint32_t chunk = 0; chunk < wave.chunks; ++chunk, ++timed) {
          seconds[timed] = std::min(seconds[timed], seconds_of(wave, chunk, chunk == 0));
        }
      }
    }
    if (!feeder.is_done()) {
      throw Error("the model refused the benchmark's tokens.");
    }
  }
  std::ranges::sort(seconds);
  return seconds;
}

Stepper::Stepper(const Model& model, Gang& gang, uint32_t position, uint32_t most_rows)
    : model_(model),
      state_(model, checked_context(model, position + most_rows)),
      forward_(&forwards_
                    .try_emplace(gang.slots(), model,
                                 ForwardOptions{.slots = gang.slots(),
                                                .max_batch = model.config().prefill_batch,
                                                .max_context = state_.capacity(),
                                                .max_outputs = most_rows})
                    .first->second) {
  const uint32_t tokens = model.config().vocabulary_size;
  state_.select_rope(state_.capacity());
  Feeder feeder(*forward_, state_, tokens, {0, position, forward_->options().max_batch});
  gang.run(feeder);
  // As draft tokens they leave a recurrence where it is.
  for (uint32_t index = 0; index < most_rows; ++index) {
    rows_.push_back({.state = &state_,
                     .token = arbitrary_token(position + index, tokens),
                     .position = position + index,
                     .wants_logits = true,
                     .draft_index = static_cast<uint8_t>(index + 1)});
  }
}

std::span<const Wave> Stepper::plan(uint32_t rows) noexcept {
  return forward_->plan(std::span(rows_).first(rows));
}

void Stepper::cut_for(uint32_t slots) {
  ForwardOptions options = forward_->options();
  options.slots = slots;
  forward_ = &forwards_.try_emplace(slots, model_, options).first->second;
}

std::vector<double> measure_row_costs(const Model& model, Gang& gang, const SpeedOptions& options) {
  constexpr size_t kRoundsPerRepeat = 3;
  const size_t kinds = options.rows - 1;
  Stepper stepper(model, gang, std::max(options.depth, 1U), options.rows);
  TimedJob job(2 * kinds * kRoundsPerRepeat * options.repeats + 1,
               [&](size_t step) { return stepper.plan(step % 2 == 0 ? 1 : 2 + step / 2 % kinds); });
  gang.run(job);
  const std::vector<double>& seconds = job.seconds();
  std::vector<std::vector<double>> ratios(kinds);
  for (size_t step = 1; step + 1 < seconds.size(); step += 2) {
    ratios[step / 2 % kinds].push_back(2 * seconds[step] / (seconds[step - 1] + seconds[step + 1]));
  }
  std::vector<double> costs;
  std::ranges::transform(ratios, std::back_inserter(costs), median);
  return costs;
}

double measure_peak(Gang& gang, const Kernels& kernels) {
  constexpr uint32_t kRounds = 5000;
  constexpr size_t kTrials = 20;
  static constexpr auto kRun = [](const Kernels& path) {
    std::array<std::byte, 1024> scratch{};
    return path.multiply_at_peak(kRounds, scratch.data());
  };
  const Wave wave{
      .run = [](const void* path, Chunk) noexcept { kRun(*static_cast<const Kernels*>(path)); },
      .context = &kernels,
      .chunks = 100 * gang.slots()};
  TimedJob job(kTrials, [&](size_t /*step*/) { return std::span(&wave, 1); });
  gang.run(job);
  return static_cast<double>(kRun(kernels) * wave.chunks) / std::ranges::min(job.seconds());
}

double measure_read_bandwidth(Gang& gang, uint64_t bytes) {
  // Past this, no cache helps any more.
  constexpr uint64_t kMostBytes = uint64_t{2} << 30;
  // How far it pays to prefetch depends on the CPU.
  constexpr std::array<size_t, 3> kLeads{0, kPrefetchBytes / 4, kPrefetchBytes};
  constexpr uint32_t kTrials = 3 * kLeads.size();
  const uint32_t chunks = std::clamp(bytes, kBytesPerChunk, kMostBytes) / kBytesPerChunk;
  const size_t size = chunks * kBytesPerChunk;
  const Mapping memory(size + kPrefetchBytes, Mapping::Size::kHuge);
  spread_over_nodes({memory.data(), size});
  std::memset(memory.data(), 1, size);
  const uint32_t passes = kMostBytes / size;
  double best = 0;
  for (uint32_t trial = 0; trial < kTrials; ++trial) {
    Reader reader(memory, chunks, passes, kLeads[trial % kLeads.size()]);
    best = std::max(best, static_cast<double>(size * passes) / seconds_to_run(gang, reader));
  }
  return best;
}

}  // namespace egang
