#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <vector>

#include "daemon/serving/generation.hpp"

namespace egang {

struct QueueStatus {
  size_t waiting = 0;
  uint64_t completed = 0;
  uint64_t cancelled = 0;
  uint64_t failed = 0;
  size_t running = 0;
  uint64_t timed_out = 0;
  uint64_t refused = 0;
  uint64_t cached_tokens = 0;
  double waited_seconds = 0;  // by all that have begun
  uint64_t begun = 0;
  std::map<ModelId, size_t> requests_by_model{};  // waiting or running
};

// The generations that wait for a place among their model's running ones. The next is of the caller
// who has fewest running, and of equals the one who has waited longest for a turn. Every generation
// that it accepts gets a result. Safe from any thread.
class RequestQueue {
 public:
  // It is told when take() is next worth calling, if nothing finishes before.
  using OnDue = std::function<void(Clock::time_point)>;

  static constexpr size_t kCapacity = 64;

  // So many may run for each model. Where that is more than 1, one more may, for a caller who has
  // none running.
  RequestQueue(size_t parallel, OnDue on_due) : parallel_(parallel), on_due_(std::move(on_due)) {}

  // Returns false if the queue has closed, or is full and nobody holds clearly more of it.
  bool submit(std::shared_ptr<Generation> generation);

  // Accepts no more, and goes on with those that it has.
  void close();
  bool is_closed() const { return closed_.load(); }
  // Also cancels every generation.
  void cancel_all();

  QueueStatus status();

  // For the batch scheduler.

  // The next generation that may run beside the others, or null. It lives until finish().
  Generation* take();
  void finish(Generation& generation, GenerationResult result);

 private:
  struct Waiting {
    std::shared_ptr<Generation> generation;
    Clock::time_point arrived;
    uint64_t turn;  // a caller's requests are one turn apart
  };
  using Line = std::vector<Waiting>;

  bool has_place_for(const Generation& generation) const;
  Line::iterator next_to_run();
  size_t running_for(const Caller& caller) const;
  size_t waiting_for(const Caller& caller) const;
  bool make_room_for(const Caller& caller);
  void drop_unwanted();
  void plan_due();
  void conclude(Generation& generation, GenerationResult result);

  size_t parallel_;
  OnDue on_due_;
  std::mutex mutex_;
  Line waiting_;  // in the order of arrival
  std::vector<std::shared_ptr<Generation>> running_;
  uint64_t turn_ = 0;
  QueueStatus totals_;
  std::atomic<bool> closed_{false};
};

}  // namespace egang
