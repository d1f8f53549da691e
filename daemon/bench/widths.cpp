#include "daemon/bench/widths.hpp"

#include "daemon/bench/median.hpp"
#include "daemon/bench/speed.hpp"
#include "daemon/bench/timed_job.hpp"

namespace egang {
namespace {

class Samples {
 public:
  void add_step(Stepper& stepper) {
    const std::span<const Wave> waves = stepper.plan(1);
    waves_.resize(waves.size());
    for (size_t index = 0; index < waves.size(); ++index) {
      waves_[index].bytes = stepper.forward().bytes_of_wave(index);
      waves_[index].chunks.resize(waves[index].chunks);
      for (uint32_t chunk = 0; chunk < waves[index].chunks; ++chunk) {
        waves_[index].chunks[chunk].push_back(seconds_of(waves[index], chunk, chunk == 0));
      }
    }
    // The same chunk from the cache, as a first one and as a later one. That spoils the results.
    for (size_t index = 0; index < waves.size(); ++index) {
      seconds_of(waves[index], 0, true);
      const double first = seconds_of(waves[index], 0, true);
      waves_[index].preparations.push_back(
          std::max(first - seconds_of(waves[index], 0, false), 0.0));
    }
  }

  std::vector<TimedWave> medians() const {
    std::vector<TimedWave> timed;
    for (const OfWave& samples : waves_) {
      TimedWave& wave = timed.emplace_back(TimedWave{.bytes = samples.bytes});
      std::ranges::transform(samples.chunks, std::back_inserter(wave.chunks), median);
      wave.preparation = std::min(median(samples.preparations), wave.chunks[0]);
      wave.chunks[0] -= wave.preparation;
    }
    return timed;
  }

 private:
  struct OfWave {
    std::vector<std::vector<double>> chunks;
    std::vector<double> preparations;
    uint64_t bytes = 0;
  };

  std::vector<OfWave> waves_;
};

double measure_barrier(Gang& gang) {
  constexpr size_t kWaves = 1000;
  const Wave empty{
      .run = [](const void*, Chunk) noexcept {}, .context = nullptr, .chunks = 8 * gang.slots()};
  const std::vector<Wave> waves(kWaves, empty);
  TimedJob job(21, [&](size_t /*step*/) { return std::span(waves); });
  gang.run(job);
  return median(job.seconds()) / kWaves;
}

}  // namespace

TimedStep time_step(const Model& model, Gang& gang, uint32_t position, uint32_t repeats) {
  constexpr size_t kStepsAtEachWidth = 3;
  Stepper stepper(model, gang, position, 1);
  Samples own;
  std::map<uint32_t, Samples> wide;
  std::vector<std::vector<double>> measured(gang.slots());
  for (uint32_t repeat = 0; repeat < repeats; ++repeat) {
    for (uint32_t width = 4; width <= kMaxWorkers; width *= 2) {
      stepper.cut_for(width);
      wide[width].add_step(stepper);
      stepper.cut_for(gang.slots());
      own.add_step(stepper);
    }
    for (uint32_t width = 1; width <= gang.slots(); ++width) {
      TimedJob job(kStepsAtEachWidth, [&](size_t /*step*/) { return stepper.plan(1); });
      gang.run(job, {.request = [width](uint32_t /*step*/) { return first_slots(width); }});
      measured[width - 1].push_back(job.seconds().back());
    }
  }
  TimedStep step{.waves = own.medians(), .barrier = measure_barrier(gang)};
  for (const auto& [width, samples] : wide) {
    step.wide[width] = samples.medians();
  }
  std::ranges::transform(measured, std::back_inserter(step.measured), median);
  return step;
}

}  // namespace egang
