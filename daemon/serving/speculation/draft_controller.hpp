#pragma once

#include <span>
#include <vector>

#include "daemon/serving/sequence.hpp"
#include "engine/sampling/drafts/choice.hpp"

namespace egang {

struct SpeculationTools {
  RowCosts* costs = nullptr;  // with none, nothing is drafted
  Forward* draft = nullptr;   // needed if a sequence has a ModelDrafter
};

// Finds the draft tokens for each step of one batch, and runs the draft model for as long as that
// pays. Only the constructor allocates.
class DraftController {
 public:
  // `most_rows` is the most that may want logits in one step.
  DraftController(std::span<Sequence* const> sequences, SpeculationTools tools, uint32_t most_rows);

  // Before a step, again and again: returns a pass of the draft model to run, or no waves once the
  // sequences have their draft tokens.
  std::span<const Wave> prepare_step() noexcept;
  bool is_drafting() const noexcept { return is_drafting_; }
  Pace pace_of_draft() const noexcept { return pace_; }
  void end_draft(double seconds) noexcept;
  void abandon_draft() noexcept;

  // The step's pace, from what its rows would give if each were a sequence.
  Pace pace_of_step(Pace plain, uint32_t rows) const noexcept;
  void end_step(uint32_t rows, double seconds) noexcept;

 private:
  struct Member {
    Sequence* sequence;
    Draft found{};        // without the draft model
    bool drafts = false;  // whether more of the draft model's tokens should beat those
    size_t rows = 0;      // in the open pass
  };

  double try_out(uint32_t more_passes) noexcept;
  bool drafting_pays() noexcept;
  std::span<const Wave> plan_draft() noexcept;

  SpeculationTools tools_;
  uint32_t most_rows_;
  std::vector<Member> members_;
  std::vector<Draft> trial_;
  std::vector<Row> rows_;
  Pace pace_;
  bool speculates_ = false;  // in this step
  bool is_drafting_ = false;
  bool lags_ = false;  // the last pass left a draft short of its text
  uint32_t passes_ = 0;
};

}  // namespace egang
