#include "engine/model/state/sequence_state.hpp"

#include <algorithm>
#include <cstring>

#include "engine/model/decoder.hpp"

namespace egang {
namespace {

using Status = Checkpoint::Status;

// Huge pages, where they waste little, save most of the time of the first touch.
Mapping pages_for(size_t bytes) {
  constexpr size_t kLarge = size_t{4} << 20;
  return {bytes, bytes >= kLarge ? Mapping::Size::kHuge : Mapping::Size::kSmall};
}

}  // namespace

SequenceState::SequenceState(const Model& model, uint32_t capacity)
    : layout_(&model.decoder().state),
      capacity_(capacity),
      checkpoint_size_(layout_->recurrent_floats * sizeof(float)),
      recurrent_(pages_for(checkpoint_size_)),
      journal_(kMaxDraftTokens * layout_->journal_floats * sizeof(float), Mapping::Size::kSmall) {
  size_t halves = 0;
  for (const KvStore& store : layout_->stores) {
    const uint32_t positions =
        store.slides ? std::min(capacity, layout_->ring_positions()) : capacity;
    const Plane plane{.data = nullptr,
                      .pages = divide_up(positions, kPositionsPerPage),
                      .page_size = kPositionsPerPage * store.head_size,
                      .slides = store.slides};
    stores_.push_back(planes_.size());
    for (uint32_t index = 0; index < 2 * store.heads; ++index) {
      if (store.slides) {
        rings_.push_back({static_cast<uint32_t>(planes_.size()), checkpoint_size_});
        checkpoint_size_ += size_t{std::min(layout_->window_pages(), plane.pages)} *
                            plane.page_size * sizeof(uint16_t);
      }
      planes_.push_back(plane);
      halves += size_t{plane.pages} * plane.page_size;
    }
  }
  // Small pages, because every plane fills from its start: huge ones would commit them all at once.
  pages_ = Mapping(halves * sizeof(uint16_t), Mapping::Size::kSmall);
  auto* data = reinterpret_cast<uint16_t*>(pages_.data());
  for (Plane& plane : planes_) {
    plane.data = data;
    data += size_t{plane.pages} * plane.page_size;
  }
}

size_t SequenceState::bytes_for(uint32_t positions) const {
  constexpr size_t kPageBytes = 4096;
  size_t bytes =
      (layout_->recurrent_floats + longest_draft_ * layout_->journal_floats) * sizeof(float) +
      checkpoints_.size() * checkpoint_size_;
  for (const Plane& plane : planes_) {
    const size_t held = std::min(round_up(positions, kLanes), plane.pages * kPositionsPerPage);
    bytes += round_up(held * plane.page_size / kPositionsPerPage * sizeof(uint16_t), kPageBytes);
  }
  return bytes;
}

size_t SequenceState::checkpoint_bytes() const {
  return checkpoint_size_;
}

bool SequenceState::select_rope(size_t length) noexcept {
  if (suits(length)) {
    return true;
  }
  long_rope_ = !long_rope_;
  opened_at_ = 0;
  abandon_batch();
  return false;
}

uint32_t SequenceState::window_start(uint32_t position) const noexcept {
  return position - std::min(position, layout_->window - 1);
}

bool SequenceState::holds_itself(uint32_t length) const noexcept {
  if (length == 0 || !layout_->needs_checkpoints()) {
    return true;
  }
  if (layout_->recurrent_floats > 0) {
    return length == length_;
  }
  return length <= length_ && window_start(length) >= oldest_;
}

uint32_t SequenceState::resumable(uint32_t wanted) const noexcept {
  if (holds_itself(wanted)) {
    return wanted;
  }
  uint32_t best = length_ < wanted ? length_ : 0;
  for (const Checkpoint& checkpoint : checkpoints_) {
    if (checkpoint.status == Status::kFilled && checkpoint.length <= wanted) {
      best = std::max(best, checkpoint.length);
    }
  }
  return best;
}

void SequenceState::copy_from(const SequenceState& other, uint32_t positions) {
  const bool live = other.holds_itself(positions);
  for (size_t index = 0; index < planes_.size(); ++index) {
    const Plane& plane = planes_[index];
    if (live || !plane.slides) {
      const size_t held = std::min(round_up(positions, kLanes), plane.pages * kPositionsPerPage);
      std::copy_n(other.planes_[index].data, held * plane.page_size / kPositionsPerPage,
                  plane.data);
    }
  }
  if (live) {
    std::copy_n(other.recurrent(), layout_->recurrent_floats, recurrent());
  }
  lag_ = live && positions > 0 ? other.lag_ : 0;
  drafted_ = 0;
  longest_draft_ = std::max(longest_draft_, lag_);
  std::copy_n(other.journal(0), lag_ * layout_->journal_floats, journal(0));
  long_rope_ = other.long_rope_;
  length_ = live ? positions : 0;
  oldest_ = live ? other.oldest_ : 0;
  checkpoints_ = other.checkpoints_;
  trim_checkpoints(positions);
}

void SequenceState::keep_checkpoints(uint32_t start, std::span<const uint32_t> lengths) {
  trim_checkpoints(start);
  // Rings that never wrap lose nothing.
  const bool wraps = layout_->window > 0 && capacity_ > layout_->ring_positions();
  if (layout_->recurrent_floats == 0 && !wraps) {
    return;
  }
  for (const uint32_t length : lengths) {
    if (length > start && std::ranges::count(checkpoints_, length, &Checkpoint::length) == 0) {
      checkpoints_.push_back(
          {.length = length, .memory = std::make_shared<Mapping>(pages_for(checkpoint_size_))});
    }
  }
  std::ranges::sort(checkpoints_, {}, &Checkpoint::length);
  // The one at `start` may be about to be restored.
  for (size_t index = 1; checkpoints_.size() > kMaxCheckpoints;) {
    if (checkpoints_[index].length == start || checkpoints_[index].length == protected_) {
      ++index;
    } else {
      checkpoints_.erase(checkpoints_.begin() + static_cast<ptrdiff_t>(index));
    }
  }
}

void SequenceState::trim_checkpoints(uint32_t length, size_t most) {
  std::erase_if(checkpoints_, [&](const Checkpoint& checkpoint) {
    return checkpoint.status != Status::kFilled || checkpoint.length > length;
  });
  while (checkpoints_.size() > most) {
    const bool skips = checkpoints_.size() > 3 && checkpoints_[1].length == protected_;
    checkpoints_.erase(checkpoints_.begin() + (skips ? 2 : checkpoints_.size() > 2 ? 1 : 0));
  }
}

void SequenceState::abandon_batch() noexcept {
  for (Checkpoint& checkpoint : checkpoints_) {
    checkpoint.drop_past(opened_at_);
  }
  length_ = opened_itself_ && layout_->recurrent_floats == 0 ? opened_at_ : 0;
  drafted_ = 0;
}

void SequenceState::accept_draft(uint32_t count) noexcept {
  count = std::min(count, std::exchange(drafted_, 0));
  length_ += count;
  lag_ += layout_->recurrent_floats > 0 ? count : 0;
}

const Checkpoint* SequenceState::open_at(uint32_t position) noexcept {
  const bool live = holds_itself(position);
  const Checkpoint* start = nullptr;
  for (Checkpoint& checkpoint : checkpoints_) {
    checkpoint.drop_past(position);
    if (checkpoint.status == Status::kFilled && checkpoint.length == position && !live) {
      start = &checkpoint;
    }
  }
  if (position == 0 || !live) {
    oldest_ = window_start(position);
    lag_ = 0;
  }
  opened_itself_ = live;
  opened_at_ = position;
  return start;
}

const Checkpoint* SequenceState::pass(uint32_t position, uint32_t draft_index) noexcept {
  if (layout_->window > 0 && position >= layout_->ring_positions()) {
    oldest_ = std::max(oldest_, position + 1 - layout_->ring_positions());
  }
  drafted_ = draft_index;
  longest_draft_ = std::max(longest_draft_, draft_index);
  if (draft_index > 0) {
    return nullptr;
  }
  length_ = position + 1;
  for (Checkpoint& checkpoint : checkpoints_) {
    if (checkpoint.status == Status::kWanted && checkpoint.length == length_) {
      checkpoint.status = Status::kFilled;
      return &checkpoint;
    }
  }
  return nullptr;
}

// Calls copy(ours, the checkpoint's, bytes) for each stretch of memory in the part.
template <typename Copy>
void SequenceState::pair_up(const Checkpoint& checkpoint, uint32_t part, Copy copy) const noexcept {
  if (part >= rings_.size()) {
    const size_t first = (part - rings_.size()) * StateLayout::kFloatsPerPart;
    const size_t count = std::min(StateLayout::kFloatsPerPart, layout_->recurrent_floats - first);
    copy(recurrent() + first, checkpoint.recurrent() + first, count * sizeof(float));
    return;
  }
  const Plane& plane = planes_[rings_[part].plane];
  const size_t bytes = plane.page_size * sizeof(uint16_t);
  std::byte* saved = checkpoint.memory->data() + rings_[part].saved_at;
  for (uint32_t page = window_start(checkpoint.length) / kPositionsPerPage;
       page * kPositionsPerPage < checkpoint.length; ++page, saved += bytes) {
    copy(plane.page(page), saved, bytes);
  }
}

void SequenceState::restore(const Checkpoint& checkpoint, uint32_t part) const noexcept {
  pair_up(checkpoint, part,
          [](void* ours, const void* saved, size_t bytes) { std::memcpy(ours, saved, bytes); });
}

void SequenceState::save(const Checkpoint& checkpoint, uint32_t part) const noexcept {
  pair_up(checkpoint, part,
          [](const void* ours, void* saved, size_t bytes) { std::memcpy(saved, ours, bytes); });
}

}  // namespace egang
