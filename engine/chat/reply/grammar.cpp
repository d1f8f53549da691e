#include "engine/chat/reply/grammar.hpp"

#include <fmt/core.h>

#include "engine/sampling/grammar/gbnf.hpp"
#include "engine/sampling/grammar/quoting.hpp"
#include "engine/sampling/grammar/schema.hpp"
#include "shared/utilities/error.hpp"

namespace egang {
namespace {

constexpr size_t kMaxPartsOfAllTools = 4 * kMaxSchemaParts;

}  // namespace

Unenforced ReplyGrammar::add_tool(const Tool& tool) {
  SchemaRules made = argument_rules(rules_, tool.parameters, format_.calls->notation,
                                    format_.markers.flagged(kGemmaQuote));
  steps_ += made.steps;
  if (steps_ > kMaxPartsOfAllTools * kStepsPerPart) {
    throw Error("with the tools before it, it has more than the limit of {} parts",
                kMaxPartsOfAllTools);
  }
  callables_.push_back({rules_.literal(tool.name), made.rule});
  return std::move(made.unenforced);
}

Unenforced ReplyGrammar::set_schema(const OrderedJson& schema) {
  SchemaRules made = value_rules(rules_, schema);
  answer_ = made.rule;
  return std::move(made.unenforced);
}

void ReplyGrammar::set_grammar(std::string_view gbnf) {
  answer_ = gbnf_rules(rules_, gbnf);
}

std::shared_ptr<const Grammar> ReplyGrammar::finish(bool may_think) {
  return rules_.finish(format_.has_channels() ? channel_reply(may_think) : tagged_reply(may_think));
}

Rule ReplyGrammar::layout(std::string_view text) {
  std::vector<Rule> parts;
  for (size_t soft = 0; (soft = text.find_first_of(" \n\t")) != text.npos;) {
    parts.insert(parts.end(), {rules_.literal(text.substr(0, soft)), rules_.space(true)});
    text.remove_prefix(soft + 1);
  }
  parts.push_back(rules_.literal(text));
  return rules_.sequence(parts);
}

// From the opening to the end of the reply.
Rule ReplyGrammar::calls() {
  const CallSyntax& syntax = *format_.calls;
  const auto id_at = [&](CallSyntax::IdPlace place) {
    const Rule letter =
        rules_.one_byte_of("0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz");
    return syntax.id_place != place ? kEmptyText
                                    : rules_.optional(rules_.sequence(
                                          {layout(syntax.before_id),
                                           rules_.repeated(letter, {kShortIdSize, kShortIdSize}),
                                           rules_.literal(syntax.after_id)}));
  };
  const Rule middle =
      rules_.sequence({id_at(CallSyntax::IdPlace::kAfterName), layout(syntax.after_name)});
  std::vector<Rule> tools;
  tools.reserve(callables_.size());
  for (const Callable& callable : callables_) {
    tools.push_back(rules_.sequence({callable.name, middle, callable.arguments}));
  }
  const Rule call =
      rules_.sequence({rules_.any_of(tools), id_at(CallSyntax::IdPlace::kAfterArguments),
                       layout(syntax.after_arguments)});
  const bool has_more = format_.choice.parallel && !syntax.between.empty();
  const Rule more =
      has_more ? rules_.repeated(rules_.sequence({layout(syntax.between), call}), {}) : kEmptyText;
  // White space does not commit the model to another call either.
  const Rule last = has_more && is_soft(syntax.between.front())
                        ? rules_.any_of({rules_.space(true), layout(syntax.awaiting)})
                        : layout(syntax.closing);
  std::vector<Rule> openings;
  for (const std::string& opening : format_.markers.flagged_openings(syntax)) {
    openings.push_back(rules_.literal(opening));
  }
  return rules_.sequence({rules_.any_of(openings), layout(syntax.before_name), call, more, last});
}

Rule ReplyGrammar::tagged_answer(Rule called) {
  if (format_.calls == nullptr) {
    return answer_.value_or(kEmptyText);
  }
  if (format_.choice.kind == ToolChoice::Kind::kRequired) {
    return called;
  }
  std::vector<std::string> excluded = format_.markers.flagged_openings(*format_.calls);
  if (answer_ || format_.calls_only_first()) {
    return rules_.any_of(
        {answer_ ? *answer_ : text_without(rules_, excluded, Position::kStart), called});
  }
  // A model that is kept from its opening would make do with the letters, or with the closing.
  if (format_.choice.kind == ToolChoice::Kind::kNone) {
    std::ranges::copy(format_.markers.used_by(*format_.calls), std::back_inserter(excluded));
  }
  return rules_.sequence({text_without(rules_, excluded), rules_.optional(called)});
}

Rule ReplyGrammar::tagged_reply(bool may_think) {
  const Rule called = callables_.empty() ? kNoMatch : calls();
  const Rule answer = tagged_answer(called);
  const bool is_inside = format_.start == ReplyFormat::Start::kInThought;
  if (format_.thoughts == nullptr ||
      (!is_inside && (format_.start != ReplyFormat::Start::kFresh || !may_think))) {
    return answer;
  }
  const Rule space = rules_.any_of(
      {kEmptyText, rules_.literal(" "), rules_.literal("\n"), rules_.literal("\n\n")});
  // After calls nothing is in doubt, so the closing counts in ordinary tokens too.
  const Rule late_closing = rules_.optional(rules_.literal(format_.thoughts->closing));
  const Rule thought = rules_.sequence(
      {text_without(rules_, {format_.markers.flagged(format_.thoughts->closing)}),
       rules_.any_of(
           {rules_.sequence({marker(format_.thoughts->closing), space, answer}),
            format_.may_call_in_thought() ? rules_.sequence({called, late_closing}) : kNoMatch})});
  return is_inside ? thought
                   : rules_.any_of(
                         {answer, rules_.sequence({marker(format_.thoughts->opening), thought})});
}

Rule ReplyGrammar::channel_reply(bool may_think) {
  const std::string_view closing = format_.thoughts->closing;
  const Rule body = text_without(rules_, {format_.markers.flagged(closing)});
  if (format_.start == ReplyFormat::Start::kInAnswer) {
    return answer_.value_or(body);
  }
  const auto message = [&](std::string_view channel) {
    return rules_.optional(
        rules_.sequence({marker(fmt::format("<|channel|>{}<|message|>", channel)), body,
                         marker(fmt::format("{}<|start|>assistant", closing))}));
  };
  const Rule constrained = marker(" <|constrain|>json");
  const Rule start_of_body =
      rules_.sequence({rules_.any_of({kEmptyText, rules_.literal(" json"), constrained}),
                       marker(channels::kMessage)});
  const Rule recipient = rules_.literal(channels::kRecipient);
  const Rule commentary = marker("<|channel|>commentary");
  std::vector<Rule> called;
  for (const auto& [name, arguments] : callables_) {
    called.push_back(rules_.sequence({recipient, name, commentary, start_of_body, arguments}));
    called.push_back(rules_.sequence({commentary, recipient, name, start_of_body, arguments}));
  }
  const Rule final_answer =
      rules_.sequence({marker("<|channel|>final"), rules_.optional(constrained),
                       marker(channels::kMessage), answer_.value_or(body)});
  // It may say what it is about to do.
  const bool may_announce = format_.choice.kind == ToolChoice::Kind::kAuto && !answer_;
  return rules_.sequence(
      {may_think ? message("analysis") : kEmptyText,
       rules_.any_of({format_.choice.kind != ToolChoice::Kind::kRequired ? final_answer : kNoMatch,
                      rules_.sequence({may_announce ? message("commentary") : kEmptyText,
                                       rules_.any_of(called)})})});
}

}  // namespace egang
