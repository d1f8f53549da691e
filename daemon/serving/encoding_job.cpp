#include "daemon/serving/encoding_job.hpp"

#include <algorithm>
#include <utility>

#include "shared/utilities/stable_sort.hpp"

namespace egang {

EncodingJob::EncodingJob(std::vector<Encoding*> encodings, EncoderForward& pack,
                         const std::atomic<Clock::time_point>& turn_end, TokenCounts& counts)
    : encodings_(std::move(encodings)), pack_(pack), turn_end_(turn_end), counts_(counts) {
  owners_.reserve(kMaxPackedInputs);
  // A job may have only one pack, so the one that has waited longest goes first.
  sort_stably(encodings_, [](const Encoding* left, const Encoding* right) {
    return left->waits_since() < right->waits_since();
  });
  fill_pack();
  planned_ = pack_.next_step();
}

std::span<const Wave> EncodingJob::next_step() noexcept {
  if (is_suspended_ || is_dropped_) {
    return {};
  }
  // Every turn runs at least one step.
  if (!planned_.empty()) {
    return std::exchange(planned_, {});
  }
  const std::span<const Wave> waves = pack_.next_step();
  if (waves.empty()) {
    if (!finish_pack()) {
      return {};
    }
    fill_pack();
    return pack_.next_step();
  }
  count(static_cast<uint64_t>(pack_.share_done() * pack_.rows()));
  if (is_turn_over()) {
    is_suspended_ = was_suspended_ = true;
    planned_ = waves;
    return {};
  }
  return waves;
}

bool EncodingJob::drops_step() noexcept {
  is_dropped_ = is_nobody_waiting();
  if (is_dropped_) {
    std::ranges::for_each(encodings_, &Encoding::abandon_pack);
  }
  return is_dropped_;
}

bool EncodingJob::is_nobody_waiting() const noexcept {
  return std::ranges::all_of(owners_, &Encoding::is_unwanted);
}

bool EncodingJob::is_turn_over() const noexcept {
  return Clock::now() >= turn_end_.load(std::memory_order_relaxed);
}

void EncodingJob::fill_pack() noexcept {
  pack_.clear();
  owners_.clear();
  const size_t first = next_++;
  for (size_t turn = 0, refusals = 0; refusals < encodings_.size(); ++turn) {
    Encoding* encoding = encodings_[(first + turn) % encodings_.size()];
    const bool is_added = encoding->add_next_to(pack_);
    refusals = is_added ? 0 : refusals + 1;
    if (is_added) {
      owners_.push_back(encoding);
    }
  }
}

// A long input is counted as it goes, so that its progress shows.
void EncodingJob::count(uint64_t tokens) noexcept {
  if (tokens > counted_) {
    counts_.add_prefilled(tokens - std::exchange(counted_, tokens));
  }
}

bool EncodingJob::finish_pack() noexcept {
  count(pack_.rows());
  counted_ = 0;
  for (uint32_t input = 0; input < owners_.size(); ++input) {
    owners_[input]->take(pack_.output(input));
  }
  owners_.clear();
  pack_.clear();
  std::ranges::for_each(encodings_, &Encoding::end_if_unwanted);
  // Others may have come while it was suspended, and they join the next job.
  return !was_suspended_ && !is_turn_over() &&
         std::ranges::none_of(encodings_, &Encoding::has_ended);
}

}  // namespace egang
