#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "daemon/api/completions/completions.hpp"
#include "daemon/api/requests/sampling_fields.hpp"

namespace egang {
namespace {

constexpr uint32_t kMaxTopLogprobs = 20;

// Chat has a switch and a count. The older route has only the count, in the switch's field.
std::optional<uint32_t> read_logprobs(bool is_chat, Fields& fields) {
  const uint32_t top = fields.take_count("top_logprobs", 0, kMaxTopLogprobs).value_or(0);
  const OrderedJson given = fields.take("logprobs");
  if (given == true) {
    return top;
  }
  if (const int64_t count = whole_number_in(given).value_or(-1);
      !is_chat && count >= 0 && count <= kMaxTopLogprobs) {
    return count;
  }
  if (!given.is_null() && given != false) {
    refuse_field("logprobs", is_chat
                                 ? "must be true or false"
                                 : fmt::format("must be a whole number up to {}", kMaxTopLogprobs));
  }
  if (top > 0) {
    refuse_field("top_logprobs", "needs 'logprobs' to be true");
  }
  return std::nullopt;
}

// What the two routes have in common.
struct Completion {
  CompletionStyle style;
  Request request{};
  uint32_t count = 1;
};

Completion read_completion(Fields& fields, bool is_chat, const ModelInfo& model) {
  lift_options(fields, "max_tokens").refuse_the_rest();
  Completion completion{
      .style = {.is_chat = is_chat, .echoes = !is_chat && fields.take_bool("echo")}};
  Fields stream = fields.take_object("stream_options");
  completion.style.includes_usage = stream.take_bool("include_usage");
  stream.take_bool("include_obfuscation");
  stream.take_if_off("continuous_usage_stats", {"false"});
  stream.refuse_the_rest();

  Request& request = completion.request;
  request.generate().max_tokens = kMaxCount;
  // The last that is given counts.
  for (const char* key : {"n_predict", "max_tokens", "max_completion_tokens"}) {
    request.generate().max_tokens = fields.take_limit(key, completion.style.echoes ? 0 : 1)
                                        .value_or(request.generate().max_tokens);
  }
  read_sampling(fields, model, request);
  if (const std::optional<uint32_t> top = read_logprobs(is_chat, fields)) {
    request.generate().logprobs = std::min<size_t>(*top, model.tokenizer().size());
    request.generate().scores_prompt = completion.style.echoes;
  }
  request.generate().stop = read_stop(fields, "stop");
  read_running(fields, request);
  completion.count = fields.take_count("n", 1, kMaxChoices).value_or(1);
  fields.take_if_off("best_of", {std::to_string(completion.count)});
  return completion;
}

std::pair<Completion, ChatRequest> read_chat(Fields fields, const ModelInfo& model) {
  Completion completion = read_completion(fields, true, model);
  ChatRequest chat = read_conversation(fields);
  read_constraint(fields, chat);
  take_features_that_are_off(fields);
  return {std::move(completion), std::move(chat)};
}

}  // namespace

void take_features_that_are_off(Fields& fields) {
  fields.ignore({"parallel_tool_calls"});
  fields.take_if_off("tools", {"[]"});
  fields.take_if_off("functions", {"[]"});
  // With no tools to choose from, "auto" chooses none.
  fields.take_if_off("tool_choice", {R"("none")", R"("auto")"});
  fields.take_if_off("function_call", {R"("none")", R"("auto")"});
  fields.take_if_off("n", {"1"});
  fields.take_if_off("best_of", {"1"});
  fields.take_if_off("echo", {"false"});
  fields.take_if_off("suffix", {R"("")"});
  fields.take_if_off("response_format", {R"({"type":"text"})"});
  fields.take_if_off("modalities", {R"(["text"])"});
  take_verbosity(fields);
  fields.take_if_off("reasoning_effort", {R"("none")"});
  fields.refuse_the_rest();
}

std::optional<std::vector<Token>> token_list_in(const OrderedJson& value,
                                                const Tokenizer& tokenizer) {
  std::vector<Token> tokens;
  for (const OrderedJson& item : value) {
    const int64_t id = whole_number_in(item).value_or(-1);
    if (id < 0 || static_cast<size_t>(id) >= tokenizer.size()) {
      return std::nullopt;
    }
    tokens.push_back(id);
  }
  return value.is_array() ? std::optional(std::move(tokens)) : std::nullopt;
}

std::vector<std::vector<Token>> read_prompts(const OrderedJson& given, const Tokenizer& tokenizer) {
  const bool is_list = given.is_array() && !given.empty() && !given[0].is_number();
  if (is_list && given.size() > kMaxChoices) {
    refuse_field("prompt", fmt::format("must have at most {} prompts", kMaxChoices));
  }
  std::vector<std::vector<Token>> prompts;
  for (size_t index = 0; index < (is_list ? given.size() : 1); ++index) {
    const OrderedJson& one = is_list ? given[index] : given;
    if (one.is_string()) {
      tokenizer.add_bos(
          prompts.emplace_back(tokenizer.encode_with_controls(one.get_ref<const std::string&>())));
    } else if (std::optional<std::vector<Token>> tokens = token_list_in(one, tokenizer)) {
      prompts.push_back(*std::move(tokens));
    } else {
      refuse_field("prompt", fmt::format("must be a string, token ids below {}, or a list of those",
                                         tokenizer.size()));
    }
  }
  return prompts;
}

ApiCall read_chat_request(Fields fields, const ModelInfo& model) {
  auto [completion, chat] = read_chat(std::move(fields), model);
  PreparedRequest prepared = prepare_chat(std::move(chat), model, completion.request);
  add_choices(prepared, std::move(completion.request), completion.count, "messages", model);
  return {std::move(prepared), make_completion_writer(completion.style)};
}

OrderedJson apply_template(Fields fields, const ModelInfo& model) {
  ChatRequest chat = read_chat(std::move(fields), model).second;
  return {{"prompt", render_chat(chat, model).bytes()}};
}

ApiCall read_text_request(Fields fields, const ModelInfo& model) {
  Completion completion = read_completion(fields, false, model);
  const OrderedJson given = fields.take_required("prompt");
  const std::string suffix = fields.take_optional_string("suffix").value_or("");
  ChatRequest chat;
  read_constraint(fields, chat);
  take_features_that_are_off(fields);
  std::vector<std::vector<Token>> prompts;
  if (suffix.empty()) {
    prompts = read_prompts(given, model.tokenizer());
  } else {
    const OrderedJson& text = given.is_array() && given.size() == 1 ? given[0] : given;
    if (!text.is_string() || completion.style.echoes) {
      refuse_field("suffix", "needs one 'prompt' that is a string, and no 'echo'");
    }
    prepare_infill(text.get_ref<const std::string&>(), suffix, {}, "suffix", model,
                   completion.request);
    prompts.push_back(completion.request.prompt);
  }
  if (prompts.size() * completion.count > kMaxChoices) {
    refuse_field("n", fmt::format("times the number of prompts must be at most {}", kMaxChoices));
  }
  PreparedRequest prepared = prepare_text(chat, model, completion.request);
  for (std::vector<Token>& prompt : prompts) {
    completion.request.prompt = std::move(prompt);
    add_choices(prepared, completion.request, completion.count, "prompt", model);
  }
  return {std::move(prepared), make_completion_writer(completion.style)};
}

}  // namespace egang
