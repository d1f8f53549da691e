#pragma once

#include <condition_variable>
#include <deque>
#include <functional>
#include <memory>
#include <mutex>
#include <thread>
#include <vector>

#include "daemon/serving/memory/memory_waiters.hpp"
#include "daemon/serving/models/eviction.hpp"
#include "daemon/serving/models/loaded_model.hpp"
#include "daemon/serving/token_counts.hpp"

namespace egang {

using Log = std::function<void(const std::string&)>;

// What stays known of a model once its header has been read.
struct ModelSummary {
  Footprint footprint;
  FileFacts file;
  // The rest is known once a request has named the model.
  std::optional<bool> can_chat{};
  std::string chat_format{};
  bool has_chat_template = false;
  bool samples_as_recommended = false;
  OrderedJson recommended_sampling = OrderedJson::object();
};

struct ModelStatus {
  enum class State : uint8_t { kUnloaded, kLoading, kLoaded };

  ModelId id;
  std::shared_ptr<const ModelSettings> settings;
  std::shared_ptr<const ModelSummary> summary;  // may be null
  bool is_listed;
  State state;
  bool has_loaded_tower;
  double loaded_share;  // while it is loading
  uint32_t context;     // 0 if there is no summary
  std::optional<Clock::time_point> expires;
  Clock::duration keep_alive;
  uint64_t loads;
  std::string failure;  // of the last attempt to read or load it
  const TokenCounts* counts;

  bool is_too_large() const { return summary && context == 0; }
  // Nothing until its header has been read.
  std::optional<Head> head() const {
    return summary ? std::optional(summary->footprint.config.head) : std::nullopt;
  }
  bool is_encoder() const { return head().value_or(Head::kLogits) != Head::kLogits; }
  bool may_chat() const { return !summary || (!is_encoder() && summary->can_chat != false); }
};

struct RegistryOptions {
  LoadOptions load{};
  std::chrono::seconds keep_alive{300};
  // Completes the settings of a stored model, or of one whose file could not be had at the start.
  // It may take long, and throws Error.
  std::function<void(ModelSettings&)> locate{};
  std::function<void()> on_change{};  // a load has ended, or an expiry has moved
  Log log{};
};

// The models of one engine: their headers, which are read when a request names them, and their
// weights, which load on threads of their own. Safe from any thread.
class ModelRegistry {
 public:
  ModelRegistry(RegistryOptions options, MemoryLimit& limit, MemoryWaiters& waiters);
  ModelRegistry(const ModelRegistry&) = delete;
  ModelRegistry& operator=(const ModelRegistry&) = delete;
  ~ModelRegistry();

  ModelId add(ModelSettings settings);
  // A model that has left the store is no longer listed, and its requests still finish.
  void set_listed(ModelId id, bool is_listed);
  std::vector<ModelStatus> list() const;

  // Reads the headers of the kept models and begins to load them. Throws Error for one that cannot
  // be served, or does not fit. It also checks the config file's other models.
  void load_kept(const Progress& progress);
  // Blocks until they are loaded. Throws Error if one has failed.
  void await_kept();
  bool is_starting() const;

  // These two block while they read a header, and call `check` as MemoryWaiters does. They throw
  // OutOfMemory. A model that cannot be read keeps the cause, which the first also throws.
  std::shared_ptr<const ModelInfo> acquire(ModelId id, const std::function<void()>& check);
  void summarize(ModelId id, const std::function<void()>& check);

  // As acquire(), but it does not count as a use of the model.
  std::shared_ptr<const ModelInfo> inspect(ModelId id, const std::function<void()>& check);

  // In place of the usual idle time, until the model is next loaded. A kept model stays.
  void keep_alive(ModelId id, Clock::duration time);
  // The model is unloaded as soon as no request needs it, even if it is kept.
  void expire(ModelId id);
  // Whether that is still to happen. A new request calls it off.
  bool is_stopped(ModelId id) const;

  // The rest is for the batch scheduler, which alone unloads.

  // A load that has ended counts as such only after this call, so nothing changes between two of
  // the scheduler's looks. Returns the loads that have failed, each with its cause.
  std::vector<std::pair<ModelId, std::string>> collect_loads();
  // Null unless it is loaded.
  LoadedModel* loaded(ModelId id) const;
  bool is_loading(ModelId id) const;
  void begin_load(std::shared_ptr<const ModelInfo> info, Reservation memory,
                  const Progress& progress = {});
  // Of a loaded model whose slot is empty.
  void begin_tower_load(LoadedModel& model, Reservation memory) const;
  void unload_tower(LoadedModel& model) const;
  // Frees the weights, and the header once no request holds it.
  void unload(ModelId id, std::string_view reason);
  void note_use(ModelId id);
  TokenCounts& counts(ModelId id);
  // Those that hold memory, each with no demand. With `expired`, only those whose time is up.
  std::vector<ResidentModel> residents(bool expired = false) const;
  // Makes the loads in progress fail.
  void stop() { is_stopping_ = true; }

 private:
  struct Entry {
    std::shared_ptr<const ModelSettings> settings;
    std::shared_ptr<const ModelSummary> summary{};
    bool is_listed = true;
    bool is_stopped = false;
    bool is_reading = false;  // its header
    std::weak_ptr<const ModelInfo> info{};
    std::shared_ptr<const ModelInfo> held_info{};  // until it expires
    bool is_loading = false;
    bool is_uncollected = false;  // its load has ended
    std::string failure{};
    std::string load_failure{};
    std::unique_ptr<LoadedModel> loaded{};
    Clock::time_point last_used{};
    Clock::duration keep_alive{};
    uint64_t loads = 0;
    std::atomic<double> loaded_share = 0;
    TokenCounts counts{};
    std::jthread loader{};
  };
  class Reading;

  Entry& entry(ModelId id);
  std::optional<Clock::time_point> expiry_of(const Entry& entry) const;
  uint64_t most_bytes_for(const ModelSettings& settings, const Footprint& footprint) const;
  void require_fit(const ModelInfo& info) const;
  std::shared_ptr<const ModelInfo> read_info(ModelId id, const std::function<void()>& check);
  void load(std::shared_ptr<const ModelInfo> info, Reservation memory, Progress progress);

  RegistryOptions options_;
  MemoryLimit& limit_;
  MemoryWaiters& waiters_;
  std::atomic<bool> is_stopping_ = false;
  mutable std::mutex mutex_;
  std::condition_variable changed_;
  std::deque<Entry> entries_;  // by id, and never removed
};

}  // namespace egang
