#pragma once

#include <atomic>
#include <condition_variable>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <mutex>
#include <thread>
#include <vector>

#include "daemon/serving/generation.hpp"

namespace egang {

struct QueueStatus {
  size_t waiting = 0;
  bool running = false;
  uint64_t completed = 0;
  uint64_t cancelled = 0;
  uint64_t failed = 0;
  size_t batch = 0;  // how many are running
  uint64_t timed_out = 0;
  uint64_t refused = 0;
  uint64_t cached_tokens = 0;
  double waited_seconds = 0;  // by all that have begun
  uint64_t begun = 0;
};

struct QueueLimits {
  size_t waiting;
  // Where it is more than 1, one more may run, for a caller who has none running.
  size_t running;
};

// Hands generations to a server, on one thread of its own. The next is of the caller who has
// fewest running, and of equals the one who has waited longest for a turn. Every generation that it
// accepts gets a result.
class RequestQueue {
 public:
  using Runner = std::function<GenerationResult(Generation&)>;
  // Calls take() and finish(), and returns when it has finished all that it took.
  using Server = std::function<void(RequestQueue&)>;

  static constexpr size_t kDefaultCapacity = 64;

  RequestQueue(Server server, QueueLimits limits);
  // Runs one generation at a time.
  explicit RequestQueue(Runner runner, size_t capacity = kDefaultCapacity);
  RequestQueue(const RequestQueue&) = delete;
  RequestQueue& operator=(const RequestQueue&) = delete;
  ~RequestQueue();

  // Returns false if the queue has closed, or is full and nobody holds clearly more of it.
  bool submit(std::shared_ptr<Generation> generation);

  // Accepts no more, and goes on with those that it has.
  void close();
  bool is_closed() const { return closed_.load(); }
  // Cancels every generation, and returns once the last has its result.
  void stop();

  QueueStatus status();
  size_t capacity() const { return limits_.waiting; }

  // For the server.

  // The next generation that may run beside the others, or null. It lives until finish().
  Generation* take();
  void finish(Generation& generation, GenerationResult result);
  // When take() is next worth calling, if nothing finishes before.
  const std::atomic<Clock::time_point>& due() const { return due_; }

 private:
  struct Waiting {
    std::shared_ptr<Generation> generation;
    Clock::time_point arrived;
    uint64_t turn;  // a caller's requests are one turn apart
  };
  using Line = std::vector<Waiting>;

  void serve();
  Line::iterator next_to_run();
  size_t running_for(const Caller& caller) const;
  size_t waiting_for(const Caller& caller) const;
  bool make_room_for(const Caller& caller);
  void drop_unwanted();
  void plan_due();
  void conclude(Generation& generation, GenerationResult result);

  Server server_;
  QueueLimits limits_;
  std::mutex mutex_;
  std::condition_variable changed_;
  Line waiting_;  // in the order of arrival
  std::vector<std::shared_ptr<Generation>> running_;
  uint64_t turn_ = 0;
  QueueStatus totals_;
  bool stopping_ = false;
  std::atomic<bool> closed_{false};
  std::atomic<Clock::time_point> due_{Clock::time_point::max()};
  std::thread thread_;
};

}  // namespace egang
