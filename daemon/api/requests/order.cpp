#include "daemon/api/requests/order.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <map>

#include "daemon/api/api_error.hpp"
#include "engine/chat/reply/grammar.hpp"
#include "engine/chat/reply/phases.hpp"

namespace egang {
namespace {

const ChatTemplate& template_of(const ChatWishes& wishes, const ServedModel& served) {
  if (served.chat_format() == nullptr) {
    throw ApiError(400, served.no_chat_reason(), wishes.messages_field,
                   "unsupported_chat_template");
  }
  return served.chat_format()->template_for(!wishes.conversation.tools.empty());
}

// Tells the template in the words that it knows. The caller's own variables stay as they are.
void settle_thinking(ChatWishes& wishes, const ChatTemplate& chat_template) {
  static const std::map<std::string, uint32_t> kBudgets = {
      {"minimal", 256}, {"low", 1024}, {"medium", 4096}};
  OrderedJson& variables = wishes.conversation.variables;
  if (wishes.effort) {
    const std::string& effort = *wishes.effort;
    wishes.thinks = wishes.thinks.value_or(effort != "none");
    variables.emplace("reasoning_effort", chat_template.nearest_effort(effort));
    if (!wishes.thought_budget && !chat_template.reads("reasoning_effort") &&
        kBudgets.contains(effort)) {
      wishes.thought_budget = kBudgets.at(effort);
    }
  }
  if (wishes.thinks) {
    variables.emplace("enable_thinking", *wishes.thinks);
    if (!chat_template.reads("enable_thinking")) {
      variables.emplace("thinking", *wishes.thinks);
    }
  }
}

// Whether a grammar should leave room for a thought.
bool may_think(const ChatWishes& wishes, const ChatTemplate& chat_template) {
  const OrderedJson& variables = wishes.conversation.variables;
  if (chat_template.thoughts() == nullptr || chat_template.thoughts()->has_channels) {
    return chat_template.thoughts() != nullptr;
  }
  // Granite thinks only when it is told to.
  return chat_template.thoughts()->wrappers[0].empty()
             ? member_of(variables, "enable_thinking") != false
             : member_of(variables, "thinking") == true;
}

ReplyFormat format_of_reply(const ChatWishes& wishes, const ServedModel& served,
                            std::string_view prompt) {
  const ChatTemplate& chat_template = template_of(wishes, served);
  const Conversation& conversation = wishes.conversation;
  const bool has_tools = !conversation.tools.empty();
  const bool is_shaped = wishes.schema || wishes.grammar;
  const ReasoningFormat wanted =
      wishes.reasoning_format.value_or(served.options().reasoning_format);
  ReplyFormat format{.thoughts = chat_template.thoughts(),
                     .splits_thoughts = wanted != ReasoningFormat::kInline,
                     .calls = has_tools ? &chat_template.calls() : nullptr,
                     .choice = wishes.tool_choice,
                     .is_shaped = is_shaped};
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
  format.markers = has_tools || is_shaped ? served.all_markers()
                                          : Markers(served.tokenizer(), format.thoughts, nullptr);
  return format;
}

// add() returns the keywords that it could not enforce.
void add_schema(Order& order, const SchemaSource& source, const auto& add) {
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
    order.notices.unenforced.insert(keyword);
  }
}

void add_tools(Order& order, ReplyGrammar& grammar, const ChatWishes& wishes,
               const ReplyFormat& format) {
  for (size_t index = 0; index < format.tools.size(); ++index) {
    const Tool& tool = format.tools[index];
    if (format.choice.allows(tool.name)) {
      add_schema(order, wishes.tool_sources[index], [&] { return grammar.add_tool(tool); });
    }
  }
}

void check_choice(const ChatWishes& wishes) {
  const std::vector<Tool>& tools = wishes.conversation.tools;
  for (const std::string& name : wishes.tool_choice.names) {
    if (std::ranges::count(tools, name, &Tool::name) == 0) {
      refuse_field("tool_choice",
                   fmt::format("names \"{}\", which is not in 'tools'", quoted_word(name)));
    }
  }
  if (wishes.tool_choice.kind == ToolChoice::Kind::kRequired && tools.empty()) {
    refuse_field("tool_choice", "asks for a call, and there are no 'tools' that can be called");
  }
}

// `begun` is the part of the answer that is in the prompt.
void add_matchers(Order& order, const ChatWishes& wishes, const ServedModel& served, bool thinks,
                  const std::string& begun) {
  const ReplyFormat& format = *order.choices.front().format;
  ReplyGrammar writer(format);
  add_tools(order, writer, wishes, format);
  if (format.is_shaped) {
    add_schema(order, wishes.shape_source, [&] {
      if (wishes.grammar) {
        writer.set_grammar(*wishes.grammar);
      }
      return wishes.schema ? writer.set_schema(*wishes.schema) : Unenforced();
    });
  }
  const std::string field = format.is_shaped ? wishes.shape_source.field : "tools";
  std::shared_ptr<const Grammar> grammar;
  add_schema(order, {field}, [&] {
    grammar = writer.finish(thinks);
    return Unenforced();
  });
  for (GenerationRequest& choice : order.choices) {
    choice.matcher = std::make_shared<Matcher>(grammar, served.token_trie());
    if (!choice.matcher->accept_text(begun)) {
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

}  // namespace

MarkedText render_chat(ChatWishes& wishes, const ServedModel& served) {
  const ChatTemplate& chat_template = template_of(wishes, served);
  settle_thinking(wishes, chat_template);
  std::vector<Message>& messages = wishes.conversation.messages;
  if (!served.default_system().empty() && messages.front().role != "system") {
    messages.insert(messages.begin(), {"system", served.default_system()});
  }
  try {
    if (wishes.tool_choice.kind == ToolChoice::Kind::kNone && !wishes.conversation.tools.empty()) {
      return chat_template.render(with_no_calls_wanted(wishes.conversation));
    }
    return chat_template.render(wishes.conversation);
  } catch (const jinja::Raised& words) {
    throw ApiError(400, words.what(), wishes.messages_field, "invalid_value");
  } catch (const Error& error) {
    throw ApiError(400, fmt::format("the chat template fails on this request: {}.", error.what()),
                   wishes.messages_field, "chat_template_error");
  }
}

Order prepare_chat(ChatWishes wishes, const ServedModel& served, GenerationRequest& generation) {
  check_choice(wishes);
  const MarkedText prompt = render_chat(wishes, served);
  ChatPrompt encoded = served.chat_format()->encode(prompt.view());
  generation.prompt = std::move(encoded.tokens);
  generation.question_end = encoded.question_end;

  const ChatTemplate& chat_template = template_of(wishes, served);
  const auto format =
      std::make_shared<ReplyFormat>(format_of_reply(wishes, served, prompt.bytes()));
  format->tools = std::move(wishes.conversation.tools);
  generation.format = format;
  // A template with no switch for it thinks anyway, so the thought is closed as it opens.
  generation.thought_budget = wishes.thinks == false  ? 0
                              : wishes.thought_budget ? wishes.thought_budget
                                                      : served.options().thought_budget;
  if (generation.thought_budget && format->thoughts != nullptr) {
    generation.thought_end = served.tokenizer().encode_with_controls(
        forced_thought_end(*format, *generation.thought_budget));
  }

  if (wishes.schema || wishes.tool_choice.kind == ToolChoice::Kind::kRequired) {
    generation.stop.clear();
  }

  Order order{.notices = wishes.notices, .has_tools = !format->tools.empty()};
  if (order.has_tools || format->is_shaped) {
    const bool goes_on = format->is_shaped && format->start == ReplyFormat::Start::kInAnswer &&
                         wishes.tool_choice.kind != ToolChoice::Kind::kRequired;
    std::string begun = goes_on ? wishes.conversation.messages.back().content : "";
    const bool thinks = may_think(wishes, chat_template);
    wishes.conversation = {};
    order.constrain = [wishes = std::move(wishes), &served, thinks, begun = std::move(begun)](
                          Order& whole) { add_matchers(whole, wishes, served, thinks, begun); };
  }
  return order;
}

Order prepare_text(const ChatWishes& wishes, const ServedModel& served,
                   GenerationRequest& generation) {
  Order order;
  if (wishes.schema) {
    generation.stop.clear();
  }
  if (wishes.schema || wishes.grammar) {
    generation.format = std::make_shared<ReplyFormat>(
        ReplyFormat{.is_shaped = true, .markers = served.all_markers()});
    order.constrain = [wishes, &served](Order& whole) {
      add_matchers(whole, wishes, served, false, "");
    };
  }
  return order;
}

uint32_t require_room(size_t prompt, size_t answer, const std::string& field,
                      const ServedModel& served) {
  if (prompt == 0) {
    refuse_field(field, "is empty, and the model needs at least one token to go on from");
  }
  // Clients look for the first words.
  if (prompt + answer > served.context()) {
    throw ApiError(
        400,
        fmt::format("prompt is too long: the prompt has {} tokens, and the context holds {} "
                    "with the answer. Shorten the prompt, or raise --ctx.",
                    prompt, served.context()),
        field, "context_length_exceeded");
  }
  return served.context() - prompt;
}

void add_choices(Order& order, GenerationRequest generation, uint32_t count,
                 const std::string& field, const ServedModel& served) {
  const uint32_t room =
      require_room(generation.prompt.size(), std::min(generation.max_tokens, 1U), field, served);
  generation.max_tokens = std::min(generation.max_tokens, room);
  if (count > 1 && !generation.scores_prompt) {
    generation.shared_prompt = std::make_shared<SharedPrompt>();
  }
  order.choices_per_prompt = count;
  for (uint32_t index = 0; index < count; ++index) {
    order.choices.push_back(generation);
    generation.follows = generation.shared_prompt != nullptr;
    ++generation.sampling.seed;
  }
}

}  // namespace egang
