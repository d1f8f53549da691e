#pragma once

#include <array>
#include <initializer_list>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "engine/chat/template_input.hpp"

namespace egang {

// A template's steps: so many, so many more for each message, and no more than the last.
constexpr uint64_t kTemplateSteps = 10'000'000;
constexpr uint64_t kTemplateStepsPerMessage = 10'000;
constexpr uint64_t kMostTemplateSteps = 100'000'000;

constexpr auto kEfforts =
    std::to_array<std::string_view>({"none", "minimal", "low", "medium", "high", "xhigh", "max"});

// What a template needs to know of the model's tokens.
struct TemplateTokens {
  std::optional<std::string> bos{};
  std::optional<std::string> eos{};
  bool adds_space = false;  // before a text, as SentencePiece does
};

// A model's template, and what it makes of a conversation. That is learnt by rendering a few.
// It is immutable, so threads share it.
class ChatTemplate {
 public:
  // Throws Error if it is not Jinja.
  ChatTemplate(std::string_view source, TemplateTokens tokens);

  // The text has every message. Else it throws jinja::Raised with the template's words, or Error.
  // `pictures` gets the numbers of those whose marks it has, in their order.
  MarkedText render(const Conversation& conversation,
                    std::vector<uint8_t>* pictures = nullptr) const;

  // Of those in kEfforts that it takes, the nearest to this one.
  std::string_view nearest_effort(std::string_view effort) const;
  // Whether this stands in its source, or in what it has rendered.
  bool writes(std::string_view text) const { return seen_.find(text) != std::string::npos; }
  bool reads(const std::string& variable) const { return template_.mentions(variable); }

  bool shows_tools() const { return shows_tools_; }
  bool takes_several_calls() const { return !adaptation_.one_call_each; }
  // If not, it shows calls in a syntax that we do not read, and calls() is the usual one.
  bool has_known_calls() const { return has_known_calls_; }
  const CallSyntax& calls() const { return *calls_; }
  // Null if it knows no thoughts.
  const ThoughtSyntax* thoughts() const { return thoughts_; }

 private:
  Adaptation adaptation_for(const Conversation& conversation) const;
  MarkedText render_turns(std::vector<Turn> turns, const Conversation& conversation,
                          const Adaptation& adaptation, uint64_t steps) const;
  void require_all_shown(const std::vector<Turn>& turns, const Conversation& conversation,
                         const Adaptation& adaptation, uint64_t steps) const;

  // These are in template_study.cpp.
  void study(std::string_view source);
  // With what is known so far. Empty if it fails.
  std::string trial(const Conversation& conversation);
  bool shows_in_order(std::vector<Message> messages, std::initializer_list<std::string_view> texts);
  void study_turns();
  void study_tools();
  void study_calls(Conversation conversation);
  void study_efforts(std::string_view source);

  jinja::Template template_;
  TemplateTokens tokens_;
  std::string seen_;
  MessageShape shape_;
  Adaptation adaptation_;
  std::vector<std::string_view> efforts_;
  bool shows_tools_ = false;
  bool shows_calls_ = false;
  bool shows_results_ = false;
  bool has_known_calls_ = true;
  const CallSyntax* calls_ = &usual_call_syntax();
  const ThoughtSyntax* thoughts_ = nullptr;
};

}  // namespace egang
