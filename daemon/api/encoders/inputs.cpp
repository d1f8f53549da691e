#include "daemon/api/encoders/inputs.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "daemon/api/api_error.hpp"
#include "daemon/api/requests/sampling_fields.hpp"
#include "shared/utilities/interruption.hpp"
#include "shared/utilities/size_text.hpp"

namespace egang {
namespace {

// Jina has another name for it, and Cohere and NVIDIA have words.
bool read_truncate(Fields& fields, bool otherwise) {
  const char* key = fields.first_of({"truncate", "truncation"});
  return fields.peek(key).is_string() ? fields.take_one_of(key, {"END", "NONE"}) == "END"
                                      : fields.take_bool(key, otherwise);
}

}  // namespace

EncoderInputs::EncoderInputs(Fields& fields, const ModelInfo& model, bool truncates_by_default)
    : model_(model), truncates_(read_truncate(fields, truncates_by_default)) {
  read_running(fields, request_);
  if (request_.gang.trace) {
    refuse_field("egang.trace", "is only for a model that generates text", "unsupported_parameter");
  }
}

void EncoderInputs::require_count(const std::string& field, size_t count) {
  if (count == 0) {
    refuse_field(field, "is an empty list");
  }
  if (count > kMaxInputs) {
    refuse_field(field,
                 fmt::format("has {} items, and the limit is {}. Send them in several requests",
                             count, kMaxInputs));
  }
}

const std::string& EncoderInputs::require_text(const std::string& field, const OrderedJson& value) {
  if (!value.is_string()) {
    refuse_field(field, "must be a string");
  }
  const auto& text = value.get_ref<const std::string&>();
  if (text.empty()) {
    refuse_field(field, "is an empty string, which has no meaning to compute");
  }
  return text;
}

void EncoderInputs::add(FramedInput input, const std::string& field, std::string_view has) {
  interruption_point(input.tokens.size());
  const uint32_t length = input.tokens.size();
  if (input.full_length > length && !truncates_) {
    refuse_field(field,
                 fmt::format("{} {} tokens, and the limit of {} is {}. Shorten it, or send "
                             "\"truncate\": true to cut it",
                             has, input.full_length, model_.name(), limit()),
                 "context_length_exceeded");
  }
  if (length == 0) {
    refuse_field(field, "has no tokens");
  }
  if (length > task_.longest && length > model_.context_in_memory()) {
    refuse_field(
        field,
        fmt::format("{} {} tokens, which need {} of memory beside the model, and the budget "
                    "has room for {} tokens. Shorten it, or give the daemon more memory",
                    has, length, size_text(model_.footprint().bytes_for(length)),
                    model_.context_in_memory()),
        "context_length_exceeded");
  }
  uncut_tokens_ += input.full_length;
  if (uncut_tokens_ > kMaxTokens) {
    refuse_field(field, fmt::format("takes the request past its limit of {} tokens in all. Send "
                                    "fewer in each request",
                                    kMaxTokens));
  }
  truncated_ += input.full_length > length ? 1 : 0;
  task_.longest = std::max(task_.longest, length);
  task_.tokens += length;
  task_.inputs.push_back(std::move(input));
}

EncoderCall EncoderInputs::finish(uint32_t outputs) {
  task_.outputs = outputs;
  request_.task = std::move(task_);
  return {.request = std::move(request_), .write = {}, .figures = {{"truncated", truncated_}}};
}

}  // namespace egang
