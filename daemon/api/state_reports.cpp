#include "daemon/api/state_reports.hpp"

#include <fmt/chrono.h>
#include <fmt/core.h>
#include <unistd.h>

#include <initializer_list>
#include <utility>

#include "shared/utilities/ordered_json.hpp"

namespace egang {
namespace {

OrderedJson count_or_null(uint32_t count) {
  return count == 0 ? OrderedJson() : OrderedJson(count);
}

// The CPUs on which the open token has a worker, with their cores lent or not.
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

  void add(std::string_view name, std::string_view help, std::initializer_list<Sample> samples) {
    describe(name, name.ends_with("_total") ? "counter" : "gauge", help);
    for (const auto& [labels, value] : samples) {
      text_ += fmt::format("egang_{}{} {}\n", name, labels, value);
    }
  }

  void add(std::string_view name, std::string_view help, uint64_t value) {
    add(name, help, {Sample("", value)});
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

}  // namespace

std::string status_json(const ModelInfo& model, const Generator& generator,
                        const QueueStatus& queue) {
  const GangStatus gang = generator.status();
  const ChatFormat* chat = model.chat_format();
  return json_text(
      {{"model", model.name()},
       {"architecture", model.model().config().architecture},
       {"chat_format", text_or_null(chat != nullptr ? chat->name() : "")},
       {"chat_template", model.has_chat_template()},
       {"sampling", model.options().samples_as_recommended ? "model" : "plain"},
       {"recommended_sampling", model.recommended_sampling()},
       {"ctx", model.context()},
       {"isa", isa_name(model.model().isa())},
       {"speculate", generator.options().speculates ? "auto" : "off"},
       {"draft", text_or_null(model.draft() != nullptr ? model.draft()->name() : "")},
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
       {"active", queue.running},
       {"running", queue.batch},
       {"queued", queue.waiting},
       {"completed", queue.completed},
       {"cancelled", queue.cancelled},
       {"timed_out", queue.timed_out},
       {"refused", queue.refused},
       {"failed", queue.failed},
       {"prefilled", generator.counts().prefilled.load()},
       {"prefill_left", queue.running ? generator.counts().prefill_left.load() : 0},
       {"generated", generator.counts().generated.load()},
       {"drafted", generator.counts().drafted.load()},
       {"accepted", generator.counts().accepted.load()},
       {"cache_bytes", generator.cache_bytes()},
       {"pid", ::getpid()}});
}

std::string prometheus_text(const Generator& generator, const QueueStatus& queue) {
  const GangStatus gang = generator.status();
  Exposition page;
  page.add("requests_total", "Requests that have ended.",
           {{R"({outcome="completed"})", queue.completed},
            {R"({outcome="cancelled"})", queue.cancelled},
            {R"({outcome="timed_out"})", queue.timed_out},
            {R"({outcome="refused"})", queue.refused},
            {R"({outcome="failed"})", queue.failed}});
  page.add("tokens_total", "Tokens of prompts and of answers.",
           {{R"({kind="prefilled"})", generator.counts().prefilled.load()},
            {R"({kind="cached"})", queue.cached_tokens},
            {R"({kind="generated"})", generator.counts().generated.load()}});
  page.add("drafted_tokens_total", "Draft tokens that were run.",
           generator.counts().drafted.load());
  page.add("accepted_tokens_total", "Draft tokens that were right.",
           generator.counts().accepted.load());
  page.add("requests_running", "Requests in the batch.", queue.batch);
  page.add("requests_queued", "Requests that wait for a place in the batch.", queue.waiting);
  page.add_summary("queue_wait_seconds", "Time in the queue.", queue.waited_seconds, queue.begun);
  page.add("prefix_cache_bytes", "Memory that the prefix cache holds.", generator.cache_bytes());
  page.add("workers", "Workers of the open token.", gang.working.size());
  page.add("cores_lent", "Lent cores of the open token.", cpus_at_work(gang, true).count());
  page.add(
      "width", "The width controller's last choice.",
      {{R"({phase="prefill"})", gang.prefill_width}, {R"({phase="decode"})", gang.decode_width}});
  page.add("quota_limited", "1 while a cgroup's CPU quota holds the gang back.",
           gang.quota_limited ? 1 : 0);
  page.add("lender", "1 for the lender that the next generation would use.",
           {{R"({name="scx"})", gang.lend == "scx"},
            {R"({name="nice"})", gang.lend == "nice"},
            {R"({name="rt"})", gang.lend == "rt"},
            {R"({name="none"})", gang.lend == "none"}});
  return page.text();
}

OrderedJson openai_model(const ModelInfo& model, std::time_t created) {
  // Each client looks for the context under another name.
  return {{"id", model.name()},
          {"object", "model"},
          {"created", created},
          {"owned_by", "egang"},
          {"context_length", model.context()},
          {"max_model_len", model.context()},
          {"meta",
           {{"n_ctx", model.context()}, {"n_ctx_train", model.model().config().trained_context}}}};
}

OrderedJson anthropic_model(const ModelInfo& model, std::time_t created) {
  return {{"type", "model"},
          {"id", model.name()},
          {"display_name", model.name()},
          {"created_at", fmt::format("{:%FT%TZ}", fmt::gmtime(created))},
          {"lifecycle", "active"},
          {"max_input_tokens", model.context()},
          {"max_tokens", model.context()}};
}

}  // namespace egang
