// Decides from noisy pairs of steps whether one width beats another by a margin.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>

namespace egang {

// A win changes the width, and takes strong evidence. A loss changes nothing and can be tried
// again, so it takes little evidence. That is what keeps the width from flapping.
class Comparison {
 public:
  enum class Verdict : uint8_t { kOpen, kWon, kLost };

  // `lead` is the logarithm of the challenger's speed over the holder's, in one pair.
  void add(double lead) {
    // One step that was preempted for long must not outweigh all the others.
    lead = std::clamp(lead, -1.0, 1.0);
    ++pairs_;
    const double surprise = lead - mean_;
    mean_ += surprise / pairs_;
    squares_ += surprise * (lead - mean_);
  }

  Verdict verdict(double margin) const {
    if (surely_leads_by(margin)) {
      return Verdict::kWon;
    }
    const bool hopeless = mean_ < margin - kHopeless / pairs_;
    const bool unlikely = pairs_ >= kFewestPairs && mean_ + kErrorsToLose * error() < margin;
    return hopeless || unlikely || pairs_ >= kMostPairs ? Verdict::kLost : Verdict::kOpen;
  }

  // A few pairs give a poor estimate of the spread, so the lead must then be larger.
  bool surely_leads_by(double margin) const {
    return pairs_ >= kFewestPairs && mean_ - (kErrorsToWin + 24.0 / pairs_) * error() > margin;
  }

 private:
  static constexpr uint32_t kFewestPairs = 6;
  static constexpr uint32_t kMostPairs = 400;
  static constexpr double kErrorsToWin = 3.2;
  static constexpr double kErrorsToLose = 2;
  // A challenger is dropped once it has cost this much of a step.
  static constexpr double kHopeless = 0.35;

  // The standard error of the mean.
  double error() const { return std::sqrt(squares_ / (pairs_ - 1) / pairs_); }

  uint32_t pairs_ = 0;
  double mean_ = 0;
  double squares_ = 0;
};

}  // namespace egang
