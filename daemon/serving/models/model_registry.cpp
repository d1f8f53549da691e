#include "daemon/serving/models/model_registry.hpp"

#include <malloc.h>

#include <algorithm>
#include <filesystem>
#include <utility>

#include "engine/formats/gguf_parts.hpp"

namespace egang {
namespace {

// The size of the vocabulary is not known until the header has been read. The margin covers a
// larger one.
constexpr uint64_t kMostBytesToReadHeader = uint64_t{48} << 20;

uint64_t bytes_to_read_header(const ModelSettings& settings) {
  std::error_code absent;
  return std::min(kMostBytesToReadHeader, std::filesystem::file_size(settings.path, absent) / 8);
}

ModelSummary summary_of(const ModelInfo& info) {
  const ChatFormat* chat = info.chat_format();
  return {.footprint = info.footprint(),
          .file = info.file(),
          .can_chat = chat != nullptr,
          .chat_format = chat != nullptr ? std::string(chat->name()) : "",
          .has_chat_template = info.has_chat_template(),
          .samples_as_recommended = info.samples_as_recommended(),
          .recommended_sampling = info.recommended_sampling()};
}

uint64_t total_bytes(const Footprint& footprint) {
  return footprint.header_bytes + footprint.loaded_bytes;
}

}  // namespace

// One thread at a time reads a model's header, so requests that come together share the work.
class ModelRegistry::Reading {
 public:
  Reading(ModelRegistry& registry, ModelId id, const std::function<void()>& check)
      : registry_(registry), entry_(registry.entry(id)) {
    std::unique_lock lock(registry_.mutex_);
    while (!registry_.changed_.wait_for(lock, std::chrono::milliseconds(20),
                                        [this] { return !entry_.is_reading; })) {
      lock.unlock();
      check();
      lock.lock();
    }
    entry_.is_reading = true;
  }
  Reading(const Reading&) = delete;
  Reading& operator=(const Reading&) = delete;

  ~Reading() {
    const std::scoped_lock lock(registry_.mutex_);
    entry_.is_reading = false;
    registry_.changed_.notify_all();
  }

 private:
  ModelRegistry& registry_;
  Entry& entry_;
};

ModelRegistry::ModelRegistry(RegistryOptions options, MemoryLimit& limit, MemoryWaiters& waiters)
    : options_(std::move(options)), limit_(limit), waiters_(waiters) {}

ModelRegistry::~ModelRegistry() {
  stop();
  for (Entry& entry : entries_) {
    entry.loader = {};
  }
}

ModelRegistry::Entry& ModelRegistry::entry(ModelId id) {
  const std::scoped_lock lock(mutex_);
  return entries_[id];
}

ModelId ModelRegistry::add(ModelSettings settings) {
  const std::scoped_lock lock(mutex_);
  Entry& added = entries_.emplace_back();
  added.failure = settings.problem;
  added.settings = std::make_shared<ModelSettings>(std::move(settings));
  return entries_.size() - 1;
}

void ModelRegistry::set_listed(ModelId id, bool is_listed) {
  const std::scoped_lock lock(mutex_);
  entries_[id].is_listed = is_listed;
}

std::optional<Clock::time_point> ModelRegistry::expiry_of(const Entry& entry) const {
  if (!entry.held_info || entry.is_loading || (entry.settings->is_kept && !entry.is_stopped)) {
    return std::nullopt;
  }
  // A header that was only just read is about to be used.
  const Clock::duration least = std::chrono::seconds(entry.loaded ? 0 : 1);
  return entry.last_used + (entry.is_stopped ? Clock::duration()
                                             : std::max<Clock::duration>(entry.keep_alive, least));
}

std::vector<ModelStatus> ModelRegistry::list() const {
  using State = ModelStatus::State;
  const std::scoped_lock lock(mutex_);
  std::vector<ModelStatus> all;
  for (const Entry& entry : entries_) {
    const Footprint* footprint = entry.summary ? &entry.summary->footprint : nullptr;
    all.push_back({.id = static_cast<ModelId>(all.size()),
                   .settings = entry.settings,
                   .summary = entry.summary,
                   .is_listed = entry.is_listed,
                   .state = entry.loaded       ? State::kLoaded
                            : entry.is_loading ? State::kLoading
                                               : State::kUnloaded,
                   .has_loaded_tower =
                       entry.loaded && entry.loaded->tower().state() == TowerSlot::State::kLoaded,
                   .loaded_share = entry.loaded_share,
                   .context = footprint == nullptr
                                  ? 0
                                  : std::min(footprint->wanted_context,
                                             footprint->context_within(
                                                 most_bytes_for(*entry.settings, *footprint))),
                   .expires = entry.loaded ? expiry_of(entry) : std::nullopt,
                   .keep_alive = entry.keep_alive,
                   .loads = entry.loads,
                   .failure = entry.failure,
                   .counts = &entry.counts});
  }
  return all;
}

// Every other model that is not kept can be unloaded for this one.
uint64_t ModelRegistry::most_bytes_for(const ModelSettings& settings,
                                       const Footprint& footprint) const {
  const uint64_t all = limit_.ceiling() + (settings.is_kept ? total_bytes(footprint) : 0);
  return all - std::min(all, waiters_.fixed_bytes() + limit_.allowance_for_requests());
}

void ModelRegistry::require_fit(const ModelInfo& info) const {
  constexpr uint32_t kLeastContext = 2;
  const Footprint& footprint = info.footprint();
  limit_.refresh();
  if (info.context_in_memory() < std::min(kLeastContext, footprint.config.trained_context)) {
    const bool has_kept_others =
        waiters_.fixed_bytes() > limit_.budget().used(MemoryUse::kProgram) +
                                     (info.settings().is_kept ? total_bytes(footprint) : 0);
    throw OutOfMemory(
        true,
        Error("{} does not fit in memory: it needs {} MiB, and {} MiB are available{}. Use a "
              "smaller model or quantization, end other programs, or raise --memory or the "
              "cgroup's memory limit.",
              info.name(),
              divide_up(total_bytes(footprint) + footprint.config.state.bytes_for(kLeastContext),
                        1 << 20),
              most_bytes_for(info.settings(), footprint) >> 20,
              has_kept_others ? " beside the room for the models that are kept" : ""));
  }
}

std::shared_ptr<const ModelInfo> ModelRegistry::read_info(ModelId id,
                                                          const std::function<void()>& check) {
  Entry& own = entry(id);
  ModelSettings settings = *list()[id].settings;
  try {
    if (settings.origin == ModelOrigin::kStore || !settings.problem.empty()) {
      options_.locate(settings);
    }
    const Reservation memory =
        waiters_.reserve(MemoryUse::kModels, bytes_to_read_header(settings), check);
    const GgufFile file(settings.path);
    const Footprint footprint = read_footprint(file, settings, options_.load);
    auto info = std::make_shared<const ModelInfo>(
        file, settings,
        ModelPlacement{.id = id,
                       .load = options_.load,
                       .most_bytes = [=, this] { return most_bytes_for(settings, footprint); },
                       .budget = &limit_.budget()});
    const std::scoped_lock lock(mutex_);
    own.summary = std::make_shared<ModelSummary>(summary_of(*info));
    own.info = info;
    own.failure.clear();
    return info;
  } catch (const Error& error) {
    // A kept model's failure at the start ends the daemon, with this error.
    if (!settings.is_kept || list()[id].loads > 0) {
      options_.log(fmt::format("cannot read {}: {}", settings.name, error.what()));
    }
    const std::scoped_lock lock(mutex_);
    own.failure = error.what();
    throw;
  }
}

std::shared_ptr<const ModelInfo> ModelRegistry::acquire(ModelId id,
                                                        const std::function<void()>& check) {
  const Reading reading(*this, id, check);
  Entry& own = entry(id);
  std::unique_lock lock(mutex_);
  std::shared_ptr<const ModelInfo> info = own.info.lock();
  const bool is_new = !own.held_info;
  if (!info) {
    lock.unlock();
    info = read_info(id, check);
    ::malloc_trim(0);
    lock.lock();
  }
  if (!own.settings->is_kept || own.loads > 0) {
    require_fit(*info);
  }
  own.held_info = info;
  own.last_used = Clock::now();
  own.keep_alive = is_new ? options_.keep_alive : own.keep_alive;
  own.is_stopped = false;
  lock.unlock();
  if (is_new) {
    options_.on_change();
  }
  return info;
}

std::shared_ptr<const ModelInfo> ModelRegistry::inspect(ModelId id,
                                                        const std::function<void()>& check) {
  const Reading reading(*this, id, check);
  std::unique_lock lock(mutex_);
  const std::shared_ptr<const ModelInfo> info = entries_[id].info.lock();
  lock.unlock();
  return info ? info : read_info(id, check);
}

void ModelRegistry::summarize(ModelId id, const std::function<void()>& check) {
  const Reading reading(*this, id, check);
  const ModelStatus status = list()[id];
  if (status.summary || status.settings->path.empty()) {
    return;
  }
  const Reservation memory =
      waiters_.reserve(MemoryUse::kModels, bytes_to_read_header(*status.settings), check);
  try {
    const GgufFile file(status.settings->path);
    auto summary = std::make_shared<ModelSummary>(ModelSummary{
        read_footprint(file, *status.settings, options_.load), FileFacts(GgufParts(file))});
    const std::scoped_lock lock(mutex_);
    entries_[id].summary = std::move(summary);
    entries_[id].failure.clear();
  } catch (const Error& error) {
    const std::scoped_lock lock(mutex_);
    entries_[id].failure = error.what();
  }
  ::malloc_trim(0);
}

void ModelRegistry::load_kept(const Progress& progress) {
  std::vector<std::shared_ptr<const ModelInfo>> kept;
  for (const ModelStatus& status : list()) {
    if (status.settings->is_kept) {
      kept.push_back(acquire(status.id, [] {}));
      waiters_.set_fixed_bytes(waiters_.fixed_bytes() + total_bytes(kept.back()->footprint()));
      require_fit(*kept.back());
    } else if (status.settings->origin == ModelOrigin::kConfigFile) {
      summarize(status.id, [] {});
    }
  }
  for (const std::shared_ptr<const ModelInfo>& info : kept) {
    require_fit(*info);
  }
  for (const std::shared_ptr<const ModelInfo>& info : kept) {
    Reservation memory(&limit_.budget(), MemoryUse::kModels);
    memory.resize(info->footprint().loaded_bytes);
    begin_load(info, std::move(memory), kept.size() == 1 ? progress : Progress());
  }
}

bool ModelRegistry::is_starting() const {
  const std::scoped_lock lock(mutex_);
  return std::ranges::any_of(entries_, [](const Entry& entry) {
    return entry.settings->is_kept && entry.is_loading && entry.loads == 0;
  });
}

void ModelRegistry::await_kept() {
  std::unique_lock lock(mutex_);
  for (size_t id = 0; id < entries_.size(); ++id) {
    const Entry& own = entries_[id];
    changed_.wait(lock, [&] { return !own.settings->is_kept || !own.is_loading; });
    if (own.settings->is_kept && own.loads == 0 && !is_stopping_) {
      throw Error("{}", own.load_failure);
    }
  }
}

void ModelRegistry::keep_alive(ModelId id, Clock::duration time) {
  {
    const std::scoped_lock lock(mutex_);
    entries_[id].keep_alive = time;
  }
  options_.on_change();
}

void ModelRegistry::expire(ModelId id) {
  {
    const std::scoped_lock lock(mutex_);
    entries_[id].is_stopped = true;
  }
  options_.on_change();
}

bool ModelRegistry::is_stopped(ModelId id) const {
  const std::scoped_lock lock(mutex_);
  return entries_[id].is_stopped;
}

std::vector<std::pair<ModelId, std::string>> ModelRegistry::collect_loads() {
  const std::scoped_lock lock(mutex_);
  std::vector<std::pair<ModelId, std::string>> failures;
  for (ModelId id = 0; id < entries_.size(); ++id) {
    if (Entry& own = entries_[id]; std::exchange(own.is_uncollected, false) && !own.loaded) {
      failures.emplace_back(id, own.load_failure);
    }
  }
  return failures;
}

LoadedModel* ModelRegistry::loaded(ModelId id) const {
  const std::scoped_lock lock(mutex_);
  return entries_[id].is_uncollected ? nullptr : entries_[id].loaded.get();
}

bool ModelRegistry::is_loading(ModelId id) const {
  const std::scoped_lock lock(mutex_);
  return entries_[id].is_loading || entries_[id].is_uncollected;
}

void ModelRegistry::begin_load(std::shared_ptr<const ModelInfo> info, Reservation memory,
                               const Progress& progress) {
  Entry& own = entry(info->id());
  own.loader = {};
  const std::scoped_lock lock(mutex_);
  own.loader = std::jthread([this, info, memory = std::move(memory), progress]() mutable {
    load(std::move(info), std::move(memory), progress);
  });
  own.is_loading = true;
  own.loaded_share = 0;
}

void ModelRegistry::load(std::shared_ptr<const ModelInfo> info, Reservation memory,
                         Progress progress) {
  const Clock::time_point start = Clock::now();
  Entry& own = entry(info->id());
  std::unique_ptr<LoadedModel> model;
  std::string failure;
  try {
    model =
        std::make_unique<LoadedModel>(info, std::move(memory), [&](uint64_t done, uint64_t total) {
          if (is_stopping_) {
            throw Error("the daemon is stopping.");
          }
          own.loaded_share = static_cast<double>(done) / std::max<double>(total, 1);
          if (progress) {
            progress(done, total);
          }
        });
  } catch (const std::exception& error) {
    failure = error.what();
  }
  progress = {};
  ::malloc_trim(0);
  if (model) {
    options_.log(fmt::format(
        "loaded {} in {:.2f} s: {} MiB, a context of {} tokens{}", info->name(),
        std::chrono::duration<double>(Clock::now() - start).count(),
        total_bytes(info->footprint()) >> 20, info->context(),
        info->context() < info->footprint().wanted_context ? ", which is all that the memory holds"
                                                           : ""));
  } else if (!info->settings().is_kept || own.loads > 0) {
    options_.log(fmt::format("cannot load {}: {}", info->name(), failure));
  }
  {
    const std::scoped_lock lock(mutex_);
    own.is_loading = false;
    own.is_uncollected = true;
    own.failure = failure;
    own.load_failure = failure;
    own.loads += model ? 1 : 0;
    own.last_used = Clock::now();
    // After a failure, the next request reads the header again.
    own.held_info = model ? info : nullptr;
    own.info = own.held_info;
    own.loaded = std::move(model);
    changed_.notify_all();
  }
  options_.on_change();
}

void ModelRegistry::begin_tower_load(LoadedModel& model, Reservation memory) const {
  model.tower().begin_load(model.info(), std::move(memory), [this](const std::string& line) {
    options_.log(line);
    options_.on_change();
  });
}

void ModelRegistry::unload_tower(LoadedModel& model) const {
  model.tower().clear();
  options_.log(
      fmt::format("unloaded the vision tower of {}: memory is short", model.info().name()));
}

void ModelRegistry::unload(ModelId id, std::string_view reason) {
  Entry& own = entry(id);
  std::unique_lock lock(mutex_);
  std::unique_ptr<LoadedModel> model = std::move(own.loaded);
  std::shared_ptr<const ModelInfo> info = std::move(own.held_info);
  const std::string why(std::exchange(own.is_stopped, false) ? "it was stopped" : reason);
  lock.unlock();
  if (model) {
    options_.log(fmt::format("unloaded {}: {}", model->info().name(), why));
  }
  model.reset();
  info.reset();
  ::malloc_trim(0);
}

void ModelRegistry::note_use(ModelId id) {
  const std::scoped_lock lock(mutex_);
  entries_[id].last_used = Clock::now();
}

TokenCounts& ModelRegistry::counts(ModelId id) {
  return entry(id).counts;
}

std::vector<ResidentModel> ModelRegistry::residents(bool expired) const {
  const std::scoped_lock lock(mutex_);
  std::vector<ResidentModel> models;
  for (ModelId id = 0; id < entries_.size(); ++id) {
    const Entry& own = entries_[id];
    const std::optional<Clock::time_point> expiry = expiry_of(own);
    if (own.held_info && !own.is_loading && !own.is_uncollected &&
        (!expired || (expiry && *expiry <= Clock::now()))) {
      models.push_back({.id = id, .is_kept = !expiry, .last_used = own.last_used});
    }
  }
  return models;
}

}  // namespace egang
