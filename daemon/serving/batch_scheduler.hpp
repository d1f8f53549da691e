#pragma once

#include <atomic>
#include <condition_variable>
#include <mutex>
#include <thread>

#include "daemon/serving/batch_turns.hpp"
#include "daemon/serving/memory/memory_keeper.hpp"
#include "daemon/serving/request_queue.hpp"

namespace egang {

// When the batch scheduler next has to look around. Anyone can bring that time forward, which also
// ends the running turn.
class SchedulerAlarm {
 public:
  const std::atomic<Clock::time_point>& time() const { return time_; }
  void ring_at(Clock::time_point time);
  void ring() { ring_at({}); }

  // For the scheduler. It resets the alarm before it looks, so that no news is lost.
  void reset();
  void wait();

 private:
  std::mutex mutex_;
  std::condition_variable changed_;
  std::atomic<Clock::time_point> time_{Clock::time_point::max()};
};

// The thread that takes generations from the queue to their end. It works in rounds: it retires
// what has ended, takes in what has come, shares out the memory, and runs one turn on the gang.
// All that allocates or locks happens between two turns, with the cores returned.
class BatchScheduler {
 public:
  struct Parts {
    Gang& gang;
    ModelRegistry& registry;
    RequestQueue& queue;
    MemoryLimit& limit;
    MemoryWaiters& waiters;
    SchedulerAlarm& alarm;
    DiskCache* disk;
    std::optional<uint64_t> cache_bytes;
    bool speculates;
    std::function<void()> before_turn;
  };

  explicit BatchScheduler(Parts parts);
  BatchScheduler(const BatchScheduler&) = delete;
  BatchScheduler& operator=(const BatchScheduler&) = delete;
  ~BatchScheduler() { stop(); }

  // Returns once every generation that has left the queue has its result.
  void stop();

  // Safe from any thread.
  uint64_t cache_bytes() const { return states_.cache().bytes(); }
  size_t waiting_for_memory() const { return waiting_for_memory_; }
  uint64_t pauses() const { return pauses_; }

 private:
  void run();
  void follow_mask(Member& member);
  bool retire_ended();
  void take_from_queue();
  void watch();
  void sleep();

  Parts parts_;
  Members members_;
  StateSource states_;
  MemoryKeeper keeper_;
  BatchTurns turns_;
  std::vector<const Generation*> sitting_out_;  // of the running turn
  bool has_worked_ = false;                     // since it last slept
  std::atomic<size_t> waiting_for_memory_ = 0;
  std::atomic<uint64_t> pauses_ = 0;
  std::atomic<bool> is_stopping_ = false;
  std::thread thread_;
};

}  // namespace egang
