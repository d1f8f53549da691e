// The gang's view of work: a job is a chain of steps, a step a list of waves, a wave a list of
// chunks. Chunks of one wave run in any order on any workers; a wave opens when the one before it
// is done, and sees all that it wrote.
#pragma once

#include <cstdint>
#include <span>

namespace egang {

constexpr uint32_t kMaxWorkers = 32;
constexpr uint32_t kMaxWavesPerStep = 0xfff0;
constexpr uint32_t kMaxChunksPerWave = 0xffff;

struct Chunk {
  uint32_t index;
  // The worker that runs it, below Gang::slots(). It may select scratch memory, but must not
  // affect a result.
  uint32_t slot;
  // Whether this is that worker's first chunk of the wave. If not, its scratch is as its previous
  // chunk left it, so input that every chunk needs is prepared once for each worker.
  bool first;
};

// Each worker starts on one contiguous range of a wave's chunks, in rising order and the same from
// step to step, and then steals. A chunk should take about 100 µs at most.
struct Wave {
  void (*run)(const void* context, Chunk chunk) noexcept;
  const void* context;
  uint32_t chunks;  // 1 to kMaxChunksPerWave
};

// Each phase has its own knee: the width past which more workers add no speed.
enum class Phase : uint8_t { kPrefill, kDecode };
constexpr uint32_t kPhases = 2;

struct Pace {
  Phase phase = Phase::kDecode;
  // The step's size in any unit, so that steps can be compared. 0 asks for the full width.
  double work = 0;
  // The step takes a good part of a second or more, so leaving a worker out of it costs much.
  bool is_long = false;
  // The step is side work, such as a draft model's pass. It runs at the chosen width, but the width
  // controller does not time it.
  bool is_aside = false;
};

class Job {
 public:
  virtual ~Job() = default;

  // Returns the next step's waves, which stay valid until the next call, or none to end the job.
  // One worker calls it, once every earlier wave is done. It is on the step's path, so it neither
  // allocates, locks nor waits.
  virtual std::span<const Wave> next_step() noexcept = 0;

  // The pace of the step that next_step() last returned, or before that an estimate for the first.
  virtual Pace pace() const noexcept { return {}; }

  // Asked between two waves. If it says so, the open step ends here, and its other waves do not
  // run.
  virtual bool drops_step() noexcept { return false; }

  // Asked while the gang pauses between two steps: whether next_step() would end the job
  // because somebody has left. The pause is then cut short.
  virtual bool is_ending() const noexcept { return false; }
};

}  // namespace egang
