#include "daemon/api/requests/prepared_request.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <map>

#include "daemon/api/api_error.hpp"
#include "engine/chat/reply/grammar.hpp"
#include "engine/chat/reply/phases.hpp"
#include "shared/utilities/size_text.hpp"

namespace egang {
namespace {

const ChatTemplate& template_of(const ChatRequest& chat, const ModelInfo& model) {
  if (model.chat_format() == nullptr) {
    throw ApiError(400, model.no_chat_reason(), chat.messages_field, "unsupported_chat_template");
  }
  return model.chat_format()->template_for(!chat.conversation.tools.empty());
}

// Tells the template in the words that it knows. The caller's own variables stay as they are.
void settle_thinking(ChatRequest& chat, const ChatTemplate& chat_template) {
  static const std::map<std::string, uint32_t> kBudgets = {
      {"minimal", 256}, {"low", 1024}, {"medium", 4096}};
  OrderedJson& variables = chat.conversation.variables;
  if (chat.effort) {
    const std::string& effort = *chat.effort;
    chat.thinks = chat.thinks.value_or(effort != "none");
    variables.emplace("reasoning_effort", chat_template.nearest_effort(effort));
    if (!chat.thought_budget && !chat_template.reads("reasoning_effort") &&
        kBudgets.contains(effort)) {
      chat.thought_budget = kBudgets.at(effort);
    }
  }
  if (chat.thinks) {
    variables.emplace("enable_thinking", *chat.thinks);
    if (!chat_template.reads("enable_thinking")) {
      variables.emplace("thinking", *chat.thinks);
    }
  }
}

// Whether a grammar should leave room for a thought.
bool may_think(const ChatRequest& chat, const ChatTemplate& chat_template) {
  const OrderedJson& variables = chat.conversation.variables;
  if (chat_template.thoughts() == nullptr || chat_template.thoughts()->has_channels) {
    return chat_template.thoughts() != nullptr;
  }
  // Granite thinks only when it is told to.
  return chat_template.thoughts()->wrappers[0].empty()
             ? member_of(variables, "enable_thinking") != false
             : member_of(variables, "thinking") == true;
}

ReplyFormat format_of_reply(const ChatRequest& chat, const ModelInfo& model,
                            std::string_view prompt) {
  const ChatTemplate& chat_template = template_of(chat, model);
  const Conversation& conversation = chat.conversation;
  const bool has_tools = !conversation.tools.empty();
  const bool is_constrained = chat.schema || chat.grammar;
  const ReasoningFormat wanted = chat.reasoning_format.value_or(model.settings().reasoning_format);
  ReplyFormat format{.thoughts = chat_template.thoughts(),
                     .splits_thoughts = wanted != ReasoningFormat::kInline,
                     .calls = has_tools ? &chat_template.calls() : nullptr,
                     .choice = chat.tool_choice,
                     .is_constrained = is_constrained};
  format.choice.parallel &= chat_template.takes_several_calls() || !chat_template.shows_tools();
  if (format.thoughts == nullptr && wanted == ReasoningFormat::kSplit) {
    format.thoughts = &usual_thought_syntax();
  }
  const bool goes_on = conversation.next == Conversation::Next::kMoreOfTheLast;
  format.start =
      start_after(prompt,
                  goes_on ? std::optional<std::string_view>(conversation.messages.back().content)
                          : std::nullopt,
                  format.thoughts);
  // A grammar knows all of them by their spelling, so the reader must see the same.
  format.markers = has_tools || is_constrained
                       ? model.all_markers()
                       : Markers(model.tokenizer(), format.thoughts, nullptr);
  return format;
}

// add() returns the keywords that it could not enforce.
void add_schema(PreparedRequest& prepared, const SchemaSource& source, const auto& add) {
  Unenforced unenforced;
  try {
    unenforced = add();
  } catch (const Error& error) {
    refuse_field(source.field, fmt::format("cannot be used: {}", error.what()));
  }
  for (const auto& [keyword, value] : unenforced) {
    if (source.strict) {
      refuse_field(
          source.field,
          fmt::format("is strict, and its keyword '{}' cannot be enforced here{}{}. Remove "
                      "the keyword, or set 'strict' to false",
                      keyword, value.empty() ? "" : " with the value ", value),
          "unsupported_value");
    }
    prepared.notices.unenforced.insert(keyword);
  }
}

void add_tools(PreparedRequest& prepared, ReplyGrammar& grammar, const ChatRequest& chat,
               const ReplyFormat& format) {
  for (size_t index = 0; index < format.tools.size(); ++index) {
    const Tool& tool = format.tools[index];
    if (format.choice.allows(tool.name)) {
      add_schema(prepared, chat.tool_sources[index], [&] { return grammar.add_tool(tool); });
    }
  }
}

void check_choice(const ChatRequest& chat) {
  const std::vector<Tool>& tools = chat.conversation.tools;
  for (const std::string& name : chat.tool_choice.names) {
    if (std::ranges::count(tools, name, &Tool::name) == 0) {
      refuse_field("tool_choice",
                   fmt::format("names \"{}\", which is not in 'tools'", quoted_word(name)));
    }
  }
  if (chat.tool_choice.kind == ToolChoice::Kind::kRequired && tools.empty()) {
    refuse_field("tool_choice", "asks for a call, and there are no 'tools' that can be called");
  }
}

// `begun` is the part of the answer that is in the prompt.
void add_matchers(PreparedRequest& prepared, const ChatRequest& chat, const ModelInfo& model,
                  bool thinks, const std::string& begun) {
  const ReplyFormat& format = *prepared.choices.front().answer().format;
  ReplyGrammar writer(format);
  add_tools(prepared, writer, chat, format);
  if (format.is_constrained) {
    add_schema(prepared, chat.constraint_source, [&] {
      if (chat.grammar) {
        writer.set_grammar(*chat.grammar);
      }
      return chat.schema ? writer.set_schema(*chat.schema) : Unenforced();
    });
  }
  const std::string field = format.is_constrained ? chat.constraint_source.field : "tools";
  std::shared_ptr<const Grammar> grammar;
  add_schema(prepared, {field}, [&] {
    grammar = writer.finish(thinks);
    return Unenforced();
  });
  for (Request& choice : prepared.choices) {
    choice.generate().matcher = std::make_shared<Matcher>(grammar, model.token_trie());
    if (!choice.generate().matcher->accept_text(begun)) {
      refuse_field(field, "does not allow the answer that the last message begins");
    }
  }
}

// A model that sees tools or earlier calls wants to call, and does so in plain text if it must.
// After calls the tools stay, since the cached prefix has them, and a last message says no.
Conversation with_no_calls_wanted(Conversation conversation) {
  if (std::ranges::all_of(conversation.messages,
                          [](const Message& message) { return message.calls.empty(); })) {
    conversation.tools.clear();
  } else if (conversation.next == Conversation::Next::kNewAnswer) {
    conversation.messages.push_back(
        {"system", "No function can be called now. Answer in plain words, and make up no result."});
  }
  return conversation;
}

// It names a setting only where that would help.
std::string advice_for(size_t tokens, const ModelInfo& model) {
  if (tokens > model.config().trained_context) {
    return model.context() == model.config().trained_context
               ? "Shorten the prompt."
               : fmt::format("Shorten the prompt. No setting or memory would allow more than {}.",
                             model.config().trained_context);
  }
  if (tokens > model.context_in_memory()) {
    return fmt::format(
        "So many tokens need {} of memory beside the model, which the budget does not have. "
        "Shorten the prompt, or give the daemon more memory.",
        size_text(model.config().state.bytes_for(tokens)));
  }
  if (model.settings().context == 0 &&
      member_of(model.settings().stored_parameters, "num_ctx") == model.context()) {
    return "That is the num_ctx of its Modelfile, which a request cannot change. Shorten the "
           "prompt, or give the daemon --ctx.";
  }
  return model.settings().origin == ModelOrigin::kConfigFile && !model.settings().is_context_shared
             ? "Shorten the prompt, or raise ctx in the config file."
             : "Shorten the prompt, or raise --ctx.";
}

}  // namespace

MarkedText render_chat(ChatRequest& chat, const ModelInfo& model, std::vector<uint8_t>* pictures) {
  const ChatTemplate& chat_template = template_of(chat, model);
  settle_pictures(chat, model);
  settle_thinking(chat, chat_template);
  for (const auto& [name, value] : members_of(model.settings().template_variables)) {
    chat.conversation.variables.emplace(name, OrderedJson(value));
  }
  std::vector<Message>& messages = chat.conversation.messages;
  if (!model.settings().system.empty() && messages.front().role != "system") {
    messages.insert(messages.begin(), {"system", model.settings().system});
  }
  try {
    if (chat.tool_choice.kind == ToolChoice::Kind::kNone && !chat.conversation.tools.empty()) {
      return chat_template.render(with_no_calls_wanted(chat.conversation), pictures);
    }
    return chat_template.render(chat.conversation, pictures);
  } catch (const jinja::Raised& words) {
    throw ApiError(400, words.what(), chat.messages_field, "invalid_value");
  } catch (const Error& error) {
    throw ApiError(400, fmt::format("the chat template fails on this request: {}.", error.what()),
                   chat.messages_field, "chat_template_error");
  }
}

EncodedChat encode_chat(ChatRequest& chat, const ModelInfo& model) {
  std::vector<uint8_t> order;
  MarkedText text = render_chat(chat, model, &order);
  ChatPrompt prompt = model.chat_format()->encode(text.view());
  std::vector<PlacedPicture> pictures =
      place_pictures(std::move(chat.pictures), order, model, prompt);
  return {std::move(text), std::move(prompt), std::move(pictures)};
}

PreparedRequest prepare_chat(ChatRequest chat, const ModelInfo& model, Request& request) {
  check_choice(chat);
  auto [prompt, encoded, pictures] = encode_chat(chat, model);
  request.prompt = std::move(encoded.tokens);
  request.cache.question_end = encoded.question_end;

  const ChatTemplate& chat_template = template_of(chat, model);
  const auto format = std::make_shared<ReplyFormat>(format_of_reply(chat, model, prompt.bytes()));
  format->tools = std::move(chat.conversation.tools);
  request.generate().format = format;
  // A template with no switch for it thinks anyway, so the thought is closed as it opens.
  request.generate().thought_budget = chat.thinks == false  ? 0
                                      : chat.thought_budget ? chat.thought_budget
                                                            : model.settings().thought_budget;
  if (request.generate().thought_budget && format->thoughts != nullptr) {
    request.generate().thought_end = model.tokenizer().encode_with_controls(
        forced_thought_end(*format, *request.generate().thought_budget));
  }

  if (chat.schema || chat.tool_choice.kind == ToolChoice::Kind::kRequired) {
    request.generate().stop.clear();
  }

  PreparedRequest prepared{.pictures = std::move(pictures),
                           .notices = chat.notices,
                           .has_tools = !format->tools.empty()};
  if (prepared.has_tools || format->is_constrained) {
    const bool goes_on = format->is_constrained && format->start == ReplyFormat::Start::kInAnswer &&
                         chat.tool_choice.kind != ToolChoice::Kind::kRequired;
    std::string begun = goes_on ? chat.conversation.messages.back().content : "";
    const bool thinks = may_think(chat, chat_template);
    chat.conversation = {};
    prepared.constrain = [chat = std::move(chat), &model, thinks,
                          begun = std::move(begun)](PreparedRequest& whole) {
      add_matchers(whole, chat, model, thinks, begun);
    };
  }
  return prepared;
}

PreparedRequest prepare_text(const ChatRequest& chat, const ModelInfo& model, Request& request) {
  PreparedRequest prepared;
  if (chat.schema) {
    request.generate().stop.clear();
  }
  if (chat.schema || chat.grammar) {
    request.generate().format = std::make_shared<ReplyFormat>(
        ReplyFormat{.is_constrained = true, .markers = model.all_markers()});
    prepared.constrain = [chat, &model](PreparedRequest& whole) {
      add_matchers(whole, chat, model, false, "");
    };
  }
  return prepared;
}

void prepare_infill(std::string_view prefix, std::string_view suffix,
                    std::span<const InfillFile> others, const std::string& field,
                    const ModelInfo& model, Request& request) {
  const InfillFormat* format = model.infill_format();
  if (format == nullptr) {
    throw ApiError(400,
                   fmt::format("{} has no tokens for filling in the middle of a text, which '{}' "
                               "needs. Use a model for code, such as "
                               "hf:ggml-org/Qwen2.5-Coder-1.5B-Q8_0-GGUF.",
                               model.name(), field),
                   field, "unsupported_parameter");
  }
  InfillPrompt prompt = format->encode(prefix, suffix, others);
  request.prompt = std::move(prompt.tokens);
  request.cache.cursor = prompt.cursor;
  request.generate().more_ends = format->markers();
}

uint32_t require_room(size_t prompt, size_t answer, const std::string& field,
                      const ModelInfo& model) {
  if (prompt == 0) {
    refuse_field(field, "is empty, and the model needs at least one token to go on from");
  }
  // Clients look for the first words.
  const uint32_t context = model.context();
  if (prompt + answer > context) {
    throw ApiError(
        400,
        fmt::format("prompt is too long: the prompt has {} tokens, and the context holds "
                    "{} with the answer. {}",
                    prompt, context, advice_for(prompt + answer, model)),
        field, "context_length_exceeded");
  }
  return context - prompt;
}

void add_choices(PreparedRequest& prepared, Request request, uint32_t count,
                 const std::string& field, const ModelInfo& model) {
  const uint32_t room = require_room(request.prompt.size(),
                                     std::min(request.generate().max_tokens, 1U), field, model);
  request.generate().max_tokens = std::min(request.generate().max_tokens, room);
  if (count > 1) {
    request.cache.choices = std::make_shared<ChoiceGroup>();
  }
  prepared.choices_per_prompt = count;
  for (uint32_t index = 0; index < count; ++index) {
    prepared.choices.push_back(request);
    ++request.generate().sampling.seed;
  }
}

}  // namespace egang
