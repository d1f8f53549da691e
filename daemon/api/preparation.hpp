// Parsing, rendering, tokenizing and building a grammar can each take seconds. So every request is
// prepared on a thread of its own, which stops when its caller has left or its time is up.
#pragma once

#include <atomic>
#include <condition_variable>
#include <future>
#include <list>
#include <mutex>

#include "daemon/http/message.hpp"
#include "daemon/serving/memory/memory_waiters.hpp"
#include "shared/utilities/notifier.hpp"

namespace egang {

// It is no std::exception, so that nothing on the way takes it for a fault of the request.
struct PreparationStopped {
  Refusal refusal;
};

// Lets threads run one at a time, in the order of their coming.
class Lane {
 public:
  void enter(const std::function<void()>& check);
  void leave();

 private:
  std::mutex mutex_;
  std::condition_variable changed_;
  std::list<std::thread::id> line_;
};

class Preparations;

// One request's thread, as its work sees it.
class Preparation {
 public:
  explicit Preparation(Preparations& all) : all_(all) {}

  const std::shared_ptr<const Notifier>& notifier() const { return notifier_; }
  bool is_abandoned() const { return is_abandoned_; }
  Clock::time_point deadline() const { return deadline_; }
  void limit_time(Clock::time_point deadline) { deadline_ = std::min(deadline_, deadline); }

  // Throws PreparationStopped if there is no use in going on.
  void check() const;
  std::function<void()> checker() const {
    return [this] { check(); };
  }
  // Runs work that keeps a CPU busy. It begins in the quick lane unless it is known to be long, and
  // after a few milliseconds it takes turns in the slow one. So all preparations together take two
  // CPUs at most, and a short one never waits for a long one.
  void compute(bool is_long, const std::function<void()>& work);
  // Runs work that waits for a busy process of ours. Only one such work runs at a time.
  void delegate(const std::function<void()>& work);
  // Hands the reply over while the work goes on. What the work returns is then dropped.
  void reply_now(std::unique_ptr<Reply> reply);

 private:
  friend class Preparations;

  Preparations& all_;
  std::shared_ptr<const Notifier> notifier_ = std::make_shared<Notifier>();
  Clock::time_point deadline_ = Clock::time_point::max();
  std::atomic<bool> is_abandoned_ = false;
  std::unique_ptr<Reply> reply_;
  std::atomic<bool> is_done_ = false;  // publishes reply_
};

class Preparations {
 public:
  // It must not throw. A reply that waits must use the preparation's notifier.
  using Work = std::function<std::unique_ptr<Reply>(Preparation&)>;

  explicit Preparations(MemoryWaiters& memory) : memory_(memory) {}
  Preparations(const Preparations&) = delete;
  Preparations& operator=(const Preparations&) = delete;
  ~Preparations() { stop(); }

  // Returns a reply that becomes the work's. Throws if there is no descriptor or no thread for it.
  std::unique_ptr<Reply> start(Work work);
  // Stops every preparation, and returns when their threads have ended.
  void stop();

 private:
  friend class Preparation;
  class PendingReply;

  MemoryWaiters& memory_;
  Lane quick_;
  Lane slow_;
  Lane delegated_;
  std::atomic<bool> is_stopping_ = false;
  std::mutex mutex_;
  std::list<std::future<void>> threads_;
};

}  // namespace egang
