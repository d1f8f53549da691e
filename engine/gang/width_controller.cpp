#include "engine/gang/width_controller.hpp"

#include <algorithm>
#include <cmath>

namespace egang {
namespace {

// -ln(0.97)
constexpr double kTolerance = 0.030459;
// Steps whose work differs by more than this share are not compared.
constexpr double kAlike = 0.2;

// In steps. A rest doubles while rounds change nothing, and is many times the round's length.
constexpr uint32_t kShortestRest = 128;
constexpr uint32_t kLongestRest = 4096;
constexpr uint32_t kRestPerStepSpent = 10;
// A rest ends early if the mean speed of about this many steps moves by this much.
constexpr uint32_t kRecentSteps = 16;
constexpr double kUpset = 0.15;

}  // namespace

uint32_t WidthController::begin_step(double work) noexcept {
  is_like_the_last_ = std::abs(work - work_) <= kAlike * work;
  work_ = work;
  if (stage_ == Stage::kResting || !is_like_the_last_) {
    opener_.reset();
    width_ = choice_;
  } else {
    const bool challenges = opener_ ? opener_->width != challenger_ : challenger_opens_;
    width_ = challenges ? challenger_ : holder();
  }
  return width_;
}

void WidthController::end_step(double seconds) noexcept {
  if (!is_like_the_last_ || widest_ == 1 || seconds <= 0) {
    return;
  }
  ++steps_;
  const double speed = std::log(work_ / seconds);
  if (stage_ == Stage::kResting) {
    rest(speed);
  } else {
    fight({.width = width_, .speed = speed});
  }
}

void WidthController::rest(double speed) {
  recent_speed_ += (speed - recent_speed_) / std::min(steps_, kRecentSteps);
  if (steps_ <= kRecentSteps) {
    usual_speed_ = recent_speed_;
  }
  const bool upset = std::abs(recent_speed_ - usual_speed_) > kUpset;
  if (steps_ < (upset ? shortest_rest_ : longest_rest_)) {
    return;
  }
  steps_ = 0;
  too_narrow_ = 0;
  if (fastest_ != choice_) {
    start_comparison(Stage::kChecking, fastest_);
  } else {
    scout();
  }
}

// The two widths take turns to run first in a pair, so that a steady drift cancels out.
void WidthController::fight(Sample sample) {
  if (!opener_) {
    opener_ = sample;
    return;
  }
  const double gain = sample.speed - opener_->speed;
  comparison_.add(sample.width == challenger_ ? gain : -gain);
  opener_.reset();
  challenger_opens_ = !challenger_opens_;
  const Comparison::Verdict verdict =
      comparison_.verdict(stage_ == Stage::kNarrowing ? -kTolerance : kTolerance);
  if (verdict != Comparison::Verdict::kOpen) {
    conclude(verdict == Comparison::Verdict::kWon);
  }
}

void WidthController::conclude(bool won) {
  if (won) {
    choice_ = challenger_;
    unsettled_ = true;
    if (comparison_.surely_leads_by(0)) {
      fastest_ = challenger_;
    }
  }
  if (stage_ == Stage::kNarrowing) {
    too_narrow_ = won ? too_narrow_ : challenger_;
    narrow();
  } else if (stage_ == Stage::kChecking || won) {
    scout();
  } else {
    narrow();
  }
}

void WidthController::start_comparison(Stage stage, uint32_t challenger) {
  stage_ = stage;
  challenger_ = challenger;
  challenger_opens_ = false;
  comparison_ = {};
}

// Tries a wider width: 1, 2, 4 and so on past the choice, up to the widest, and then 1 again.
void WidthController::scout() {
  if (choice_ == widest_) {
    narrow();
    return;
  }
  start_comparison(Stage::kScouting, std::min(choice_ + stride_, widest_));
  stride_ = challenger_ == widest_ ? 1 : stride_ * 2;
}

void WidthController::narrow() {
  if (too_narrow_ + 1 < choice_) {
    start_comparison(Stage::kNarrowing, unsettled_ ? (too_narrow_ + choice_) / 2 : choice_ - 1);
    return;
  }
  stage_ = Stage::kResting;
  shortest_rest_ = std::max(kShortestRest, steps_);
  longest_rest_ =
      unsettled_ ? shortest_rest_
                 : std::max(std::min(2 * longest_rest_, kLongestRest), kRestPerStepSpent * steps_);
  unsettled_ = false;
  steps_ = 0;
}

}  // namespace egang
