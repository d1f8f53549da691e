#include "daemon/serving/engine.hpp"

#include <malloc.h>

#include <csignal>
#include <utility>

namespace egang {
namespace {

// Threads that start meanwhile leave these signals to the program's first thread.
class SignalsBlocked {
 public:
  SignalsBlocked() {
    sigset_t stopping;
    sigemptyset(&stopping);
    sigaddset(&stopping, SIGINT);
    sigaddset(&stopping, SIGTERM);
    pthread_sigmask(SIG_BLOCK, &stopping, &before_);
  }
  SignalsBlocked(const SignalsBlocked&) = delete;
  SignalsBlocked& operator=(const SignalsBlocked&) = delete;
  ~SignalsBlocked() { pthread_sigmask(SIG_SETMASK, &before_, nullptr); }

 private:
  sigset_t before_{};
};

// By default malloc comes to keep large blocks, and has eight arenas for each CPU, each with free
// memory of its own.
void make_malloc_give_memory_back() {
  constexpr int kLargeBlock = 128 << 10;
  constexpr int kArenas = 4;
  ::mallopt(M_ARENA_MAX, kArenas);           // NOLINT(concurrency-mt-unsafe)
  ::mallopt(M_MMAP_THRESHOLD, kLargeBlock);  // NOLINT(concurrency-mt-unsafe)
}

}  // namespace

Engine::Engine(EngineOptions options)
    : options_(std::move(options)),
      isa_(parse_isa(options_.isa)),
      limit_(options_.memory_bytes, options_.read_memory),
      program_memory_(&limit_.budget(), MemoryUse::kProgram),
      waiters_(limit_, [this] { alarm_.ring(); }),
      registry_({.load = {.isa = isa_, .slots = start_gang(), .parallel = options_.parallel},
                 .keep_alive = options_.keep_alive,
                 .locate = options_.locate,
                 .on_change = [this] { alarm_.ring(); },
                 .log = options_.log},
                limit_, waiters_),
      queue_(options_.parallel, [this](Clock::time_point due) { alarm_.ring_at(due); }) {
  names_.emplace(registry_, std::move(options_.models), options_.list_stores);
  const SignalsBlocked blocked;
  if (options_.disk_cache) {
    disk_.emplace(*options_.disk_cache, [this] { alarm_.ring(); }, options_.log);
  }
  program_memory_.resize(options_.read_memory().resident);
  waiters_.set_fixed_bytes(program_memory_.bytes());
  scheduler_.emplace(BatchScheduler::Parts{.gang = *gang_,
                                           .registry = registry_,
                                           .queue = queue_,
                                           .limit = limit_,
                                           .waiters = waiters_,
                                           .alarm = alarm_,
                                           .disk = disk_ ? &*disk_ : nullptr,
                                           .cache_bytes = options_.cache_bytes,
                                           .speculates = options_.speculates,
                                           .before_turn = [this] { log_new_lender(); }});
  registry_.load_kept(std::exchange(options_.progress, {}));
}

uint32_t Engine::start_gang() {
  make_malloc_give_memory_back();
  const SignalsBlocked blocked;
  gang_ =
      std::make_unique<Gang>(GangOptions{.threads = options_.threads}, make_lenders(options_.lend));
  lender_ = gang_->status().lend;
  return gang_->slots();
}

void Engine::log_new_lender() {
  if (const GangStatus now = gang_->status(); now.lend != std::exchange(lender_, now.lend)) {
    options_.log(fmt::format("lender {}: {}", now.lend, now.reason));
  }
}

// All of them exist before the first can end, so its state is kept for the others.
std::vector<std::shared_ptr<Generation>> Engine::submit(
    const std::shared_ptr<const ModelInfo>& model, std::vector<Request> choices,
    const std::shared_ptr<const Notifier>& notifier) {
  std::vector<std::shared_ptr<Generation>> generations;
  generations.reserve(choices.size());
  for (Request& request : choices) {
    generations.push_back(
        std::make_shared<Generation>(model, std::move(request), notifier, &limit_.budget()));
  }
  size_t queued = 0;
  while (queued < generations.size() && queue_.submit(generations[queued])) {
    ++queued;
  }
  if (queued == generations.size()) {
    return generations;
  }
  for (size_t index = 0; index < generations.size(); ++index) {
    if (index < queued) {
      generations[index]->cancel();
    } else {
      generations[index]->finish({});
    }
  }
  return {};
}

void Engine::stop() {
  registry_.stop();
  scheduler_->stop();
}

MemoryStatus Engine::memory_status() const {
  const MemoryBudget& budget = limit_.budget();
  MemoryStatus status{.limit = budget.limit(),
                      .used = budget.used(),
                      .by_use = {},
                      .cache_bytes = scheduler_->cache_bytes(),
                      .disk_cache_bytes = disk_ ? std::optional(disk_->bytes()) : std::nullopt,
                      .waiting = scheduler_->waiting_for_memory(),
                      .pauses = scheduler_->pauses()};
  for (size_t use = 0; use < status.by_use.size(); ++use) {
    status.by_use[use] = budget.used(static_cast<MemoryUse>(use));
  }
  return status;
}

}  // namespace egang
