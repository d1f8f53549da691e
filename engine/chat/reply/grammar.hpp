// The grammar of a whole reply: its thought, its answer and its calls.
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "engine/chat/reply/format.hpp"
#include "engine/sampling/grammar/rules.hpp"

namespace egang {

// What adds to it throws Error for a schema that is malformed, past a limit or fitted by nothing,
// and returns the keywords that are not enforced.
class ReplyGrammar {
 public:
  // The format must outlive it.
  explicit ReplyGrammar(const ReplyFormat& format) : format_(format) {}

  // One that the model may call.
  Unenforced add_tool(const Tool& tool);
  // With neither of these, the answer is any text.
  Unenforced set_schema(const OrderedJson& schema);
  void set_grammar(std::string_view gbnf);

  std::shared_ptr<const Grammar> finish(bool may_think);

 private:
  struct Callable {
    Rule name;
    Rule arguments;
  };

  Rule marker(std::string_view text) { return rules_.literal(format_.markers.flagged(text)); }
  Rule layout(std::string_view text);
  Rule calls();
  Rule tagged_answer(Rule called);
  Rule tagged_reply(bool may_think);
  Rule channel_reply(bool may_think);

  const ReplyFormat& format_;
  Rules rules_;
  std::vector<Callable> callables_;
  std::optional<Rule> answer_;
  size_t steps_ = 0;
};

}  // namespace egang
