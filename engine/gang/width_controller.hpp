// Finds the knee online: the narrowest width within 3% of the best speed.
//
// Speed drifts with the context's length and the machine's load, so widths are only ever compared
// on neighbouring steps. A round of such comparisons first looks for a wider width that is faster,
// and then bisects for the narrowest that keeps up with the fastest. Between rounds it rests.
#pragma once

#include <cstdint>
#include <optional>

#include "engine/gang/comparison.hpp"

namespace egang {

class WidthController {
 public:
  // Widths run from 1 to `widest`, where it starts.
  explicit WidthController(uint32_t widest = 1)
      : widest_(widest), choice_(widest), fastest_(widest) {}

  uint32_t choice() const { return choice_; }

  // Returns the width for the next step, whose size is `work`, in any unit.
  uint32_t begin_step(double work) noexcept;
  // Do not call it for a step that did not get its width.
  void end_step(double seconds) noexcept;

 private:
  enum class Stage : uint8_t { kResting, kChecking, kScouting, kNarrowing };

  struct Sample {
    uint32_t width;
    double speed;  // as a logarithm
  };

  void rest(double speed);
  void fight(Sample sample);
  void conclude(bool won);
  void start_comparison(Stage stage, uint32_t challenger);
  void scout();
  void narrow();
  uint32_t holder() const { return stage_ == Stage::kNarrowing ? fastest_ : choice_; }

  uint32_t widest_;
  uint32_t choice_;
  uint32_t fastest_;

  double work_ = 0;
  uint32_t width_ = 0;
  bool is_like_the_last_ = false;

  Stage stage_ = Stage::kResting;
  Comparison comparison_;
  uint32_t challenger_ = 0;
  bool challenger_opens_ = false;
  std::optional<Sample> opener_;

  uint32_t stride_ = 1;      // how much wider the next scout is
  uint32_t too_narrow_ = 0;  // in this round
  bool unsettled_ = true;    // the choice is new, or has never been tested
  uint32_t steps_ = 0;       // in this round, or in this rest
  uint32_t shortest_rest_ = 16;
  uint32_t longest_rest_ = 16;
  double usual_speed_ = 0;
  double recent_speed_ = 0;
};

}  // namespace egang
