#pragma once

#include <cstddef>

#include "daemon/api/replies/piecewise_text.hpp"
#include "daemon/serving/generation.hpp"
#include "engine/text/tokenizer.hpp"
#include "shared/utilities/ordered_json.hpp"

namespace egang {

// A generation's log-probabilities, in the shape of OpenAI's chat route or of its older one.
class LogprobsJson {
 public:
  LogprobsJson(const Generation& generation, const Tokenizer& tokenizer, bool chat)
      : generation_(generation), tokenizer_(tokenizer), chat_(chat) {}

  // Of the tokens before `end` that no call has taken yet, and first of the prompt's if it is
  // scored. Null if they were not asked for. It must stay in place until the text has been taken.
  OrderedJson take_up_to(size_t end, PiecewiseText& text);

  // As `echo` gives it back.
  std::string prompt_text() const;

 private:
  // Of a token of the prompt, or with an index past that, of the answer.
  struct Entry {
    std::string_view bytes;
    std::span<const Logprob> logprobs;  // the first token of a prompt has none
  };

  std::string_view prompt_spelling(size_t position) const;
  Entry entry_at(size_t index) const;
  OrderedJson describe(Logprob logprob) const;
  OrderedJson chat_entry(const Entry& entry) const;
  OrderedJson likeliest(const Entry& entry) const;

  const Generation& generation_;
  const Tokenizer& tokenizer_;
  bool chat_;
  size_t taken_ = 0;  // entries
  size_t characters_ = 0;
};

}  // namespace egang
