#include <fmt/core.h>

#include <algorithm>
#include <ranges>
#include <utility>

#include "daemon/api/completions/completions.hpp"
#include "daemon/api/ollama/ollama.hpp"
#include "daemon/api/requests/picture_fields.hpp"
#include "daemon/api/requests/sampling_fields.hpp"
#include "daemon/api/requests/tool_fields.hpp"
#include "engine/pictures/layout.hpp"
#include "shared/utilities/ascii.hpp"

namespace egang {
namespace {

// Ollama's own repeat penalty is left off, so that a greedy answer is the same in every API.
void default_as_ollama(Fields& fields, const ModelInfo& model) {
  const OrderedJson defaults = {
      {"temperature", 0.8}, {"top_k", 40}, {"top_p", 0.9}, {"stream", true}};
  for (const auto& [key, value] : members_of(defaults)) {
    if (!model.samples_as_recommended() || !model.recommended_sampling().contains(key)) {
      fields.default_to(key, value);
    }
  }
}

void read_format(Fields& fields, ChatRequest& chat) {
  read_constraint(fields, chat);
  OrderedJson format = fields.take("format");
  if (format.is_null() || format == "") {
    return;
  }
  if (format != "json" && !format.is_object()) {
    refuse_field("format", R"(must be "json", or a JSON schema)");
  }
  chat.schema = format.is_object() ? std::move(format) : OrderedJson{{"type", "object"}};
  chat.constraint_source = {"format"};
  chat.grammar.reset();
}

// What chat and generate have in common.
Request read_drawing(Fields& fields, const ModelInfo& model, ChatRequest& chat) {
  constexpr uint32_t kMostLogprobs = 20;
  lift_options(fields, "num_predict").note_the_rest(chat.notices.ignored);
  default_as_ollama(fields, model);
  Request request;
  GenerateTask& task = request.generate();
  task.max_tokens =
      fields.take_limit(fields.first_of({"num_predict", "max_tokens"}), 1).value_or(kMaxCount);
  task.stop = read_stop(fields, "stop");
  const uint32_t top = fields.take_count("top_logprobs", 0, kMostLogprobs).value_or(0);
  if (fields.take_bool("logprobs")) {
    task.logprobs = std::min<size_t>(top, model.tokenizer().size());
  }
  read_sampling(fields, model, request);
  read_running(fields, request);
  read_format(fields, chat);
  // They allow a prompt to be cut, which we never do.
  fields.ignore({"truncate", "shift"});
  return request;
}

Message read_ollama_message(Fields fields, ChatRequest& chat) {
  fields.set("role", to_lower(fields.take_string("role")));
  const std::string role =
      fields.take_one_of("role", {"system", "user", "assistant", "tool", "developer"});
  Message message{.role = role == "developer" ? "system" : role};
  read_content(fields, "content", {"text"}, message, role == "assistant" ? nullptr : &chat);
  // No template has a place for a picture in an answer, so that field is passed over.
  if (role != "assistant") {
    read_images(fields, message, chat);
  }
  const auto take_unless_empty = [&fields](const char* key) {
    std::optional<std::string> text = fields.take_optional_string(key);
    return text == "" ? std::nullopt : text;
  };
  if (role == "assistant") {
    message.thoughts = take_unless_empty("thinking");
    for (Fields& call : fields.take_objects("tool_calls")) {
      Fields function = call.take_object("function");
      message.calls.push_back({call.take_optional_string("id").value_or(""),
                               function.take_string("name"),
                               read_call_arguments(function, "arguments")});
    }
  } else if (role == "tool") {
    message.call_id = take_unless_empty("tool_call_id");
    message.name = take_unless_empty(fields.first_of({"tool_name", "name"}));
  }
  fields.note_the_rest(chat.notices.ignored);
  return message;
}

// Clients in Go send null for what is absent, and the one in Python joins types by commas.
void mend_parameters(OrderedJson& schema) {
  if (!schema.is_object()) {
    return;
  }
  for (const char* key : {"type", "properties", "required", "items", "enum", "$defs"}) {
    if (schema.contains(key) && (schema[key].is_null() || schema[key] == "")) {
      schema.erase(key);
    }
  }
  if (const OrderedJson& type = member_of(schema, "type");
      type.is_string() && type.get_ref<const std::string&>().find(", ") != std::string::npos) {
    OrderedJson types = OrderedJson::array();
    for (const auto one :
         std::views::split(type.get_ref<const std::string&>(), std::string_view(", "))) {
      types.push_back(std::string(one.begin(), one.end()));
    }
    schema["type"] = std::move(types);
  }
  if (member_of(schema, "properties").is_object()) {
    for (OrderedJson& property : schema["properties"]) {
      mend_parameters(property);
    }
  }
}

void read_ollama_tools(Fields& fields, ChatRequest& chat) {
  for (Fields& tool : fields.take_objects("tools")) {
    Fields function = tool.take_object("function");
    OrderedJson parameters = function.take("parameters");
    mend_parameters(parameters);
    function.set("parameters", std::move(parameters));
    read_function(function, "parameters", chat);
  }
  read_tool_choice(fields, chat);
}

void read_thoughts(Fields& fields, const ModelInfo& model, ChatRequest& chat) {
  read_effort(fields, "reasoning_effort", chat);
  read_template_fields(fields, chat);
  if (!chat.thinks.value_or(chat.effort.value_or("none") != "none")) {
    return;
  }
  if (!can_think(model)) {
    throw ApiError(400, fmt::format("\"{}\" does not support thinking.", model.name()), "think",
                   "unsupported_parameter");
  }
  chat.reasoning_format = chat.reasoning_format.value_or(ReasoningFormat::kSplit);
}

// It goes before the new turn, which then needs no BOS.
void continue_context(const OrderedJson& given, const ModelInfo& model, Request& request) {
  const std::optional<std::vector<Token>> context = token_list_in(given, model.tokenizer());
  if (!context) {
    refuse_field("context", "must be the token ids that a reply of this model had");
  }
  if (const TowerInfo* tower = model.tower()) {
    const auto mark =
        model.tokenizer().find_special(picture_words(tower->config.tower.kind).row_token);
    if (std::ranges::count(*context, mark) > 0) {
      refuse_field(
          "context",
          "has a picture, which token ids cannot hold. Send the conversation to /api/chat");
    }
  }
  std::vector<Token>& prompt = request.prompt;
  if (!prompt.empty() && prompt.front() == model.tokenizer().bos() &&
      prompt.front() == context->front() && model.tokenizer().leading_bos()) {
    prompt.erase(prompt.begin());
  }
  prompt.insert(prompt.begin(), context->begin(), context->end());
  request.cache.question_end = 0;
}

}  // namespace

bool can_think(const ModelInfo& model) {
  return model.chat_format() != nullptr &&
         (model.chat_format()->template_for(false).thoughts() != nullptr ||
          model.settings().reasoning_format == ReasoningFormat::kSplit);
}

ApiCall read_ollama_chat(Fields fields, const ModelInfo& model) {
  OllamaStyle style{.model = fields.take_string("model"), .is_chat = true};
  ChatRequest chat;
  Request request = read_drawing(fields, model, chat);
  for (Fields& message : fields.take_objects("messages")) {
    chat.conversation.messages.push_back(read_ollama_message(std::move(message), chat));
  }
  read_ollama_tools(fields, chat);
  read_thoughts(fields, model, chat);
  fields.note_the_rest(chat.notices.ignored);
  PreparedRequest prepared = prepare_chat(std::move(chat), model, request);
  add_choices(prepared, std::move(request), 1, "messages", model);
  return {std::move(prepared), make_ollama_writer(std::move(style))};
}

ApiCall read_ollama_generate(Fields fields, const ModelInfo& model) {
  OllamaStyle style{.model = fields.take_string("model")};
  ChatRequest chat{.messages_field = "prompt"};
  Request request = read_drawing(fields, model, chat);
  const std::string prompt = fields.take_string("prompt");
  const std::string suffix = fields.take_optional_string("suffix").value_or("");
  const std::string system = fields.take_optional_string("system").value_or("");
  const std::string layout = fields.take_optional_string("template").value_or("");
  const OrderedJson context = fields.take("context");
  const bool is_raw = fields.take_bool("raw");
  Message question{"user", prompt};
  read_images(fields, question, chat);
  if (is_raw && !(system.empty() && layout.empty() && suffix.empty() && context.empty())) {
    refuse_field("raw", "cannot go with 'system', 'template', 'suffix' or 'context'");
  }
  if (!layout.empty() && layout != "{{ .Prompt }}" && layout != "{{.Prompt}}") {
    refuse_field("template",
                 "is not supported, since we run no Go templates. Send the whole text as 'prompt', "
                 "with 'raw'",
                 "unsupported_parameter");
  }
  style.has_context = !is_raw;

  PreparedRequest prepared;
  // Ollama also gives the bare prompt to a model that has no template.
  if (is_raw || !layout.empty() || !suffix.empty() ||
      (!model.has_chat_template() && model.chat_format() == nullptr && system.empty())) {
    if (!chat.pictures.empty()) {
      refuse_field(
          "images",
          "needs the model's chat template, so it cannot go with 'raw', 'template' or 'suffix'");
    }
    if (suffix.empty()) {
      request.prompt = read_prompts(prompt, model.tokenizer()).front();
    } else {
      prepare_infill(prompt, suffix, {}, "suffix", model, request);
    }
    prepared = prepare_text(chat, model, request);
    fields.ignore({"think"});
  } else {
    if (!system.empty()) {
      chat.conversation.messages.push_back({"system", system});
    }
    chat.conversation.messages.push_back(std::move(question));
    read_thoughts(fields, model, chat);
    if (!chat.pictures.empty() && !context.empty()) {
      refuse_field("images", "cannot go with 'context'. Send the conversation to /api/chat");
    }
    prepared = prepare_chat(chat, model, request);
  }
  prepared.notices.ignored = chat.notices.ignored;
  fields.note_the_rest(prepared.notices.ignored);
  if (!context.empty()) {
    continue_context(context, model, request);
  }
  add_choices(prepared, std::move(request), 1, "prompt", model);
  return {std::move(prepared), make_ollama_writer(std::move(style))};
}

}  // namespace egang
