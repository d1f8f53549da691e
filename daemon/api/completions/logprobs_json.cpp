#include "daemon/api/completions/logprobs_json.hpp"

#include <algorithm>
#include <string>
#include <utility>
#include <vector>

#include "shared/utilities/utf8.hpp"

namespace egang {

// The BOS that we add is no part of the caller's text.
std::string_view LogprobsJson::prompt_spelling(size_t position) const {
  const Token token = generation_.request().prompt[position];
  return position == 0 && token == tokenizer_.leading_bos() ? "" : tokenizer_.spelling_of(token);
}

std::string LogprobsJson::prompt_text() const {
  std::string bytes;
  for (size_t position = 0; position < generation_.request().prompt.size(); ++position) {
    bytes += prompt_spelling(position);
  }
  return repaired_utf8(bytes);
}

LogprobsJson::Entry LogprobsJson::entry_at(size_t index) const {
  const Request& request = generation_.request();
  const size_t scored = request.answer().scores_prompt ? request.prompt.size() : 0;
  if (index < scored) {
    return {prompt_spelling(index),
            index > 0 ? generation_.prompt_logprobs(index) : std::span<const Logprob>()};
  }
  const std::span<const Logprob> logprobs = generation_.logprobs(index - scored);
  return {tokenizer_.bytes_of(logprobs[0].token), logprobs};
}

OrderedJson LogprobsJson::take_up_to(size_t end, PiecewiseText& text) {
  const Request& request = generation_.request();
  const GenerateTask& task = request.answer();
  if (!task.logprobs) {
    return nullptr;
  }
  if (end > 0 && !task.ignore_eos &&
      (tokenizer_.ends_generation(generation_.tokens()[end - 1]) ||
       task.has_end(generation_.tokens()[end - 1]))) {
    --end;
  }
  end += task.scores_prompt ? request.prompt.size() : 0;
  const size_t first = std::exchange(taken_, end);
  const auto array_of = [&](auto describe_entry) {
    return text.lazy_array(end - first, [this, first, describe_entry](size_t index) {
      return OrderedJson(describe_entry(entry_at(first + index)));
    });
  };
  if (chat_) {
    return {{"content", array_of([this](const Entry& entry) { return chat_entry(entry); })},
            {"refusal", nullptr}};
  }
  return {{"tokens", array_of([](const Entry& entry) { return repaired_utf8(entry.bytes); })},
          {"token_logprobs", array_of([](const Entry& entry) {
             return entry.logprobs.empty() ? OrderedJson() : OrderedJson(entry.logprobs[0].value);
           })},
          {"top_logprobs", array_of([this](const Entry& entry) { return likeliest(entry); })},
          {"text_offset", array_of([this](const Entry& entry) {
             return std::exchange(characters_, characters_ + count_characters(entry.bytes));
           })}};
}

OrderedJson LogprobsJson::describe(Logprob logprob) const {
  const std::string_view bytes = tokenizer_.bytes_of(logprob.token);
  return {{"token", repaired_utf8(bytes)},
          {"logprob", logprob.value},
          {"bytes", std::vector<uint8_t>(bytes.begin(), bytes.end())},
          {"id", logprob.token}};
}

OrderedJson LogprobsJson::chat_entry(const Entry& entry) const {
  OrderedJson object = describe(entry.logprobs[0]);
  OrderedJson& top = object["top_logprobs"] = OrderedJson::array();
  for (const Logprob other : entry.logprobs.subspan(1)) {
    top.push_back(describe(other));
  }
  return object;
}

OrderedJson LogprobsJson::likeliest(const Entry& entry) const {
  OrderedJson top;
  if (!entry.logprobs.empty()) {
    const Logprob own = entry.logprobs[0];
    for (const Logprob other : entry.logprobs.subspan(1)) {
      top.emplace(
          repaired_utf8(other.token == own.token ? entry.bytes : tokenizer_.bytes_of(other.token)),
          other.value);
    }
    top.emplace(repaired_utf8(entry.bytes), own.value);
  }
  return top;
}

}  // namespace egang
