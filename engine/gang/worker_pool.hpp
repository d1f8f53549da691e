#pragma once

#include <sys/types.h>

#include <array>
#include <atomic>
#include <functional>
#include <memory>
#include <span>
#include <thread>
#include <vector>

#include "engine/gang/segment.hpp"

namespace egang {

// The workers' threads, which sleep until they are handed a segment.
class WorkerPool {
 public:
  // Each thread calls `on_start` with its slot before the constructor returns.
  WorkerPool(uint32_t workers, const std::function<void(uint32_t)>& on_start);
  WorkerPool(const WorkerPool&) = delete;
  WorkerPool& operator=(const WorkerPool&) = delete;
  ~WorkerPool();

  std::span<const pid_t> thread_ids() const { return thread_ids_; }
  std::chrono::nanoseconds cpu_time(uint32_t slot);
  std::span<Bell> bells() { return bells_; }

  // Waits for no worker: one that is still busy with an earlier segment finds this one afterwards.
  void hand_out(const std::shared_ptr<Segment>& segment);

 private:
  using SegmentPtr = std::shared_ptr<Segment>;

  void run(uint32_t slot);
  void stop();

  std::array<Bell, kMaxWorkers> bells_;
  // Whoever takes a pointer out of a mailbox owns it.
  std::array<std::atomic<SegmentPtr*>, kMaxWorkers> mailboxes_{};
  std::vector<pid_t> thread_ids_;
  std::vector<std::thread> threads_;
  std::atomic<bool> stopping_{false};
};

}  // namespace egang
