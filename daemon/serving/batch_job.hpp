#pragma once

#include <atomic>
#include <cstdint>
#include <span>
#include <vector>

#include "daemon/serving/sequence.hpp"
#include "daemon/serving/side_work.hpp"
#include "daemon/serving/speculation/draft_controller.hpp"
#include "daemon/serving/token_counts.hpp"
#include "daemon/serving/turn_job.hpp"
#include "engine/model/forward.hpp"

namespace egang {

// Some sequences of one model as the gang sees them. Each step advances all of them, or is a pass
// of the draft model. The job ends when one of them cannot go on, so that whatever allocates or
// locks happens between two jobs.
//
// A step of a long prompt takes seconds. So when its turn is over, the job is suspended between two
// waves, and another batch can run meanwhile.
class BatchJob final : public TurnJob {
 public:
  struct Options {
    const std::atomic<Clock::time_point>& turn_end;
    TokenCounts& counts;
    SpeculationTools speculation{};
  };

  // Each sequence has a state, and has claimed its next rows. There are no more of them than the
  // forward pass has outputs.
  BatchJob(std::span<Sequence* const> sequences, Forward& forward, Options options);

  std::span<const Wave> next_step() noexcept override;
  Pace pace() const noexcept override { return pace_; }
  bool drops_step() noexcept override;
  bool is_ending() const noexcept override;

  bool is_suspended() const override { return stage_ == Stage::kSuspended; }
  uint64_t prefill_counted() const override { return prefill_counted_; }
  void resume() override { stage_ = Stage::kResuming; }

 private:
  enum class Stage : uint8_t { kNew, kRunning, kSuspended, kResuming, kFinishing, kDropped };

  struct Member {
    Sequence* sequence;
    size_t rows = 0;
  };

  std::span<const Wave> plan_step() noexcept;
  void share_rows() noexcept;
  void keep_pictures_whole() noexcept;
  std::span<const Row> describe_rows() noexcept;
  void count_prefill(uint64_t rows) noexcept;
  void advance() noexcept;
  bool must_end() noexcept;
  void abandon_step() noexcept;

  std::vector<Member> members_;
  Forward& forward_;
  Options options_;
  std::vector<Row> rows_;
  SideWork side_work_;
  DraftController drafts_;
  Stage stage_ = Stage::kNew;

  // Of the open step.
  Pace pace_;
  std::span<const Wave> waves_;
  size_t waves_done_ = 0;
  uint64_t prefill_rows_ = 0;
  uint64_t prefill_counted_ = 0;
  Clock::time_point running_since_;
  Clock::duration time_before_{};  // until it was last suspended
};

}  // namespace egang
