#include "engine/model/state/checkpoints.hpp"

#include <algorithm>

namespace egang {

Checkpoint* Checkpoints::add(uint32_t length, size_t bytes, MemoryBudget* budget) {
  const auto place = std::ranges::lower_bound(list_, length, {}, &Checkpoint::length);
  Reservation reservation(budget, MemoryUse::kStates);
  if ((place != list_.end() && place->length == length) || !reservation.try_grow_to(bytes)) {
    return nullptr;
  }
  auto memory = std::make_shared<Checkpoint::Memory>(
      Checkpoint::Memory{Mapping::filled_at_once(bytes), std::move(reservation)});
  return &*list_.insert(place, {.length = length, .memory = std::move(memory)});
}

void Checkpoints::trim(uint32_t length) {
  std::erase_if(list_, [length](const Checkpoint& checkpoint) {
    return checkpoint.status != Checkpoint::Status::kFilled || checkpoint.length > length;
  });
}

void Checkpoints::thin_out(size_t most, uint32_t spared) {
  const auto worth = [&](const Checkpoint& checkpoint) {
    return &checkpoint == &list_.back()                                     ? 3
           : &checkpoint == &list_.front()                                  ? 2
           : checkpoint.length == protected_ || checkpoint.length == spared ? 1
                                                                            : 0;
  };
  while (list_.size() > most) {
    list_.erase(std::ranges::min_element(list_, {}, worth));
  }
}

const Checkpoint* Checkpoints::last_up_to(uint32_t wanted) const noexcept {
  const Checkpoint* last = nullptr;
  for (const Checkpoint& checkpoint : list_) {
    if (checkpoint.status == Checkpoint::Status::kFilled && checkpoint.length <= wanted) {
      last = &checkpoint;
    }
  }
  return last;
}

void Checkpoints::invalidate_past(uint32_t position) noexcept {
  for (Checkpoint& checkpoint : list_) {
    if (checkpoint.status == Checkpoint::Status::kFilled && checkpoint.length > position) {
      checkpoint.status = Checkpoint::Status::kStale;
    }
  }
}

const Checkpoint* Checkpoints::take_wanted(uint32_t length) noexcept {
  for (Checkpoint& checkpoint : list_) {
    if (checkpoint.status == Checkpoint::Status::kWanted && checkpoint.length == length) {
      checkpoint.status = Checkpoint::Status::kFilled;
      return &checkpoint;
    }
  }
  return nullptr;
}

}  // namespace egang
