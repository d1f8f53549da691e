#include "daemon/api/logprobs_json.hpp"

#include <algorithm>
#include <string>
#include <utility>
#include <vector>

#include "engine/text/utf8.hpp"

namespace egang {
namespace {

// A token may be part of a character, and a JSON string cannot.
std::string printable(std::string_view bytes) {
  Utf8Repair repair;
  std::string text = repair.push(bytes);
  return text += repair.finish();
}

}  // namespace

OrderedJson LogprobsJson::take_up_to(size_t end) {
  const GenerationRequest& request = generation_.request();
  if (!request.logprobs) {
    return nullptr;
  }
  const OrderedJson none = OrderedJson::array();
  OrderedJson object = chat_ ? OrderedJson{{"content", none}, {"refusal", nullptr}}
                             : OrderedJson{{"tokens", none},
                                           {"token_logprobs", none},
                                           {"top_logprobs", none},
                                           {"text_offset", none}};
  for (; taken_ < end; ++taken_) {
    const std::span<const Logprob> logprobs = generation_.logprobs(taken_);
    if (!request.ignore_eos && tokenizer_.ends_generation(logprobs[0].token)) {
      continue;
    }
    if (chat_) {
      add_to_chat(logprobs, object);
    } else {
      add_to_text(logprobs, object);
    }
  }
  return object;
}

OrderedJson LogprobsJson::describe(Logprob logprob) const {
  const std::string_view bytes = tokenizer_.bytes_of(logprob.token);
  return {{"token", printable(bytes)},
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

void LogprobsJson::add_to_text(std::span<const Logprob> logprobs, OrderedJson& object) {
  const std::string_view bytes = tokenizer_.bytes_of(logprobs[0].token);
  OrderedJson top = OrderedJson::object();
  for (const Logprob other : logprobs.subspan(1)) {
    top.emplace(printable(tokenizer_.bytes_of(other.token)), other.value);
  }
  top.emplace(printable(bytes), logprobs[0].value);
  object["tokens"].push_back(printable(bytes));
  object["token_logprobs"].push_back(logprobs[0].value);
  object["top_logprobs"].push_back(std::move(top));
  object["text_offset"].push_back(characters_);
  characters_ += std::ranges::count_if(bytes, [](char byte) { return (byte & 0xc0) != 0x80; });
}

}  // namespace egang
