// The routes that tell of the daemon's state, or change it.
#include <thread>

#include "daemon/api/api.hpp"
#include "daemon/api/cpu_activity.hpp"
#include "daemon/api/paths.hpp"
#include "daemon/api/state_reports.hpp"

namespace egang {
namespace {

constexpr std::chrono::milliseconds kLookAgain{10};

}  // namespace

std::vector<ModelStatus> Api::servable_models(const Call& call) {
  engine_.names().rescan();
  std::vector<ModelStatus> servable;
  for (const ModelStatus& listed : engine_.registry().list()) {
    if (listed.is_listed) {
      engine_.registry().summarize(listed.id, call.preparation->checker());
      const ModelStatus model = engine_.registry().list()[listed.id];
      if (!model.is_too_large() && (model.summary || model.failure.empty())) {
        servable.push_back(model);
      }
    }
  }
  return servable;
}

std::unique_ptr<Reply> Api::models(Call& call) {
  const std::string name = name_in_path(call.http.path);
  std::vector<ModelStatus> chosen;
  if (name.empty()) {
    chosen = servable_models(call);
  } else {
    const ModelId id = engine_.names().find(name);
    engine_.registry().summarize(id, call.preparation->checker());
    chosen = {engine_.registry().list()[id]};
  }
  OrderedJson entries = OrderedJson::array();
  for (const ModelStatus& model : chosen) {
    entries.push_back(call.http.wants_anthropics ? anthropic_model(model, started_)
                                                 : openai_model(model, started_));
  }
  OrderedJson list = {{"object", "list"}};
  if (call.http.wants_anthropics) {
    list = {{"has_more", false},
            {"first_id", entries.empty() ? OrderedJson() : entries.front()["id"]},
            {"last_id", entries.empty() ? OrderedJson() : entries.back()["id"]}};
  }
  list["data"] = entries;
  return answer(call, name.empty() ? list : entries.at(0));
}

// A request of one token waits for memory and for the load as any other would.
void Api::load_model(const Call& call, const std::shared_ptr<const ModelInfo>& model) {
  if (engine_.registry().list()[model->id()].state == ModelStatus::State::kLoaded) {
    return;
  }
  Request request{.cache = {.enabled = false}};
  if (model->config().is_encoder()) {
    request.task = EncodeTask{.inputs = {{.tokens = {0}}}, .outputs = 1, .longest = 1, .tokens = 1};
  } else {
    request.prompt = {0};
  }
  apply_policy(call, request);
  const std::shared_ptr<Generation> generation = context_for(call, model).submit({request}).front();
  try {
    for (; generation->result() == nullptr; std::this_thread::sleep_for(kLookAgain)) {
      call.preparation->check();
    }
  } catch (const PreparationStopped&) {
    generation->cancel();
    throw;
  }
  if (const std::optional<ApiError> error = error_of(*generation)) {
    throw ApiError(*error);
  }
}

// It returns true once the model is unloaded, or false if requests still need it.
bool Api::stop_model(const Call& call, ModelId id) {
  ModelRegistry& registry = engine_.registry();
  const ModelStatus before = registry.list()[id];
  call.record->model = before.settings->name;
  if (before.settings->is_kept && !is_owner(call)) {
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
  return is_gone();
}

std::unique_ptr<Reply> Api::unload(Call& call) {
  Fields fields = parse(call);
  const ModelId id = engine_.names().find(fields.take_string("model"));
  fields.refuse_the_rest();
  const bool is_gone = stop_model(call, id);
  return answer(call, {{"model", call.record->model}, {"unloaded", is_gone}});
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
  return answer(call, status_json(engine_, queue_status(), chosen));
}

// The CPUs are watched only while somebody asks, so an idle daemon still never wakes.
std::unique_ptr<Reply> Api::activity(Call& call) {
  OrderedJson reply = watch_cpus(engine_, [&] {
    call.preparation->check();
    // An open page must not hold the daemon's exit up.
    if (engine_.is_draining()) {
      throw ApiError(503, "the daemon is stopping.");
    }
  });
  reply["status"] = status_json(engine_, queue_status(), std::nullopt);
  return answer(call, reply);
}

std::unique_ptr<Reply> Api::metrics(Call& /*call*/) {
  return ready({.content_type = "text/plain; version=0.0.4; charset=utf-8",
                .body = prometheus_text(engine_, queue_status())});
}

}  // namespace egang
