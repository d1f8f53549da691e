#include "daemon/serving/pictures/seeing.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace egang {
namespace {

uint32_t largest_of(std::span<const PictureSpan* const> tiles) {
  return std::ranges::max(tiles, {}, &PictureSpan::size)->size();
}

}  // namespace

Seeing::Seeing(const Model& tower, uint32_t slots, std::span<const PictureSpan* const> tiles,
               MemoryBudget& budget)
    : outputs_(tower.config().tower.outputs),
      memory_(&budget, MemoryUse::kRequests),
      forward_(tower, slots, largest_of(tiles)) {
  memory_.resize(TowerForward::workspace_bytes(tower.config(), slots, largest_of(tiles)));
  for (const PictureSpan* span : tiles) {
    const size_t count = size_t{span->size()} * outputs_;
    auto embeddings = std::make_shared<TileEmbeddings>(TileEmbeddings{
        {&budget, MemoryUse::kStates}, std::make_unique_for_overwrite<float[]>(count)});
    embeddings->memory.resize(count * sizeof(float));
    tasks_.push_back({span, std::move(embeddings)});
    tokens_ += span->size();
  }
  forward_.begin(tasks_.front().span->pixels, tasks_.front().embeddings->values.get());
}

uint64_t Seeing::bytes_for(const ModelConfig& tower, uint32_t slots,
                           std::span<const PictureSpan* const> tiles) {
  uint64_t bytes = TowerForward::workspace_bytes(tower, slots, largest_of(tiles));
  for (const PictureSpan* span : tiles) {
    bytes += sizeof(float) * span->size() * tower.tower.outputs;
  }
  return bytes;
}

std::span<const Wave> Seeing::next_step() noexcept {
  while (done_ < tasks_.size()) {
    if (const std::span<const Wave> waves = forward_.next_step(); !waves.empty()) {
      return waves;
    }
    tokens_done_ += tasks_[done_].span->size();
    if (++done_ < tasks_.size()) {
      forward_.begin(tasks_[done_].span->pixels, tasks_[done_].embeddings->values.get());
    }
  }
  return {};
}

uint64_t Seeing::tokens_left() const noexcept {
  const double begun =
      done_ < tasks_.size() ? forward_.share_done() * tasks_[done_].span->size() : 0;
  return tokens_ - tokens_done_ - static_cast<uint64_t>(begun);
}

uint32_t Seeing::hand_over(const Take& take) {
  uint32_t tokens = 0;
  for (; handed_over_ < done_; ++handed_over_) {
    auto& [span, embeddings] = tasks_[handed_over_];
    const std::span<const float> values(embeddings->values.get(), size_t{span->size()} * outputs_);
    if (!std::ranges::all_of(values, [](float value) { return std::isfinite(value); })) {
      throw Error("the vision tower gave a value that is not finite");
    }
    take(span->key, std::move(embeddings));
    tokens += span->size();
  }
  return tokens;
}

std::span<const Wave> SeeingJob::next_step() noexcept {
  work_.end_if_unwanted();
  // Every turn runs at least one step.
  if (work_.has_ended() || (std::exchange(has_run_, true) &&
                            Clock::now() >= turn_end_.load(std::memory_order_relaxed))) {
    return {};
  }
  const uint64_t before = seeing_.tokens_left();
  const std::span<const Wave> waves = seeing_.next_step();
  counts_.picture_left -= std::min(before - seeing_.tokens_left(), counts_.picture_left.load());
  return waves;
}

}  // namespace egang
