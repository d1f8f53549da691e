#pragma once

#include <span>

#include "daemon/serving/work.hpp"
#include "engine/model/encoder_forward.hpp"

namespace egang {

// The way of an EncodeTask's inputs through the model, in their order. Between two packs it needs
// nothing of the model, so a pause loses no work.
class Encoding final : public Work {
 public:
  explicit Encoding(Generation& generation)
      : Work(generation), task_(*generation.request().encoding()) {}

  // Before it runs.
  void begin();

  const EncodeTask& task() const { return task_; }
  uint64_t tokens_left() const { return task_.tokens - tokens_done_; }
  Clock::time_point waits_since() const { return done_ > 0 ? last_done_ : generation().arrived(); }

  // Adds its next input to the pack. Returns false if it has none, or the pack has no room.
  bool add_next_to(EncoderForward& pack) noexcept;
  // Takes the model's output for the first of its inputs in the pack that has none yet.
  void take(std::span<const float> output) noexcept;
  // Its inputs in the pack are left undone.
  void abandon_pack() noexcept { added_ = done_; }

  GenerationResult result() const override;

 private:
  const EncodeTask& task_;
  size_t added_ = 0;
  size_t done_ = 0;
  uint64_t tokens_done_ = 0;
  LogitsHash hash_;
  Clock::time_point last_done_;
};

}  // namespace egang
