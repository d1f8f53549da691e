#include "daemon/serving/request_queue.hpp"

#include <algorithm>
#include <tuple>
#include <utility>

namespace egang {
namespace {

const Caller& caller_of(const std::shared_ptr<Generation>& generation) {
  return generation->request().caller;
}

}  // namespace

bool RequestQueue::submit(std::shared_ptr<Generation> generation) {
  const std::lock_guard lock(mutex_);
  drop_unwanted();
  if (closed_ || !make_room_for(caller_of(generation))) {
    ++totals_.refused;
    return false;
  }
  uint64_t turn = turn_;
  for (const Waiting& other : waiting_) {
    turn = caller_of(other.generation) == caller_of(generation) ? std::max(turn, other.turn) : turn;
  }
  waiting_.push_back({std::move(generation), Clock::now(), turn + 1});
  plan_due();
  return true;
}

void RequestQueue::close() {
  closed_ = true;
}

void RequestQueue::cancel_all() {
  close();
  const std::lock_guard lock(mutex_);
  for (const Waiting& waiting : waiting_) {
    waiting.generation->cancel();
  }
  drop_unwanted();
  for (const auto& generation : running_) {
    generation->cancel();
  }
}

QueueStatus RequestQueue::status() {
  const std::lock_guard lock(mutex_);
  drop_unwanted();
  QueueStatus status = totals_;
  status.waiting = waiting_.size();
  status.running = running_.size();
  for (const Waiting& waiting : waiting_) {
    ++status.requests_by_model[waiting.generation->model()->id()];
  }
  for (const std::shared_ptr<Generation>& generation : running_) {
    ++status.requests_by_model[generation->model()->id()];
  }
  return status;
}

Generation* RequestQueue::take() {
  const std::lock_guard lock(mutex_);
  drop_unwanted();
  Generation* taken = nullptr;
  if (const auto next = next_to_run(); next != waiting_.end()) {
    taken = next->generation.get();
    turn_ = std::max(turn_, next->turn);
    ++totals_.begun;
    totals_.waited_seconds += std::chrono::duration<double>(Clock::now() - next->arrived).count();
    running_.push_back(std::move(next->generation));
    waiting_.erase(next);
  } else {
    plan_due();
  }
  return taken;
}

void RequestQueue::finish(Generation& generation, GenerationResult result) {
  const std::lock_guard lock(mutex_);
  conclude(generation, std::move(result));
  std::erase_if(running_, [&generation](const auto& one) { return one.get() == &generation; });
}

bool RequestQueue::has_place_for(const Generation& generation) const {
  size_t running = 0;
  bool gets_spare = parallel_ > 1;
  for (const std::shared_ptr<Generation>& other : running_) {
    if (other->model()->id() == generation.model()->id()) {
      ++running;
      gets_spare = gets_spare && caller_of(other) != generation.request().caller;
    }
  }
  return running < parallel_ + (gets_spare ? 1 : 0);
}

RequestQueue::Line::iterator RequestQueue::next_to_run() {
  const auto next = std::ranges::min_element(waiting_, {}, [this](const Waiting& waiting) {
    return std::tuple(!has_place_for(*waiting.generation),
                      running_for(caller_of(waiting.generation)), waiting.turn);
  });
  return next != waiting_.end() && has_place_for(*next->generation) ? next : waiting_.end();
}

size_t RequestQueue::running_for(const Caller& caller) const {
  return std::ranges::count(running_, caller, caller_of);
}

size_t RequestQueue::waiting_for(const Caller& caller) const {
  return std::ranges::count(waiting_, caller,
                            [](const Waiting& waiting) { return caller_of(waiting.generation); });
}

// One caller cannot keep the others out: it loses its newest request to them.
bool RequestQueue::make_room_for(const Caller& caller) {
  if (waiting_.size() < kCapacity) {
    return true;
  }
  auto victim = waiting_.end();
  size_t most = waiting_for(caller) + 2;
  for (auto next = waiting_.begin(); next != waiting_.end(); ++next) {
    if (const size_t held = waiting_for(caller_of(next->generation)); held >= most) {
      most = held;
      victim = next;
    }
  }
  if (victim == waiting_.end()) {
    return false;
  }
  conclude(*victim->generation, {.ending = Ending::kDisplaced});
  waiting_.erase(victim);
  return true;
}

// A generation whose client has left holds no place, and never borrows a core.
void RequestQueue::drop_unwanted() {
  const Clock::time_point now = Clock::now();
  for (auto next = waiting_.begin(); next != waiting_.end();) {
    Generation& generation = *next->generation;
    if (const bool cancelled = generation.cancelled();
        cancelled || now >= generation.request().deadline) {
      conclude(generation, {.ending = cancelled ? Ending::kCancelled : Ending::kDeadline});
      next = waiting_.erase(next);
    } else {
      ++next;
    }
  }
}

void RequestQueue::plan_due() {
  Clock::time_point due =
      next_to_run() != waiting_.end() ? Clock::time_point() : Clock::time_point::max();
  for (const Waiting& waiting : waiting_) {
    due = std::min(due, waiting.generation->request().deadline);
  }
  on_due_(due);
}

// The lock is held, so whoever sees the result also finds it counted.
void RequestQueue::conclude(Generation& generation, GenerationResult result) {
  switch (result.ending) {
    case Ending::kStop:
    case Ending::kLength:
      ++totals_.completed;
      break;
    case Ending::kCancelled:
      ++totals_.cancelled;
      break;
    case Ending::kFailed:
    case Ending::kLoadFailed:
      ++totals_.failed;
      break;
    case Ending::kDeadline:
      ++totals_.timed_out;
      break;
    case Ending::kDisplaced:
    case Ending::kOutOfMemory:
      ++totals_.refused;
      break;
  }
  totals_.cached_tokens += result.cached_tokens;
  generation.finish(std::move(result));
}

}  // namespace egang
