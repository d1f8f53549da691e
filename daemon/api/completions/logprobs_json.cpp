#include "daemon/api/completions/logprobs_json.hpp"

#include <algorithm>
#include <string>
#include <utility>
#include <vector>

#include "shared/utilities/utf8.hpp"

namespace egang {

// The BOS that we add is no part of the caller's text.
std::string_view LogprobsJson::prompt_piece(size_t position) const {
  const Token token = generation_.request().prompt[position];
  return position == 0 && token == tokenizer_.leading_bos() ? "" : tokenizer_.spelling_of(token);
}

std::string LogprobsJson::prompt_text() const {
  std::string bytes;
  for (size_t position = 0; position < generation_.request().prompt.size(); ++position) {
    bytes += prompt_piece(position);
  }
  return repaired_utf8(bytes);
}

OrderedJson LogprobsJson::take_up_to(size_t end) {
  const Request& request = generation_.request();
  if (!request.logprobs) {
    return nullptr;
  }
  const OrderedJson none = OrderedJson::array();
  OrderedJson object = chat_ ? OrderedJson{{"content", none}, {"refusal", nullptr}}
                             : OrderedJson{{"tokens", none},
                                           {"token_logprobs", none},
                                           {"top_logprobs", none},
                                           {"text_offset", none}};
  if (request.scores_prompt && !std::exchange(has_prompt_, true)) {
    add_to_text(prompt_piece(0), {}, object);
    for (size_t position = 1; position < request.prompt.size(); ++position) {
      add_to_text(prompt_piece(position), generation_.prompt_logprobs(position), object);
    }
  }
  for (; taken_ < end; ++taken_) {
    const std::span<const Logprob> logprobs = generation_.logprobs(taken_);
    if (!request.ignore_eos && tokenizer_.ends_generation(logprobs[0].token)) {
      continue;
    }
    if (chat_) {
      add_to_chat(logprobs, object);
    } else {
      add_to_text(tokenizer_.bytes_of(logprobs[0].token), logprobs, object);
    }
  }
  return object;
}

OrderedJson LogprobsJson::describe(Logprob logprob) const {
  const std::string_view bytes = tokenizer_.bytes_of(logprob.token);
  return {{"token", repaired_utf8(bytes)},
          {"logprob", logprob.value},
          {"bytes", std::vector<uint8_t>(bytes.begin(), bytes.end())},
          {"id", logprob.token}};
}

void LogprobsJson::add_to_chat(std::span<const Logprob> logprobs, OrderedJson& object) const {
  OrderedJson entry = describe(logprobs[0]);
  OrderedJson& top = entry["top_logprobs"] = OrderedJson::array();
  for (const Logprob other : logprobs.subspan(1)) {
    top.push_back(describe(other));
  }
  object["content"].push_back(std::move(entry));
}

void LogprobsJson::add_to_text(std::string_view bytes, std::span<const Logprob> logprobs,
                               OrderedJson& object) {
  OrderedJson own;
  OrderedJson top;
  if (!logprobs.empty()) {
    own = logprobs[0].value;
    for (const Logprob other : logprobs.subspan(1)) {
      top.emplace(repaired_utf8(
                      other.token == logprobs[0].token ? bytes : tokenizer_.bytes_of(other.token)),
                  other.value);
    }
    top.emplace(repaired_utf8(bytes), logprobs[0].value);
  }
  object["tokens"].push_back(repaired_utf8(bytes));
  object["token_logprobs"].push_back(std::move(own));
  object["top_logprobs"].push_back(std::move(top));
  object["text_offset"].push_back(characters_);
  characters_ += count_characters(bytes);
}

}  // namespace egang
