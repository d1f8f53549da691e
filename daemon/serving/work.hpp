#pragma once

#include <optional>
#include <string>

#include "daemon/serving/generation.hpp"

namespace egang {

// A generation's way from the queue to its end, whichever kind of model it runs on. Its noexcept
// functions are on the step's path.
class Work {
 public:
  // The generation must outlive it.
  explicit Work(Generation& generation) : generation_(generation) {}
  Work(const Work&) = delete;
  Work& operator=(const Work&) = delete;
  virtual ~Work() = default;

  Generation& generation() const { return generation_; }

  void note_pause() { ++pauses_; }
  bool was_paused() const { return pauses_ > 0; }

  bool has_ended() const noexcept { return ending_.has_value(); }
  bool is_unwanted() const noexcept { return generation_.is_unwanted(); }
  void end_if_unwanted() noexcept;
  void fail() noexcept { ending_ = Ending::kFailed; }
  void end(Ending ending, std::string failure);

  // After each job that it took part in.
  void note_job(JobReport report, uint32_t batch);
  uint32_t gang_steps() const { return report_.steps; }
  virtual GenerationResult result() const;

 protected:
  void set_ending(std::optional<Ending> ending) noexcept { ending_ = ending; }
  void note_start() { started_ = started_.value_or(Clock::now()); }
  Clock::time_point started() const { return started_.value_or(Clock::now()); }

 private:
  Generation& generation_;
  std::optional<Ending> ending_;
  std::string failure_;
  JobReport report_;
  uint32_t batch_ = 0;
  uint32_t pauses_ = 0;
  std::optional<Clock::time_point> started_;
};

}  // namespace egang
