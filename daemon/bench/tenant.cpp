#include "daemon/bench/tenant.hpp"

#include <fcntl.h>
#include <sched.h>
#include <sys/mman.h>
#include <sys/prctl.h>

#include <array>
#include <atomic>
#include <cerrno>
#include <memory>
#include <thread>

#include "engine/gang/bell.hpp"
#include "shared/utilities/error.hpp"
#include "shared/utilities/unique_fd.hpp"

namespace egang {
namespace {

using namespace std::chrono_literals;

// scripts/bench/duty/tenants.py reads this layout. Times are nanoseconds on CLOCK_MONOTONIC.
struct Record {
  // A time without a break on one CPU. For a periodic tenant, from when it was due until it woke.
  struct Stretch {
    int64_t start;
    std::atomic<int64_t> end;
    int64_t cpu;
  };

  std::atomic<uint64_t> work;
  std::atomic<uint64_t> count;  // of needs_long_rope, of which the ring holds the latest
  std::array<Stretch, size_t{1} << 16> ring;

  Stretch& add(Clock::time_point start, Clock::time_point end, int cpu) {
    const uint64_t index = count.load(std::memory_order_relaxed);
    Stretch& stretch = ring[index % ring.size()];
    stretch.start = start.time_since_epoch().count();
    stretch.end.store(end.time_since_epoch().count(), std::memory_order_relaxed);
    stretch.cpu = cpu;
    count.store(index + 1, std::memory_order_release);
    return stretch;
  }
};

struct Unmap {
  void operator()(Record* record) const { munmap(record, sizeof(Record)); }
};

std::unique_ptr<Record, Unmap> make_record(const std::string& path) {
  const UniqueFd file(open(path.c_str(), O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, 0600));
  void* memory = MAP_FAILED;
  if (file && ftruncate(file.get(), sizeof(Record)) == 0) {
    memory = mmap(nullptr, sizeof(Record), PROT_READ | PROT_WRITE, MAP_SHARED, file.get(), 0);
  }
  if (memory == MAP_FAILED) {
    throw Error("cannot make the record {}: {}", path, errno_text(errno));
  }
  return std::unique_ptr<Record, Unmap>(static_cast<Record*>(memory));
}

// About 10 µs. Each step waits for the last, so a busy sibling thread changes its speed little.
// Unrolled, that holds under an emulator too.
void do_unit_of_work() {
  constexpr uint32_t kSteps = 8192;
  uint64_t state = 1;
#pragma GCC unroll 32
  for (uint32_t step = 0; step < kSteps; ++step) {
    state = state * 6364136223846793005U + 1;
    asm volatile("" : "+r"(state));
  }
}

void compute(Record& record, Clock::time_point end) {
  // A longer time between two units means that it lost its CPU.
  constexpr auto kBreak = 150us;
  Clock::time_point last = Clock::now();
  Record::Stretch* stretch = &record.add(last, last, sched_getcpu());
  for (uint64_t units = 1; last < end; ++units) {
    do_unit_of_work();
    const int cpu = sched_getcpu();
    const Clock::time_point now = Clock::now();
    if (cpu != stretch->cpu || now - last > kBreak) {
      stretch = &record.add(now, now, sched_getcpu());
    }
    stretch->end.store(now.time_since_epoch().count(), std::memory_order_relaxed);
    record.work.store(units, std::memory_order_relaxed);
    last = now;
  }
}

void wake_periodically(Record& record, Clock::duration period, Clock::time_point end) {
  prctl(PR_SET_TIMERSLACK, 1);
  for (Clock::time_point due = Clock::now() + period; due < end;) {
    std::this_thread::sleep_until(due);
    const Clock::time_point now = Clock::now();
    // Each period that it missed counts too, or a long stall would be only one sample.
    for (; due <= now; due += period) {
      record.add(due, now, sched_getcpu());
    }
  }
}

}  // namespace

void run_tenant(const TenantOptions& options) {
  const auto record = make_record(options.record);
  const Clock::time_point end = Clock::now() + options.lifetime;
  if (options.period.count() == 0) {
    compute(*record, end);
  } else {
    wake_periodically(*record, options.period, end);
  }
}

}  // namespace egang
