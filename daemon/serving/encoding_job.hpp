#pragma once

#include <atomic>
#include <vector>

#include "daemon/serving/encoding.hpp"
#include "daemon/serving/token_counts.hpp"
#include "daemon/serving/turn_job.hpp"

namespace egang {

// Some encodings of one model as the gang sees them. It runs pack after pack, each filled from the
// encodings in turn, until one of them ends. When its turn is over, it is suspended between two
// steps of a pack.
class EncodingJob final : public TurnJob {
 public:
  EncodingJob(std::vector<Encoding*> encodings, EncoderForward& pack,
              const std::atomic<Clock::time_point>& turn_end, TokenCounts& counts);

  std::span<const Wave> next_step() noexcept override;
  Pace pace() const noexcept override { return pack_.pace(); }
  bool drops_step() noexcept override;
  bool is_ending() const noexcept override { return is_nobody_waiting(); }

  bool is_suspended() const override { return is_suspended_; }
  uint64_t prefill_counted() const override { return counted_; }
  void resume() override { is_suspended_ = false; }

 private:
  bool is_nobody_waiting() const noexcept;
  bool is_turn_over() const noexcept;
  void fill_pack() noexcept;
  void count(uint64_t tokens) noexcept;
  // Returns whether another pack may follow.
  bool finish_pack() noexcept;

  std::vector<Encoding*> encodings_;
  EncoderForward& pack_;
  const std::atomic<Clock::time_point>& turn_end_;
  TokenCounts& counts_;
  std::vector<Encoding*> owners_;  // of the pack's inputs
  size_t next_ = 0;                // the encoding that is asked first
  uint64_t counted_ = 0;           // of the pack's tokens
  std::span<const Wave> planned_;  // a step that has yet to run
  bool is_suspended_ = false;
  bool was_suspended_ = false;
  bool is_dropped_ = false;
};

}  // namespace egang
