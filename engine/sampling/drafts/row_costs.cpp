#include "engine/sampling/drafts/row_costs.hpp"

#include <algorithm>
#include <cmath>

namespace egang {
namespace {

// One step that was disturbed must not outweigh many that were not.
constexpr double kMostSurprise = 0.3;
constexpr double kKeptPerStep = 0.9995;
constexpr double kFirstRate = 0.4;
constexpr double kLastRate = 0.08;

// A step of a few rows waits for memory, as a step of one does. More rows are bound by arithmetic.
double usual_logarithm(uint32_t rows) {
  return std::log(std::max(0.85 + 0.15 * rows, 0.25 + 0.3 * rows));
}

}  // namespace

RowCosts RowCosts::fixed(double per_row, double draft) {
  RowCosts costs(draft);
  costs.per_row_ = per_row;
  return costs;
}

double RowCosts::logarithm_of(uint32_t rows) const noexcept {
  return std::max(steepness_ * usual_logarithm(rows) + bumps_[rows], 0.0);
}

double RowCosts::of(uint32_t rows) const noexcept {
  return per_row_ >= 0 ? 1 + per_row_ * (rows - 1) : std::exp(logarithm_of(rows));
}

void RowCosts::note_step(uint32_t rows, double seconds) noexcept {
  if (per_row_ >= 0 || seconds <= 0) {
    return;
  }
  if (last_rows_ > 0 && last_rows_ != rows) {
    const double surprise = std::clamp(
        std::log(seconds / last_seconds_) - logarithm_of(rows) + logarithm_of(last_rows_),
        -kMostSurprise, kMostSurprise);
    const double lesson = surprise * std::max(kFirstRate / (1 + 0.1 * lessons_), kLastRate);
    const double span = usual_logarithm(rows) - usual_logarithm(last_rows_);
    steepness_ = std::clamp(steepness_ + lesson * span / (span * span + 0.25), 0.0, 4.0);
    bumps_[rows] += lesson / 2;
    bumps_[last_rows_] -= lesson / 2;
    bumps_[1] = 0;
    lessons_ = std::min(lessons_ + 1, 1000U);
  }
  last_rows_ = rows;
  last_seconds_ = seconds;

  steepness_ = 1 + (steepness_ - 1) * kKeptPerStep;
  draft_ = first_draft_ + (draft_ - first_draft_) * kKeptPerStep;
  for (double& bump : bumps_) {
    bump = std::abs(bump) > 1e-6 ? bump * kKeptPerStep : 0;
  }
}

void RowCosts::note_draft(double seconds) noexcept {
  if (last_rows_ > 0) {
    const double measured = seconds / last_seconds_ * of(last_rows_);
    draft_ += (std::min(measured, 2 * draft_) - draft_) * kLastRate;
  }
}

}  // namespace egang
