// llama-server's route for completing code, as editors' plug-ins call it.
#include <utility>

#include "daemon/api/completions/completions.hpp"
#include "daemon/api/requests/sampling_fields.hpp"

namespace egang {
namespace {

class InfillWriter final : public AnswerWriter {
 public:
  explicit InfillWriter(std::vector<std::string> wanted) : wanted_(std::move(wanted)) {}

  OrderedJson whole(const Answers& answers) override {
    return last(answers, answers.all.front().joined(ReplyEvent::Kind::kText));
  }
  std::string delta(const Answers& /*answers*/, const Answer& /*answer*/,
                    const ReplyEvent& event) override {
    return data_event({{"content", event.text}, {"stop", false}});
  }
  std::string closing(const Answers& answers) override { return data_event(last(answers, "")); }

 private:
  static void add_timing(OrderedJson& timings, const std::string& phase, size_t tokens,
                         Clock::duration time, double speed) {
    timings[phase + "_n"] = tokens;
    timings[phase + "_ms"] = std::chrono::duration<double, std::milli>(time).count();
    timings[phase + "_per_token_ms"] = speed > 0 ? 1000 / speed : 0;
    timings[phase + "_per_second"] = speed;
  }

  OrderedJson last(const Answers& answers, const std::string& content) const {
    const Answer& answer = answers.all.front();
    const GenerationResult& result = *answer.generation().result();
    const Answers::Usage usage = answers.usage();
    OrderedJson timings = {{"cache_n", usage.cached}};
    add_timing(timings, "prompt", usage.prompt - usage.cached, result.prefill_time,
               result.prefill_tok_s);
    add_timing(timings, "predicted", usage.generated, result.decode_time, result.decode_tok_s);
    const Answer::Finish finish = answer.finish();
    const OrderedJson all = {
        {"content", content},
        {"model", answers.model.name()},
        {"stop", true},
        {"stop_type", finish == Answer::Finish::kLength       ? "limit"
                      : finish == Answer::Finish::kStopString ? "word"
                                                              : "eos"},
        {"stopping_word", answer.stop_string() != nullptr ? *answer.stop_string() : ""},
        {"tokens_predicted", usage.generated},
        {"tokens_evaluated", usage.prompt},
        {"tokens_cached", usage.cached},
        {"truncated", false},
        {"timings", timings}};
    OrderedJson reply = wanted_.empty() ? all : OrderedJson::object();
    const OrderedJson by_path = all.flatten();
    for (const std::string& path : wanted_) {
      if (const OrderedJson& value =
              all.contains(path) ? all[path] : member_of(by_path, "/" + path);
          !value.is_null()) {
        reply[path] = value;
      }
    }
    reply["egang"] = answers.figures(answer);
    return reply;
  }

  std::vector<std::string> wanted_;  // paths such as timings/prompt_n, or none for all
};

}  // namespace

ApiCall read_infill_request(Fields fields, const ModelInfo& model) {
  constexpr float kMostMilliseconds = 1e9;
  Request request;
  GenerateTask& task = request.generate();
  // With 0 an editor fills the cache.
  task.max_tokens =
      fields.take_limit(fields.first_of({"n_predict", "max_tokens"}), 0).value_or(kMaxCount);
  task.stop = read_stop(fields, "stop");
  task.least_indent = fields.take_count("n_indent", 0).value_or(0);
  if (const float time = fields.take_number("t_max_predict_ms", -1, kMostMilliseconds, 0);
      time > 0) {
    task.time_for_lines =
        std::chrono::floor<Clock::duration>(std::chrono::duration<double, std::milli>(time));
  }
  read_sampling(fields, model, request);
  read_running(fields, request);

  std::string prefix = fields.take_string("input_prefix");
  prefix += fields.take_optional_string("prompt").value_or("");
  const std::string suffix = fields.take_string("input_suffix");
  std::vector<InfillFile> others;
  for (Fields& other : fields.take_objects("input_extra")) {
    others.push_back(
        {other.take_optional_string("filename").value_or(""), other.take_string("text")});
  }
  std::vector<std::string> wanted = read_stop(fields, "response_fields");

  PreparedRequest prepared;
  // Our samplers have one order.
  if (!fields.take("samplers").empty()) {
    prepared.notices.ignored.insert("samplers");
  }
  fields.ignore({"t_max_prompt_ms"});
  fields.refuse_the_rest();
  prepare_infill(prefix, suffix, others, "input_suffix", model, request);
  add_choices(prepared, std::move(request), 1, "input_prefix", model);
  return {std::move(prepared), std::make_unique<InfillWriter>(std::move(wanted))};
}

}  // namespace egang
