#pragma once

#include <cstddef>

#include "daemon/api/json_text.hpp"
#include "daemon/serving/generation.hpp"
#include "engine/text/tokenizer.hpp"

namespace egang {

// A generation's log-probabilities, in the shape of OpenAI's chat route or of its older one.
class LogprobsJson {
 public:
  LogprobsJson(const Generation& generation, const Tokenizer& tokenizer, bool chat)
      : generation_(generation), tokenizer_(tokenizer), chat_(chat) {}

  // Of the tokens before `end` that no call has taken yet. Null if they were not asked for.
  OrderedJson take_up_to(size_t end);

 private:
  OrderedJson describe(Logprob logprob) const;
  void add_to_chat(std::span<const Logprob> logprobs, OrderedJson& object) const;
  void add_to_text(std::span<const Logprob> logprobs, OrderedJson& object);

  const Generation& generation_;
  const Tokenizer& tokenizer_;
  bool chat_;
  size_t taken_ = 0;
  size_t characters_ = 0;
};

}  // namespace egang
