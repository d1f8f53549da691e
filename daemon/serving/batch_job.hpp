#pragma once

#include <atomic>
#include <cstdint>
#include <span>
#include <vector>

#include "daemon/serving/sequence.hpp"
#include "daemon/serving/side_work.hpp"
#include "daemon/serving/speculation/draft_controller.hpp"
#include "engine/gang/wave.hpp"
#include "engine/model/forward.hpp"

namespace egang {

// Tokens that have been through the model, as it happens.
struct TokenCounts {
  std::atomic<uint64_t> prefilled{0};
  std::atomic<uint64_t> prefill_left{0};  // of the prompts in the batch, after its last step
  std::atomic<uint64_t> generated{0};
  std::atomic<uint64_t> drafted{0};
  std::atomic<uint64_t> accepted{0};
};

// Some sequences as the gang sees them: each of its tokens takes all of them a step further, or is
// a pass of the draft model. It ends with the first of them, so that whatever allocates or locks
// happens between two jobs.
class BatchJob final : public Job {
 public:
  struct Surroundings {
    // After its first token, the job also ends once this time has come.
    const std::atomic<Clock::time_point>* until = nullptr;
    TokenCounts* counts = nullptr;
    SpeculationTools speculation{};
  };

  // No more sequences than the forward pass has outputs.
  BatchJob(std::span<Sequence* const> sequences, Forward& forward, Surroundings surroundings);

  std::span<const Wave> next_step() noexcept override;
  Pace pace() const noexcept override { return pace_; }
  bool drops_step() noexcept override;
  bool is_ending() const noexcept override;

 private:
  struct Member {
    Sequence* sequence;
    size_t rows = 0;
  };

  void share_rows() noexcept;
  std::span<const Row> describe_rows() noexcept;
  void advance() noexcept;
  bool must_end() noexcept;

  std::vector<Member> members_;
  Forward& forward_;
  Surroundings surroundings_;
  std::vector<Row> rows_;
  SideWork side_work_;
  DraftController drafts_;
  Pace pace_;
  Clock::time_point planned_;
  bool started_ = false;
  bool dropped_ = false;
};

}  // namespace egang
