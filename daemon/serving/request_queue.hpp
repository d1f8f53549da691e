#pragma once

#include <condition_variable>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <functional>
#include <memory>
#include <mutex>
#include <thread>

#include "daemon/serving/generation.hpp"

namespace egang {

struct QueueStatus {
  size_t waiting = 0;
  bool running = false;
  uint64_t completed = 0;
  uint64_t cancelled = 0;
  uint64_t failed = 0;
};

// Runs generations in the order of their arrival, on one thread of its own. Every generation that
// it accepts gets a result.
class RequestQueue {
 public:
  using Runner = std::function<GenerationResult(Generation&)>;

  static constexpr size_t kDefaultCapacity = 64;

  explicit RequestQueue(Runner runner, size_t capacity = kDefaultCapacity);
  RequestQueue(const RequestQueue&) = delete;
  RequestQueue& operator=(const RequestQueue&) = delete;
  ~RequestQueue();

  // Returns false if the queue is full or has stopped.
  bool submit(std::shared_ptr<Generation> generation);

  // Cancels every generation, and returns once the last has its result.
  void stop();

  QueueStatus status();
  size_t capacity() const { return capacity_; }

 private:
  void serve();
  void drop_cancelled();
  void finish(Generation& generation, GenerationResult result);

  Runner runner_;
  size_t capacity_;
  std::mutex mutex_;
  std::condition_variable changed_;
  std::deque<std::shared_ptr<Generation>> waiting_;
  std::shared_ptr<Generation> running_;
  QueueStatus totals_;
  bool stopping_ = false;
  std::thread thread_;
};

}  // namespace egang
