// Ollama's routes that run models or describe them.
#include <fmt/core.h>

#include "daemon/api/api.hpp"
#include "daemon/api/ollama/ollama.hpp"

namespace egang {
namespace {

bool is_blank(const OrderedJson& value) {
  return value.is_null() || value == "" || value == OrderedJson::array();
}

}  // namespace

// Older clients send `name`, and those in Go send both, of which one is empty.
std::string Api::ollama_model_in(Fields& fields) {
  const char* key =
      is_blank(fields.peek("model")) && !is_blank(fields.peek("name")) ? "name" : "model";
  if (is_blank(fields.peek(key))) {
    refuse_field("model", "is required", "missing_required_parameter");
  }
  std::string name = fields.take_string(key);
  fields.ignore({"name"});
  fields.set("model", name);
  return name;
}

// With `runs` false, the model may be of any kind.
std::shared_ptr<const ModelInfo> Api::ollama_acquire(Call& call, Fields& fields, Need need,
                                                     bool runs) {
  const std::string name = ollama_model_in(fields);
  const std::optional<Clock::duration> keep_alive = read_keep_alive(fields);
  std::shared_ptr<const ModelInfo> model =
      runs ? acquire_to_run(call, fields, need) : acquire(call, name, need);
  if (keep_alive) {
    engine_.registry().keep_alive(model->id(), *keep_alive);
  }
  // A reply must not pass one model's answer off as another's.
  if (engine_.names().look_up(name) != model->id()) {
    fields.set("model", ollama_name(model->settings()));
  }
  return model;
}

// Returns "load" or "unload".
const char* Api::ollama_load_or_unload(Call& call, Fields& fields, Need need) {
  if (Fields copy({{"keep_alive", fields.peek("keep_alive")}}, "");
      read_keep_alive(copy) == Clock::duration()) {
    stop_model(call, engine_.names().find(ollama_model_in(fields)));
    return "unload";
  }
  load_model(call, ollama_acquire(call, fields, need, need == Need::kVectors));
  return "load";
}

std::unique_ptr<Reply> Api::ollama_chat(Call& call) {
  Fields fields = parse(call);
  if (is_blank(fields.peek("messages"))) {
    const char* reason = ollama_load_or_unload(call, fields, Need::kChat);
    return answer(call, ollama_empty_answer({fields.take_string("model"), true}, reason));
  }
  const auto model = ollama_acquire(call, fields, Need::kChat, true);
  return start_generating(call, std::move(fields), model, read_ollama_chat);
}

std::unique_ptr<Reply> Api::ollama_generate(Call& call) {
  Fields fields = parse(call);
  // With the cursor at the start of a file, there is only a suffix.
  if (is_blank(fields.peek("prompt")) && is_blank(fields.peek("suffix")) &&
      is_blank(fields.peek("images"))) {
    const char* reason = ollama_load_or_unload(call, fields, Need::kText);
    return answer(call, ollama_empty_answer({fields.take_string("model")}, reason));
  }
  fields.default_to("prompt", "");
  const auto model = ollama_acquire(call, fields, Need::kText, true);
  return start_generating(call, std::move(fields), model, read_ollama_generate);
}

std::unique_ptr<Reply> Api::ollama_embed(Call& call) {
  Fields fields = parse(call);
  if (is_blank(fields.peek("input"))) {
    ollama_load_or_unload(call, fields, Need::kVectors);
    return answer(call,
                  {{"model", fields.take_string("model")}, {"embeddings", OrderedJson::array()}});
  }
  const auto model = ollama_acquire(call, fields, Need::kVectors, true);
  return start_encoding(call, std::move(fields), model, read_ollama_embed);
}

std::unique_ptr<Reply> Api::ollama_embeddings(Call& call) {
  Fields fields = parse(call);
  if (is_blank(fields.peek("prompt"))) {
    ollama_load_or_unload(call, fields, Need::kVectors);
    return answer(call, {{"embedding", OrderedJson::array()}});
  }
  const auto model = ollama_acquire(call, fields, Need::kVectors, true);
  return start_encoding(call, std::move(fields), model, read_ollama_embeddings);
}

// NOLINTNEXTLINE(readability-convert-member-functions-to-static): it is in the table of routes.
std::unique_ptr<Reply> Api::ollama_version(Call& call) {
  return answer(call, {{"version", kOllamaVersion}});
}

std::unique_ptr<Reply> Api::ollama_tags(Call& call) {
  OrderedJson entries = OrderedJson::array();
  for (const ModelStatus& model : servable_models(call)) {
    entries.push_back(ollama_listed_model(model));
  }
  return answer(call, {{"models", std::move(entries)}});
}

std::unique_ptr<Reply> Api::ollama_ps(Call& call) {
  const QueueStatus queue = engine_.queue_status();
  OrderedJson entries = OrderedJson::array();
  for (const ModelStatus& model : engine_.registry().list()) {
    if (model.state != ModelStatus::State::kUnloaded) {
      entries.push_back(ollama_loaded_model(model, queue.requests_by_model.contains(model.id)));
    }
  }
  return answer(call, {{"models", std::move(entries)}});
}

std::unique_ptr<Reply> Api::ollama_show(Call& call) {
  Fields fields = parse(call);
  const ModelId id = engine_.names().find(ollama_model_in(fields));
  const auto check = call.preparation->checker();
  const std::shared_ptr<const ModelInfo> model = engine_.registry().inspect(id, check);
  call.record->model = model->name();
  const Reservation memory = engine_.memory_waiters().reserve(
      MemoryUse::kRequests, model->footprint().header_bytes, check);
  OrderedJson shown;
  call.preparation->compute(true, [&] { shown = ollama_shown_model(*model); });
  call.is_large = true;
  return answer(call, shown);
}

// NOLINTNEXTLINE(readability-convert-member-functions-to-static): it is in the table of routes.
std::unique_ptr<Reply> Api::ollama_create(Call& /*call*/) {
  throw ApiError(501, kCannotCreate);
}

}  // namespace egang
