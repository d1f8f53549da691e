#include "daemon/serving/encoding.hpp"

#include <algorithm>
#include <cmath>

namespace egang {
namespace {

// In the order of the dimensions and with a correctly rounded root, so on every machine alike.
void scale_to_length_one(std::span<float> vector) {
  double squares = 0;
  for (const double value : vector) {
    squares += value * value;
  }
  const double factor = 1 / std::max(std::sqrt(squares), 1e-12);
  for (float& value : vector) {
    value = static_cast<float>(value * factor);
  }
}

}  // namespace

void Encoding::begin() {
  generation().make_room_for_outputs();
  note_start();
}

bool Encoding::add_next_to(EncoderForward& pack) noexcept {
  if (has_ended() || added_ == task_.inputs.size()) {
    return false;
  }
  const EncoderInput input{task_.inputs[added_].tokens, task_.inputs[added_].second_at};
  if (!pack.can_run(input)) {
    fail();
    return false;
  }
  const bool is_added = pack.add(input);
  added_ += is_added ? 1 : 0;
  return is_added;
}

void Encoding::take(std::span<const float> output) noexcept {
  const ModelConfig& config = generation().model()->config();
  const std::span<float> kept = generation().outputs_of(done_);
  std::ranges::copy(output.first(kept.size()), kept.begin());
  if (config.head == Head::kScore && output.size() > 1) {
    kept[0] -= output[1];
  }
  if (config.encoder.normalizes) {
    scale_to_length_one(kept);
  }
  hash_.add(slice_digest(kept));
  tokens_done_ += task_.inputs[done_++].tokens.size();
  last_done_ = Clock::now();
  if (!std::ranges::all_of(kept, [](float value) { return std::isfinite(value); })) {
    fail();
  } else if (done_ == task_.inputs.size() && !has_ended()) {
    set_ending(Ending::kStop);
  }
}

GenerationResult Encoding::result() const {
  GenerationResult result = Work::result();
  result.logits_hash = hash_.hex();
  if (result.ending == Ending::kFailed && result.failure.empty()) {
    result.failure = "the model gave a value that is not finite, or cannot take an input";
  }
  if (done_ > 0) {
    result.prefill_time = last_done_ - started();
    result.prefill_tok_s = static_cast<double>(tokens_done_) /
                           std::chrono::duration<double>(result.prefill_time).count();
  }
  return result;
}

}  // namespace egang
