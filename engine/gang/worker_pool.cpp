#include "engine/gang/worker_pool.hpp"

#include <pthread.h>

#include <csignal>
#include <future>
#include <optional>
#include <system_error>

#include "engine/gang/worker.hpp"
#include "shared/utilities/error.hpp"

namespace egang {
namespace {

// A handler would run in the middle of a chunk, with the gang waiting for it.
void leave_signals_to_other_threads() {
  sigset_t signals;
  sigfillset(&signals);
  for (const int fault : {SIGSEGV, SIGBUS, SIGFPE, SIGILL}) {
    sigdelset(&signals, fault);
  }
  pthread_sigmask(SIG_BLOCK, &signals, nullptr);
}

}  // namespace

WorkerPool::WorkerPool(uint32_t workers, const std::function<void(uint32_t)>& on_start) {
  try {
    for (uint32_t slot = 0; slot < workers; ++slot) {
      std::promise<pid_t> started;
      std::future<pid_t> thread_id = started.get_future();
      threads_.emplace_back([this, slot, &on_start, started = std::move(started)]() mutable {
        leave_signals_to_other_threads();
        pthread_setname_np(pthread_self(), fmt::format("egang-w{}", slot).c_str());
        on_start(slot);
        started.set_value(gettid());
        run(slot);
      });
      thread_ids_.push_back(thread_id.get());
    }
  } catch (const std::system_error& error) {
    stop();
    throw Error("cannot start {} worker threads: {}", workers, error.code().message());
  }
}

WorkerPool::~WorkerPool() {
  stop();
}

std::chrono::nanoseconds WorkerPool::cpu_time(uint32_t slot) {
  clockid_t clock = 0;
  timespec time{};
  if (::pthread_getcpuclockid(threads_[slot].native_handle(), &clock) == 0) {
    ::clock_gettime(clock, &time);
  }
  return std::chrono::seconds(time.tv_sec) + std::chrono::nanoseconds(time.tv_nsec);
}

void WorkerPool::hand_out(const std::shared_ptr<Segment>& segment) {
  for (uint32_t slot = 0; slot < threads_.size(); ++slot) {
    if ((segment->loan().seating().seated & slot_bit(slot)) != 0) {
      const std::unique_ptr<SegmentPtr> unread(mailboxes_[slot].exchange(new SegmentPtr(segment)));
    }
  }
  segment->call_workers();
}

void WorkerPool::run(uint32_t slot) {
  WorkerMemory memory;
  std::unique_ptr<SegmentPtr> segment;
  std::optional<Worker> worker;
  while (true) {
    const uint32_t heard = bells_[slot].listen();
    if (stopping_.load()) {
      return;
    }
    if (SegmentPtr* posted = mailboxes_[slot].exchange(nullptr); posted != nullptr) {
      worker.emplace(**posted, slot, memory);
      segment.reset(posted);
    }
    if (worker) {
      worker->serve();
    }
    bells_[slot].wait(heard);
  }
}

void WorkerPool::stop() {
  stopping_.store(true);
  for (uint32_t slot = 0; slot < threads_.size(); ++slot) {
    bells_[slot].ring();
  }
  for (uint32_t slot = 0; slot < threads_.size(); ++slot) {
    threads_[slot].join();
    const std::unique_ptr<SegmentPtr> unread(mailboxes_[slot].exchange(nullptr));
  }
}

}  // namespace egang
