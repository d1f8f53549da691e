#pragma once

#include <memory>

#include "daemon/lenders/lenders.hpp"
#include "daemon/serving/batch_scheduler.hpp"
#include "daemon/serving/models/model_names.hpp"

namespace egang {

constexpr uint32_t kMaxParallel = 64;

struct EngineOptions {
  uint32_t threads = 0;
  LendMode lend = LendMode::kAuto;
  std::string isa = "auto";
  uint32_t parallel = 8;  // for each model
  bool speculates = true;

  std::optional<uint64_t> memory_bytes{};  // by default, what the machine and the cgroups have free
  std::function<MemoryReading()> read_memory = egang::read_memory;
  std::optional<uint64_t> cache_bytes{};  // by default, half of that
  std::optional<DiskCacheOptions> disk_cache{};
  std::chrono::seconds keep_alive{300};

  std::vector<ModelSettings> models{};
  ModelNames::ListStores list_stores{};          // may be empty
  std::function<void(ModelSettings&)> locate{};  // as in RegistryOptions
  Progress progress{};                           // of the load at the start
  Log log = [](const std::string& /*line*/) {};  // called from any thread
};

struct MemoryStatus {
  uint64_t limit;
  uint64_t used;
  std::array<uint64_t, kMemoryUseNames.size()> by_use;
  uint64_t cache_bytes;
  std::optional<uint64_t> disk_cache_bytes;
  size_t waiting;   // requests that lack memory now
  uint64_t pauses;  // of requests that have ended
};

// One gang and one memory budget, for all the models of a process. Safe from any thread. It must
// outlive the models' headers and the generations that it hands out.
class Engine {
 public:
  // Reads the headers of the models that are kept, and begins to load them. Throws Error for one
  // that cannot be served. Its threads take neither SIGINT nor SIGTERM.
  explicit Engine(EngineOptions options);
  Engine(const Engine&) = delete;
  Engine& operator=(const Engine&) = delete;
  ~Engine() { stop(); }

  const EngineOptions& options() const { return options_; }
  Isa isa() const { return isa_; }
  ModelRegistry& registry() { return registry_; }
  ModelNames& names() { return *names_; }
  MemoryLimit& memory_limit() { return limit_; }
  MemoryWaiters& memory_waiters() { return waiters_; }

  // Queues the choices of one request, each of which is sure to get a result. Returns none if the
  // queue has closed or cannot take them all.
  std::vector<std::shared_ptr<Generation>> submit(const std::shared_ptr<const ModelInfo>& model,
                                                  std::vector<Request> choices,
                                                  const std::shared_ptr<const Notifier>& notifier);

  // Refuses new generations, and finishes the others.
  void drain() { queue_.close(); }
  bool is_draining() const { return queue_.is_closed(); }
  // Also cancels those, and returns once each has its result.
  void stop();

  GangStatus gang_status() const { return gang_->status(); }
  std::vector<WorkerStatus> workers() const { return gang_->workers(); }
  QueueStatus queue_status() { return queue_.status(); }
  MemoryStatus memory_status() const;

 private:
  uint32_t start_gang();
  void log_new_lender();

  EngineOptions options_;
  Isa isa_;
  MemoryLimit limit_;
  Reservation program_memory_;
  SchedulerAlarm alarm_;
  MemoryWaiters waiters_;
  std::unique_ptr<Gang> gang_;
  std::string lender_;
  ModelRegistry registry_;
  std::optional<ModelNames> names_;
  RequestQueue queue_;
  std::optional<DiskCache> disk_;
  std::optional<BatchScheduler> scheduler_;
};

}  // namespace egang
