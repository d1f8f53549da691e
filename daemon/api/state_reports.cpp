#include "daemon/api/state_reports.hpp"

#include <fmt/chrono.h>
#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <utility>

#include "engine/formats/gguf_parts.hpp"
#include "shared/utilities/ordered_json.hpp"
#include "shared/utilities/utf8.hpp"

namespace egang {
namespace {

OrderedJson count_or_null(uint32_t count) {
  return count == 0 ? OrderedJson() : OrderedJson(count);
}

// The CPUs on which the open step has a worker, with their cores lent or not.
CpuSet cpus_at_work(const GangStatus& gang, bool lent) {
  CpuSet cpus;
  for (const SeatTrace& seat : gang.working) {
    if (seat.cpu && (seat.tenure == Tenure::kLent) == lent) {
      cpus.set(*seat.cpu);
    }
  }
  return cpus;
}

class Exposition {
 public:
  using Sample = std::pair<std::string, uint64_t>;  // what follows the name, and the value

  void add(std::string_view name, std::string_view help, const std::vector<Sample>& samples) {
    describe(name, name.ends_with("_total") ? "counter" : "gauge", help);
    for (const auto& [labels, value] : samples) {
      text_ += fmt::format("egang_{}{} {}\n", name, labels, value);
    }
  }

  void add(std::string_view name, std::string_view help, uint64_t value) {
    add(name, help, std::vector{Sample("", value)});
  }

  void add_summary(std::string_view name, std::string_view help, double sum, uint64_t count) {
    describe(name, "summary", help);
    text_ += fmt::format("egang_{0}_sum {1}\negang_{0}_count {2}\n", name, sum, count);
  }

  const std::string& text() const { return text_; }

 private:
  void describe(std::string_view name, std::string_view type, std::string_view help) {
    text_ += fmt::format("# HELP egang_{0} {1}\n# TYPE egang_{0} {2}\n", name, help, type);
  }

  std::string text_;
};

using Counter = std::atomic<uint64_t> TokenCounts::*;

uint64_t total_of(Counter counter, std::span<const ModelStatus> models) {
  uint64_t sum = 0;
  for (const ModelStatus& model : models) {
    sum += (model.counts->*counter).load();
  }
  return sum;
}

uint64_t bytes_of(const ModelStatus& model) {
  if (model.state == ModelStatus::State::kUnloaded) {
    return 0;
  }
  const Footprint& footprint = model.summary->footprint;
  const std::optional<TowerInfo>& tower = footprint.tower.info;
  return footprint.header_bytes + footprint.loaded_bytes +
         (model.has_loaded_tower && tower ? tower->config.weight_bytes : 0);
}

size_t requests_for(const ModelStatus& model, const QueueStatus& queue) {
  const auto found = queue.requests_by_model.find(model.id);
  return found != queue.requests_by_model.end() ? found->second : 0;
}

const char* state_of(const ModelStatus& model) {
  return model.state == ModelStatus::State::kLoaded       ? "loaded"
         : model.state == ModelStatus::State::kLoading    ? "loading"
         : model.failure.empty() && !model.is_too_large() ? "unloaded"
                                                          : "failed";
}

// Null until its header has been read.
OrderedJson kind_of(const ModelStatus& model) {
  return !model.head()                   ? OrderedJson()
         : model.head() == Head::kVector ? OrderedJson("embedding")
         : model.head() == Head::kScore  ? OrderedJson("rerank")
                                         : OrderedJson("completion");
}

OrderedJson sees(const ModelStatus& model) {
  return model.summary ? OrderedJson(model.summary->footprint.tower.info.has_value())
                       : OrderedJson();
}

OrderedJson describe_model(const ModelStatus& model, const QueueStatus& queue) {
  const TokenCounts& counts = *model.counts;
  const size_t requests = requests_for(model, queue);
  OrderedJson object = {{"name", model.settings->name},
                        {"source", model.settings->absolute_source()},
                        {"state", state_of(model)},
                        {"kind", kind_of(model)},
                        {"configured", model.settings->origin == ModelOrigin::kConfigFile},
                        {"keep", model.settings->is_kept && !model.expires},
                        {"ctx", count_or_null(model.context)},
                        {"bytes", bytes_of(model)},
                        {"requests", requests},
                        {"loads", model.loads},
                        {"prefilled", counts.prefilled.load()},
                        {"prefill_total", counts.prefill_total.load()},
                        {"prefill_left", counts.prefill_left.load()},
                        {"sees", sees(model)},
                        {"picture_total", counts.picture_total.load()},
                        {"picture_left", counts.picture_left.load()},
                        {"generated", counts.generated.load()}};
  if (model.state == ModelStatus::State::kLoading) {
    object["loaded_percent"] = static_cast<int>(100 * model.loaded_share);
  }
  if (model.expires && requests == 0) {
    object["expires_in"] = std::max<int64_t>(
        std::chrono::ceil<std::chrono::seconds>(*model.expires - Clock::now()).count(), 0);
  }
  if (!model.failure.empty()) {
    object["error"] = model.failure;
  } else if (model.is_too_large()) {
    object["error"] = "it does not fit in memory.";
  }
  return object;
}

// What is not known until its header has been read is null.
OrderedJson describe_chosen(const ModelStatus* model) {
  OrderedJson object = {{"model", model != nullptr ? OrderedJson(model->settings->name) : nullptr},
                        {"state", model != nullptr ? OrderedJson(state_of(*model)) : nullptr}};
  for (const char* key : {"architecture", "chat_format", "chat_template", "sampling",
                          "recommended_sampling", "ctx", "draft"}) {
    object[key] = nullptr;
  }
  if (model != nullptr && model->summary && model->summary->can_chat) {
    const ModelSummary& summary = *model->summary;
    const std::optional<std::string>& draft = model->settings->draft_path;
    object.update({{"architecture", summary.footprint.config.architecture},
                   {"chat_format", text_or_null(summary.chat_format)},
                   {"chat_template", summary.has_chat_template},
                   {"sampling", summary.samples_as_recommended ? "model" : "plain"},
                   {"recommended_sampling", summary.recommended_sampling},
                   {"ctx", model->context},
                   {"draft", text_or_null(draft ? model_name_of(*draft) : "")}});
  }
  return object;
}

const ModelStatus* first_for_chat(std::span<const ModelStatus> models) {
  auto found = std::ranges::find_if(
      models, [](const ModelStatus& model) { return model.is_listed && model.may_chat(); });
  found = found != models.end() ? found : std::ranges::find_if(models, &ModelStatus::is_listed);
  return found != models.end() ? &*found : nullptr;
}

// As Prometheus escapes a label's value.
std::string model_label(const ModelStatus& model) {
  std::string value;
  for (const char byte : repaired_utf8(model.settings->name)) {
    value += byte == '\n'                  ? "\\n"
             : byte == '"' || byte == '\\' ? std::string{'\\', byte}
                                           : std::string{byte};
  }
  return fmt::format(R"(model="{}")", value);
}

void add_models(Exposition& page, std::span<const ModelStatus> models, const QueueStatus& queue) {
  std::vector<Exposition::Sample> loaded;
  std::vector<Exposition::Sample> bytes;
  std::vector<Exposition::Sample> loads;
  std::vector<Exposition::Sample> requests;
  std::vector<Exposition::Sample> tokens;
  for (const ModelStatus& model : models) {
    if (!model.is_listed) {
      continue;
    }
    const std::string label = model_label(model);
    const std::string labels = "{" + label + "}";
    loaded.emplace_back(labels, model.state == ModelStatus::State::kLoaded);
    bytes.emplace_back(labels, bytes_of(model));
    loads.emplace_back(labels, model.loads);
    requests.emplace_back(labels, requests_for(model, queue));
    tokens.emplace_back("{" + label + R"(,kind="prefilled"})", model.counts->prefilled.load());
    tokens.emplace_back("{" + label + R"(,kind="generated"})", model.counts->generated.load());
  }
  page.add("model_loaded", "1 while the model is loaded.", loaded);
  page.add("model_bytes", "Memory for the model's weights and workspace.", bytes);
  page.add("model_loads_total", "How often the model has been loaded.", loads);
  page.add("model_requests", "The model's requests that run or wait.", requests);
  page.add("model_tokens_total", "Tokens that have been through the model.", tokens);
}

void add_memory(Exposition& page, const MemoryStatus& memory) {
  std::vector<Exposition::Sample> uses;
  uses.reserve(memory.by_use.size());
  for (size_t use = 0; use < memory.by_use.size(); ++use) {
    uses.emplace_back(fmt::format(R"({{use="{}"}})", kMemoryUseNames[use]), memory.by_use[use]);
  }
  page.add("memory_bytes", "Memory that is reserved in the budget.", uses);
  page.add("memory_limit_bytes", "The budget.", memory.limit);
  page.add("requests_waiting_for_memory", "Running requests that lack memory.", memory.waiting);
  page.add("pauses_total", "How often a request has lost its state for want of memory.",
           memory.pauses);
  page.add("prefix_cache_bytes", "Memory that the prefix cache holds.", memory.cache_bytes);
  page.add("disk_cache_bytes", "The size of the disk cache.", memory.disk_cache_bytes.value_or(0));
}

}  // namespace

OrderedJson status_json(Engine& engine, const QueueStatus& queue, std::optional<ModelId> chosen) {
  const GangStatus gang = engine.gang_status();
  const MemoryStatus memory = engine.memory_status();
  const std::vector<ModelStatus> models = engine.registry().list();
  OrderedJson described = OrderedJson::array();
  for (const ModelStatus& model : models) {
    if (model.is_listed) {
      described.push_back(describe_model(model, queue));
    }
  }
  OrderedJson status = describe_chosen(chosen ? &models[*chosen] : first_for_chat(models));
  status.update(
      {{"isa", isa_name(engine.isa())},
       {"speculate", engine.options().speculates ? "auto" : "off"},
       {"threads", gang.threads},
       {"width", gang.working.size()},
       {"prefill_width", count_or_null(gang.prefill_width)},
       {"decode_width", count_or_null(gang.decode_width)},
       {"lend", gang.lend},
       {"lend_reason", gang.reason},
       {"cpu_quota", gang.cpu_quota ? OrderedJson(*gang.cpu_quota) : OrderedJson()},
       {"quota_limited", gang.quota_limited},
       {"reserved_cpus", format_cpu_list(gang.reserved)},
       {"lent_cpus", format_cpu_list(cpus_at_work(gang, true))},
       {"helper_cpus", format_cpu_list(cpus_at_work(gang, false))},
       {"return_ns", gang.return_time ? OrderedJson(gang.return_time->count()) : OrderedJson()},
       {"active", queue.running > 0},
       {"running", queue.running},
       {"queued", queue.waiting},
       {"completed", queue.completed},
       {"cancelled", queue.cancelled},
       {"timed_out", queue.timed_out},
       {"refused", queue.refused},
       {"failed", queue.failed},
       {"prefilled", total_of(&TokenCounts::prefilled, models)},
       {"prefill_left", queue.running > 0 ? total_of(&TokenCounts::prefill_left, models) : 0},
       {"generated", total_of(&TokenCounts::generated, models)},
       {"drafted", total_of(&TokenCounts::drafted, models)},
       {"accepted", total_of(&TokenCounts::accepted, models)},
       {"cache_bytes", memory.cache_bytes},
       {"disk_cache_bytes",
        memory.disk_cache_bytes ? OrderedJson(*memory.disk_cache_bytes) : OrderedJson()},
       {"memory_bytes", memory.used},
       {"memory_limit", memory.limit},
       {"waiting_for_memory", memory.waiting},
       {"pauses", memory.pauses},
       {"pid", ::getpid()},
       {"models", std::move(described)}});
  return status;
}

std::string prometheus_text(Engine& engine, const QueueStatus& queue) {
  const GangStatus gang = engine.gang_status();
  const std::vector<ModelStatus> models = engine.registry().list();
  Exposition page;
  page.add("requests_total", "Requests that have ended.",
           {{R"({outcome="completed"})", queue.completed},
            {R"({outcome="cancelled"})", queue.cancelled},
            {R"({outcome="timed_out"})", queue.timed_out},
            {R"({outcome="refused"})", queue.refused},
            {R"({outcome="failed"})", queue.failed}});
  page.add("tokens_total", "Tokens of prompts and of answers.",
           {{R"({kind="prefilled"})", total_of(&TokenCounts::prefilled, models)},
            {R"({kind="cached"})", queue.cached_tokens},
            {R"({kind="generated"})", total_of(&TokenCounts::generated, models)}});
  page.add("drafted_tokens_total", "Draft tokens that were run.",
           total_of(&TokenCounts::drafted, models));
  page.add("accepted_tokens_total", "Draft tokens that were right.",
           total_of(&TokenCounts::accepted, models));
  page.add("requests_running", "Requests that have left the queue.", queue.running);
  page.add("requests_queued", "Requests that wait for a place in the batch.", queue.waiting);
  page.add_summary("queue_wait_seconds", "Time in the queue.", queue.waited_seconds, queue.begun);
  add_memory(page, engine.memory_status());
  add_models(page, models, queue);
  page.add("workers", "Workers of the open step.", gang.working.size());
  page.add("cores_lent", "Lent cores of the open step.", cpus_at_work(gang, true).count());
  page.add(
      "width", "The width controller's last choice.",
      {{R"({phase="prefill"})", gang.prefill_width}, {R"({phase="decode"})", gang.decode_width}});
  page.add("quota_limited", "1 while a cgroup's CPU quota holds the gang back.",
           gang.quota_limited ? 1 : 0);
  page.add("lender", "1 for the lender that the next job would use.",
           {{R"({name="scx"})", gang.lend == "scx"},
            {R"({name="nice"})", gang.lend == "nice"},
            {R"({name="rt"})", gang.lend == "rt"},
            {R"({name="none"})", gang.lend == "none"}});
  return page.text();
}

OrderedJson openai_model(const ModelStatus& model, std::time_t created) {
  const OrderedJson context = count_or_null(model.context);
  const uint32_t trained = model.summary ? model.summary->footprint.config.trained_context : 0;
  // Each client looks for the context under another name.
  return {{"id", model.settings->name},
          {"object", "model"},
          {"created", created},
          {"owned_by", "egang"},
          {"kind", kind_of(model)},
          {"sees", sees(model)},
          {"context_length", context},
          {"max_model_len", context},
          {"meta", {{"n_ctx", context}, {"n_ctx_train", count_or_null(trained)}}}};
}

OrderedJson anthropic_model(const ModelStatus& model, std::time_t created) {
  return {{"type", "model"},
          {"id", model.settings->name},
          {"display_name", model.settings->name},
          {"created_at", fmt::format("{:%FT%TZ}", fmt::gmtime(created))},
          {"lifecycle", "active"},
          {"max_input_tokens", count_or_null(model.context)},
          {"max_tokens", count_or_null(model.context)}};
}

}  // namespace egang
