#include "daemon/serving/request_queue.hpp"

#include <utility>

namespace egang {

RequestQueue::RequestQueue(Runner runner, size_t capacity)
    : runner_(std::move(runner)), capacity_(capacity), thread_([this] { serve(); }) {}

RequestQueue::~RequestQueue() {
  stop();
}

bool RequestQueue::submit(std::shared_ptr<Generation> generation) {
  const std::lock_guard lock(mutex_);
  drop_cancelled();
  if (stopping_ || waiting_.size() >= capacity_) {
    return false;
  }
  waiting_.push_back(std::move(generation));
  changed_.notify_one();
  return true;
}

void RequestQueue::stop() {
  {
    const std::lock_guard lock(mutex_);
    stopping_ = true;
    for (const auto& generation : waiting_) {
      generation->cancel();
    }
    drop_cancelled();
    if (running_) {
      running_->cancel();
    }
    changed_.notify_one();
  }
  if (thread_.joinable()) {
    thread_.join();
  }
}

QueueStatus RequestQueue::status() {
  const std::lock_guard lock(mutex_);
  drop_cancelled();
  QueueStatus status = totals_;
  status.waiting = waiting_.size();
  status.running = running_ != nullptr;
  return status;
}

void RequestQueue::serve() {
  std::unique_lock lock(mutex_);
  while (!stopping_) {
    drop_cancelled();
    if (waiting_.empty()) {
      changed_.wait(lock);
      continue;
    }
    running_ = std::move(waiting_.front());
    waiting_.pop_front();
    Generation& generation = *running_;
    lock.unlock();
    GenerationResult result = runner_(generation);
    lock.lock();
    finish(generation, std::move(result));
    running_.reset();
  }
}

// A generation whose client has left holds no place, and never borrows a core.
void RequestQueue::drop_cancelled() {
  for (auto next = waiting_.begin(); next != waiting_.end();) {
    if ((*next)->cancelled()) {
      finish(**next, {.ending = Ending::kCancelled});
      next = waiting_.erase(next);
    } else {
      ++next;
    }
  }
}

// The lock is held, so whoever sees the result also finds it counted.
void RequestQueue::finish(Generation& generation, GenerationResult result) {
  if (result.ending == Ending::kCancelled) {
    ++totals_.cancelled;
  } else if (result.ending == Ending::kFailed) {
    ++totals_.failed;
  } else {
    ++totals_.completed;
  }
  generation.finish(std::move(result));
}

}  // namespace egang
