#include <ctime>
#include <utility>

#include "daemon/api/responses/responses.hpp"

namespace egang {
namespace {

class ResponsesWriter final : public AnswerWriter {
 public:
  explicit ResponsesWriter(OrderedJson settings) : settings_(std::move(settings)) {}

  OrderedJson whole(const Answers& answers) override {
    const Answer& answer = answers.all.front();
    for (const ReplyEvent& part : answer.parts()) {
      delta(answers, answer, part);
    }
    ending(answers, answer);
    return finished(answers);
  }

  std::string opening(const Answers& answers) override {
    const OrderedJson begun = {{"response", response(answers, "in_progress")}};
    const std::string created = event("created", begun);
    return created + event("in_progress", begun);
  }

  std::string delta(const Answers& /*answers*/, const Answer& answer,
                    const ReplyEvent& part) override {
    std::string events;
    if (part.kind != open_) {
      events += close_item("completed");
      events += part.kind == Kind::kCall ? add_call(tool_of(answer, part.call), part.call)
                                         : open_item(part.kind);
    }
    if (part.kind != Kind::kCall) {
      content()["text"].get_ref<std::string&>() += part.text;
      events += text_event("delta", "delta", part.text);
    }
    return events;
  }

  std::string ending(const Answers& /*answers*/, const Answer& answer) override {
    // Clients take a response with neither a message nor a call for one that goes on.
    const bool is_mute = answer.finish() != Answer::Finish::kLength && answer.calls() == 0 &&
                         answer.joined(Kind::kText).empty();
    std::string events = is_mute ? close_item("completed") : "";
    events += is_mute ? open_item(Kind::kText) : "";
    return events + close_item(status_of(answer));
  }

  std::string closing(const Answers& answers) override {
    return event(status_of(answers.all.front()), {{"response", finished(answers)}});
  }

  std::string failure(const Answers& answers, const Refusal& refusal) override {
    OrderedJson failed = response(answers, "failed");
    failed["error"] = {{"code", refusal.status >= 500 ? "server_error" : "invalid_prompt"},
                       {"message", refusal.message}};
    return event("failed", {{"response", failed}});
  }

  std::string heartbeat(const Answers& answers) override {
    return event("in_progress", {{"response", response(answers, "in_progress")}});
  }

 private:
  using Kind = ReplyEvent::Kind;

  static const char* status_of(const Answer& answer) {
    return answer.finish() == Answer::Finish::kLength ? "incomplete" : "completed";
  }

  std::string event(const std::string& type, const OrderedJson& fields) {
    OrderedJson data = {{"type", "response." + type}, {"sequence_number", events_++}};
    data.update(fields);
    return named_event(data);
  }

  std::string item_event(const std::string& type) {
    return event("output_item." + type,
                 {{"output_index", items_.size() - 1}, {"item", items_.back()}});
  }

  std::string inner_event(const std::string& type, OrderedJson fields) {
    fields["item_id"] = items_.back()["id"];
    fields["output_index"] = items_.size() - 1;
    return event(type, fields);
  }

  std::string text_event(const std::string& type, const char* key, const OrderedJson& text) {
    OrderedJson fields = {{"content_index", 0}, {key, text}};
    if (open_ == Kind::kText) {
      fields["logprobs"] = OrderedJson::array();
    }
    return inner_event(content()["type"].get<std::string>() + "." + type, fields);
  }

  OrderedJson& content() { return items_.back()["content"][0]; }

  std::string open_item(Kind kind) {
    const OrderedJson none = OrderedJson::array();
    open_ = kind;
    const bool is_text = kind == Kind::kText;
    items_.push_back(
        is_text ? OrderedJson{{"id", new_id("msg_")}, {"type", "message"}, {"role", "assistant"}}
                : OrderedJson{{"id", new_id("rs_")}, {"type", "reasoning"}, {"summary", none}});
    items_.back().update({{"status", "in_progress"}, {"content", none}});
    const std::string added = item_event("added");
    content() = is_text ? OrderedJson{{"type", "output_text"},
                                      {"text", ""},
                                      {"annotations", none},
                                      {"logprobs", none}}
                        : OrderedJson{{"type", "reasoning_text"}, {"text", ""}};
    return added + inner_event("content_part.added", {{"content_index", 0}, {"part", content()}});
  }

  std::string close_item(const char* status) {
    if (!open_) {
      return "";
    }
    std::string events = text_event("done", "text", content()["text"]);
    events += inner_event("content_part.done", {{"content_index", 0}, {"part", content()}});
    items_.back()["status"] = status;
    open_.reset();
    return events + item_event("done");
  }

  std::string add_call(const Tool& tool, const ToolCall& call) {
    const std::string type = tool.takes_text ? "custom_tool_call" : "function_call";
    const std::string key = tool.takes_text ? "input" : "arguments";
    const std::string value = tool.takes_text ? text_input_of(call) : call.arguments;
    items_.push_back({{"id", new_id(tool.takes_text ? "ctc_" : "fc_")},
                      {"type", type},
                      {"status", "in_progress"},
                      {"call_id", call.id},
                      {"name", tool.own_name},
                      {key, ""}});
    if (!tool.name_space.empty()) {
      items_.back()["namespace"] = tool.name_space;
    }
    std::string events = item_event("added");
    events += inner_event(type + "_" + key + ".delta", {{"delta", value}});
    events += inner_event(type + "_" + key + ".done", {{"name", tool.own_name}, {key, value}});
    items_.back().update({{"status", "completed"}, {key, value}});
    return events + item_event("done");
  }

  OrderedJson response(const Answers& answers, const char* status) const {
    OrderedJson object = {
        {"id", id_},        {"object", "response"},          {"created_at", created_},
        {"status", status}, {"model", answers.model.name()}, {"output", items_},
        {"error", nullptr}, {"incomplete_details", nullptr}, {"previous_response_id", nullptr},
        {"store", false},   {"truncation", "disabled"},      {"usage", nullptr}};
    object.update(settings_);
    return object;
  }

  OrderedJson finished(const Answers& answers) const {
    const Answer& answer = answers.all.front();
    OrderedJson object = response(answers, status_of(answer));
    if (answer.finish() == Answer::Finish::kLength) {
      object["incomplete_details"] = {{"reason", "max_output_tokens"}};
    }
    const Answers::Usage usage = answers.usage();
    object["usage"] = {
        {"input_tokens", usage.prompt},
        {"input_tokens_details", {{"cached_tokens", usage.cached}, {"cache_write_tokens", 0}}},
        {"output_tokens", usage.generated},
        {"output_tokens_details", {{"reasoning_tokens", usage.thought}}},
        {"total_tokens", usage.prompt + usage.generated}};
    object["egang"] = answers.figures(answer);
    return object;
  }

  OrderedJson settings_;
  std::string id_ = new_id("resp_");
  std::time_t created_ = std::time(nullptr);
  OrderedJson items_ = OrderedJson::array();
  std::optional<Kind> open_;  // of the last item, while its text may grow
  size_t events_ = 0;
};

}  // namespace

std::unique_ptr<AnswerWriter> make_responses_writer(OrderedJson settings) {
  return std::make_unique<ResponsesWriter>(std::move(settings));
}

}  // namespace egang
