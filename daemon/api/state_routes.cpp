// The routes that tell of the daemon's state, or change it.
#include <unistd.h>

#include <thread>

#include "daemon/api/api.hpp"
#include "daemon/api/paths.hpp"
#include "daemon/api/state_reports.hpp"

namespace egang {
namespace {

constexpr std::chrono::milliseconds kLookAgain{10};

}  // namespace

std::unique_ptr<Reply> Api::models(Call& call) {
  const std::string name = name_in_path(call.http.path);
  std::optional<ModelId> only;
  if (name.empty()) {
    engine_.names().rescan();
  } else {
    only = engine_.names().find(name);
  }
  OrderedJson entries = OrderedJson::array();
  for (const ModelStatus& listed : engine_.registry().list()) {
    if (listed.is_listed && only.value_or(listed.id) == listed.id) {
      engine_.registry().summarize(listed.id, call.preparation->checker());
      const ModelStatus model = engine_.registry().list()[listed.id];
      if (only || !(model.is_too_large() || (!model.summary && !model.failure.empty()))) {
        entries.push_back(call.http.wants_anthropics ? anthropic_model(model, started_)
                                                     : openai_model(model, started_));
      }
    }
  }
  OrderedJson list = {{"object", "list"}};
  if (call.http.wants_anthropics) {
    list = {{"has_more", false},
            {"first_id", entries.empty() ? OrderedJson() : entries.front()["id"]},
            {"last_id", entries.empty() ? OrderedJson() : entries.back()["id"]}};
  }
  list["data"] = entries;
  call.record->was_answered = true;
  return ready({.body = json_text(only ? entries.at(0) : list)});
}

// It returns once the model is unloaded, unless requests still need it.
std::unique_ptr<Reply> Api::unload(Call& call) {
  Fields fields = parse(call);
  const ModelId id = engine_.names().find(fields.take_string("model"));
  fields.refuse_the_rest();
  ModelRegistry& registry = engine_.registry();
  const ModelStatus before = registry.list()[id];
  call.record->model = before.settings->name;
  const bool is_owner = !call.http.caller
                            ? !call.http.over_tcp
                            : *call.http.caller == 0 || *call.http.caller == ::geteuid();
  if (before.settings->is_kept && !is_owner) {
    throw ApiError(403, fmt::format("{} is kept loaded, and only the daemon's user or root may "
                                    "stop it.",
                                    before.settings->name));
  }
  registry.expire(id);
  const auto is_gone = [&] {
    const ModelStatus now = registry.list()[id];
    return now.state == ModelStatus::State::kUnloaded || now.loads > before.loads;
  };
  while (!is_gone() && registry.is_stopped(id) &&
         !engine_.queue_status().requests_by_model.contains(id)) {
    call.preparation->check();
    std::this_thread::sleep_for(kLookAgain);
  }
  call.record->was_answered = true;
  return ready({.body = json_text({{"model", before.settings->name}, {"unloaded", is_gone()}})});
}

// While the models of the start are loading, it waits for them, as a request would.
std::unique_ptr<Reply> Api::health(Call& call) {
  while (call.preparation != nullptr && engine_.registry().is_starting()) {
    call.preparation->check();
    std::this_thread::sleep_for(kLookAgain);
  }
  if (engine_.is_draining()) {
    return ready({.status = 503, .body = R"({"status":"stopping"})"});
  }
  return ready({.body = R"({"status":"ok"})"});
}

QueueStatus Api::queue_status() {
  QueueStatus status = engine_.queue_status();
  status.refused += refused_;
  status.timed_out += timed_out_;
  status.failed += failed_;
  return status;
}

std::unique_ptr<Reply> Api::status(Call& call) {
  const std::string name = name_in_path(call.http.path);
  const std::optional<ModelId> chosen =
      name.empty() ? std::nullopt : std::optional(acquire(call, name, Need::kChat)->id());
  return ready({.body = status_json(engine_, queue_status(), chosen)});
}

std::unique_ptr<Reply> Api::metrics(Call& /*call*/) {
  return ready({.content_type = "text/plain; version=0.0.4; charset=utf-8",
                .body = prometheus_text(engine_, queue_status())});
}

}  // namespace egang
