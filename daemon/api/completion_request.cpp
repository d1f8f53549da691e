#include "daemon/api/completion_request.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <limits>
#include <nlohmann/json.hpp>
#include <optional>
#include <random>
#include <utility>

#include "daemon/api/api_error.hpp"

namespace egang {
namespace {

using Json = nlohmann::json;

constexpr int kMaxJsonDepth = 32;
constexpr size_t kMaxStopStrings = 16;
constexpr size_t kMaxStopBytes = 1024;
constexpr uint64_t kMaxCount = std::numeric_limits<int32_t>::max();

// No value of these changes an answer.
constexpr std::array kIgnoredFields = {"model",
                                       "user",
                                       "metadata",
                                       "service_tier",
                                       "cache_prompt",
                                       "prompt_cache_key",
                                       "safety_identifier",
                                       "parallel_tool_calls"};

// Features that we lack. Clients often send them with the value that turns them off.
constexpr std::array<std::pair<const char*, std::string_view>, 17> kFieldsOnlyWhenOff = {{
    {"n", "1"},
    {"best_of", "1"},
    {"echo", "false"},
    {"suffix", R"("")"},
    {"frequency_penalty", "0"},
    {"presence_penalty", "0"},
    {"repeat_penalty", "1"},
    {"logit_bias", "{}"},
    {"logprobs", "false"},
    {"top_logprobs", "0"},
    {"tools", "[]"},
    {"tool_choice", R"("none")"},
    {"functions", "[]"},
    {"function_call", R"("none")"},
    {"response_format", R"({"type":"text"})"},
    {"modalities", R"(["text"])"},
    {"store", "false"},
}};

[[noreturn]] void refuse(const std::string& field, std::string_view complaint,
                         std::string code = "invalid_value") {
  throw ApiError(400, fmt::format("'{}' {}.", field, complaint), field, std::move(code));
}

// A JSON object whose fields are taken one by one, so that what is left can be refused by name.
// A null counts as absent.
class Fields {
 public:
  Fields(Json object, const std::string& name)
      : object_(std::move(object)), prefix_(name.empty() ? "" : name + ".") {
    if (!object_.is_object()) {
      refuse(name, "must be an object");
    }
  }

  std::string name_of(std::string_view key) const { return prefix_ + std::string(key); }

  Json take(const char* key) {
    const auto found = object_.find(key);
    return found == object_.end() ? Json() : std::exchange(*found, Json());
  }

  bool take_bool(const char* key) {
    const Json value = take(key);
    if (!value.is_null() && !value.is_boolean()) {
      refuse(name_of(key), "must be true or false");
    }
    return value == true;
  }

  std::string take_string(const char* key) {
    const Json value = take(key);
    if (!value.is_string()) {
      refuse(name_of(key), "must be given, as a string");
    }
    return value.get<std::string>();
  }

  float take_number(const char* key, float most, float otherwise) {
    const Json value = take(key);
    if (value.is_null()) {
      return otherwise;
    }
    if (!value.is_number() || value.get<double>() < 0 || value.get<double>() > most) {
      refuse(name_of(key), fmt::format("must be a number from 0 to {}", most));
    }
    return value.get<float>();
  }

  std::optional<uint32_t> take_count(const char* key, uint64_t least) {
    const Json value = take(key);
    if (value.is_null()) {
      return std::nullopt;
    }
    if (!value.is_number_unsigned() || value.get<uint64_t>() < least ||
        value.get<uint64_t>() > kMaxCount) {
      refuse(name_of(key), fmt::format("must be a whole number from {} to {}", least, kMaxCount));
    }
    return value.get<uint32_t>();
  }

  void refuse_the_rest() const {
    for (auto field = object_.begin(); field != object_.end(); ++field) {
      if (!field->is_null()) {
        refuse(name_of(field.key()), "is not supported", "unsupported_parameter");
      }
    }
  }

 private:
  Json object_;
  std::string prefix_;
};

// Copying or comparing a value recurses, so the depth is checked before there is one.
void require_shallow(std::string_view body) {
  int depth = 0;
  bool in_string = false;
  for (size_t index = 0; index < body.size(); ++index) {
    const char byte = body[index];
    if (byte == '"') {
      in_string = !in_string;
    } else if (in_string) {
      index += byte == '\\' ? 1 : 0;
    } else if (byte == ']' || byte == '}') {
      --depth;
    } else if (byte == '[' || byte == '{') {
      ++depth;
    }
    if (depth > kMaxJsonDepth) {
      throw ApiError(400, fmt::format("the JSON is nested more than {} deep.", kMaxJsonDepth));
    }
  }
}

Json parse_object(std::string_view body) {
  require_shallow(body);
  Json value;
  try {
    value = Json::parse(body);
  } catch (const Json::exception& error) {
    // The library's text starts with its own code, and may end with megabytes of the input.
    std::string_view cause = error.what();
    cause.remove_prefix(cause.find(' ') + 1);
    cause = cause.substr(0, std::min<size_t>(cause.find("; last read"), 200));
    throw ApiError(400, fmt::format("the body is not valid JSON: {}.", cause));
  }
  if (!value.is_object()) {
    throw ApiError(400, "the body must be a JSON object.");
  }
  return value;
}

std::string read_content(Json content, const std::string& name) {
  if (content.is_string()) {
    return content.get<std::string>();
  }
  if (!content.is_array()) {
    refuse(name, "must be a string or an array of text parts");
  }
  std::string text;
  for (size_t index = 0; index < content.size(); ++index) {
    Fields part(std::move(content[index]), fmt::format("{}[{}]", name, index));
    if (part.take_string("type") != "text") {
      refuse(part.name_of("type"), "must be \"text\"", "unsupported_value");
    }
    text += index > 0 ? "\n" : "";
    text += part.take_string("text");
    part.refuse_the_rest();
  }
  return text;
}

Message read_message(Fields fields) {
  Message message;
  message.role = fields.take_string("role");
  if (message.role == "developer") {
    message.role = "system";
  }
  if (message.role != "system" && message.role != "user" && message.role != "assistant") {
    refuse(fields.name_of("role"), "must be system, developer, user or assistant");
  }
  Json content = fields.take("content");
  fields.refuse_the_rest();
  message.content = read_content(std::move(content), fields.name_of("content"));
  return message;
}

std::vector<Token> read_messages(Json list, const ServedModel& served) {
  if (!list.is_array() || list.empty()) {
    refuse("messages", "must be an array of at least one message");
  }
  std::vector<Message> messages;
  messages.reserve(list.size());
  for (size_t index = 0; index < list.size(); ++index) {
    messages.push_back(read_message({std::move(list[index]), fmt::format("messages[{}]", index)}));
  }
  if (served.chat_format() == nullptr) {
    throw ApiError(400, served.no_chat_reason(), "messages", "unsupported_chat_template");
  }
  std::vector<Token> prompt = served.chat_format()->encode(messages);
  served.tokenizer().add_bos(prompt);
  return prompt;
}

std::vector<Token> read_prompt(const Json& given, const Tokenizer& tokenizer) {
  const bool batch_of_one = given.is_array() && given.size() == 1 && !given[0].is_number();
  const Json& value = batch_of_one ? given[0] : given;
  std::vector<Token> prompt;
  if (value.is_string()) {
    prompt = tokenizer.encode_with_controls(value.get_ref<const std::string&>());
    tokenizer.add_bos(prompt);
    return prompt;
  }
  const auto is_token = [&tokenizer](const Json& id) {
    return id.is_number_unsigned() && id.get<uint64_t>() < tokenizer.size();
  };
  if (!value.is_array() || !std::all_of(value.begin(), value.end(), is_token)) {
    refuse("prompt", fmt::format("must be one string, or token ids below {}", tokenizer.size()));
  }
  return value.get<std::vector<Token>>();
}

std::vector<std::string> read_stop(const Json& given) {
  if (given.is_null()) {
    return {};
  }
  const Json list = given.is_array() ? given : Json::array({given});
  const auto fits = [](const Json& stop) {
    return stop.is_string() && stop.get_ref<const std::string&>().size() <= kMaxStopBytes;
  };
  if (list.size() > kMaxStopStrings || !std::all_of(list.begin(), list.end(), fits)) {
    refuse("stop", fmt::format("must be at most {} strings of at most {} bytes", kMaxStopStrings,
                               kMaxStopBytes));
  }
  return list.get<std::vector<std::string>>();
}

SamplingOptions read_sampling(Fields& fields) {
  SamplingOptions sampling;
  sampling.temperature = fields.take_number("temperature", 2, 1);
  sampling.top_k = fields.take_count("top_k", 0).value_or(0);
  sampling.top_p = fields.take_number("top_p", 1, 1);
  sampling.min_p = fields.take_number("min_p", 1, 0);
  const Json seed = fields.take("seed");
  if (seed.is_number_integer()) {
    sampling.seed = seed.get<uint64_t>();
  } else if (!seed.is_null()) {
    refuse("seed", "must be a whole number of at most 64 bits");
  } else if (sampling.temperature > 0) {
    sampling.seed = std::random_device()();
  }
  return sampling;
}

uint32_t read_max_tokens(Fields& fields) {
  const std::optional<uint32_t> older = fields.take_count("max_tokens", 1);
  return fields.take_count("max_completion_tokens", 1).value_or(older.value_or(kMaxCount));
}

bool read_include_usage(Json value) {
  if (value.is_null()) {
    return false;
  }
  Fields options(std::move(value), "stream_options");
  const bool include_usage = options.take_bool("include_usage");
  options.refuse_the_rest();
  return include_usage;
}

std::vector<uint32_t> read_widths(const Json& given) {
  if (given.is_null()) {
    return {};
  }
  const Json list = given.is_array() ? given : Json::array({given});
  const auto fits = [](const Json& width) {
    return width.is_number_unsigned() && width >= 1 && width <= kMaxWorkers;
  };
  if (list.empty() || !std::all_of(list.begin(), list.end(), fits)) {
    refuse("egang.width", fmt::format("must be one or more numbers from 1 to {}", kMaxWorkers));
  }
  return list.get<std::vector<uint32_t>>();
}

void read_gang_options(Json value, GenerationRequest& generation) {
  if (value.is_null()) {
    return;
  }
  Fields options(std::move(value), "egang");
  generation.widths = read_widths(options.take("width"));
  generation.admission.helpers = !options.take_bool("lent_only");
  generation.trace = options.take_bool("trace");
  options.refuse_the_rest();
}

void refuse_missing_features(Fields& fields) {
  for (const char* key : kIgnoredFields) {
    fields.take(key);
  }
  for (const auto& [key, off] : kFieldsOnlyWhenOff) {
    const Json value = fields.take(key);
    if (!value.is_null() && value != Json::parse(off)) {
      refuse(key, fmt::format("is not supported: leave it out, or send {}", off),
             "unsupported_parameter");
    }
  }
  fields.refuse_the_rest();
}

void fit_context(GenerationRequest& request, const char* field, uint32_t context) {
  const size_t length = request.prompt.size();
  if (length == 0) {
    refuse(field, "is empty, and the model needs at least one token to go on from");
  }
  if (length >= context) {
    throw ApiError(400,
                   fmt::format("the prompt has {} tokens, and the context holds {} with the "
                               "answer. Shorten the prompt, or raise --ctx.",
                               length, context),
                   field, "context_length_exceeded");
  }
  request.max_tokens = std::min(request.max_tokens, context - static_cast<uint32_t>(length));
}

}  // namespace

CompletionRequest parse_completion_request(CompletionKind kind, std::string_view body,
                                           const ServedModel& served) {
  Fields fields(parse_object(body), "");
  CompletionRequest request{.kind = kind};
  GenerationRequest& generation = request.generation;
  request.include_usage = read_include_usage(fields.take("stream_options"));
  generation.max_tokens = read_max_tokens(fields);
  generation.sampling = read_sampling(fields);
  generation.stop = read_stop(fields.take("stop"));
  generation.ignore_eos = fields.take_bool("ignore_eos");
  generation.stream = fields.take_bool("stream");
  read_gang_options(fields.take("egang"), generation);

  const bool chat = kind == CompletionKind::kChat;
  const char* input_field = chat ? "messages" : "prompt";
  Json input = fields.take(input_field);
  if (input.is_null()) {
    refuse(input_field, "is required", "missing_required_parameter");
  }
  refuse_missing_features(fields);
  generation.prompt =
      chat ? read_messages(std::move(input), served) : read_prompt(input, served.tokenizer());
  fit_context(generation, input_field, served.context());
  return request;
}

}  // namespace egang
