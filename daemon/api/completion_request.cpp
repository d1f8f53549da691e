#include "daemon/api/completion_request.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <charconv>
#include <random>
#include <utility>

#include "daemon/api/api_error.hpp"
#include "daemon/api/fields.hpp"
#include "daemon/api/prompt_fields.hpp"

namespace egang {
namespace {

constexpr size_t kMaxStopStrings = 16;
constexpr size_t kMaxStopBytes = 1024;
constexpr size_t kMaxCacheKeyBytes = 1024;
constexpr uint32_t kMaxTopLogprobs = 20;
constexpr float kMaxBias = 100;
constexpr float kMaxTimeoutSeconds = 86400;

std::vector<std::string> read_stop(const Json& given) {
  if (given.is_null()) {
    return {};
  }
  const Json list = given.is_array() ? given : Json::array({given});
  const auto fits = [](const Json& stop) {
    return stop.is_string() && stop.get_ref<const std::string&>().size() <= kMaxStopBytes;
  };
  if (list.size() > kMaxStopStrings || !std::all_of(list.begin(), list.end(), fits)) {
    refuse_field("stop", fmt::format("must be at most {} strings of at most {} bytes",
                                     kMaxStopStrings, kMaxStopBytes));
  }
  return list.get<std::vector<std::string>>();
}

SamplingOptions read_sampling(Fields& fields) {
  SamplingOptions sampling;
  sampling.temperature = fields.take_number("temperature", 0, 2, 1);
  sampling.top_k = fields.take_count("top_k", 0).value_or(0);
  sampling.top_p = fields.take_number("top_p", 0, 1, 1);
  sampling.min_p = fields.take_number("min_p", 0, 1, 0);
  const Json seed = fields.take("seed");
  if (seed.is_number_integer()) {
    sampling.seed = seed.get<uint64_t>();
  } else if (!seed.is_null()) {
    refuse_field("seed", "must be a whole number of at most 64 bits");
  } else if (sampling.temperature > 0) {
    sampling.seed = std::random_device()();
  }
  return sampling;
}

uint32_t read_max_tokens(Fields& fields) {
  const std::optional<uint32_t> older = fields.take_count("max_tokens", 1);
  return fields.take_count("max_completion_tokens", 1).value_or(older.value_or(kMaxCount));
}

std::vector<std::pair<Token, float>> read_bias(const Json& given, size_t vocabulary_size) {
  const auto refuse = [vocabulary_size] {
    refuse_field("logit_bias", fmt::format("must map token ids below {} to numbers from {} to {}",
                                           vocabulary_size, -kMaxBias, kMaxBias));
  };
  if (!given.is_null() && !given.is_object()) {
    refuse();
  }
  std::vector<std::pair<Token, float>> bias;
  for (auto entry = given.begin(); entry != given.end(); ++entry) {
    const std::string& id = entry.key();
    Token token = 0;
    std::from_chars(id.data(), id.data() + id.size(), token);
    if (std::to_string(token) != id || token >= vocabulary_size || !entry->is_number() ||
        std::abs(entry->get<double>()) > kMaxBias) {
      refuse();
    }
    bias.emplace_back(token, entry->get<float>());
  }
  return bias;
}

PenaltyOptions read_penalties(Fields& fields, size_t vocabulary_size) {
  return {.repeat = fields.take_number("repeat_penalty", 0.125F, 8, 1),
          .repeat_window = fields.take_count("repeat_last_n", 0).value_or(64),
          .frequency = fields.take_number("frequency_penalty", -2, 2, 0),
          .presence = fields.take_number("presence_penalty", -2, 2, 0),
          .bias = read_bias(fields.take("logit_bias"), vocabulary_size)};
}

// Chat has a switch and a count. The older route has only the count, in the switch's field.
std::optional<uint32_t> read_logprobs(CompletionKind kind, Fields& fields) {
  const uint32_t top = fields.take_count("top_logprobs", 0, kMaxTopLogprobs).value_or(0);
  const Json given = fields.take("logprobs");
  if (given == true) {
    return top;
  }
  if (kind == CompletionKind::kText && given.is_number_unsigned() &&
      given.get<uint64_t>() <= kMaxTopLogprobs) {
    return given.get<uint32_t>();
  }
  if (!given.is_null() && given != false) {
    refuse_field("logprobs", kind == CompletionKind::kChat
                                 ? "must be true or false"
                                 : fmt::format("must be a whole number up to {}", kMaxTopLogprobs));
  }
  if (top > 0) {
    refuse_field("top_logprobs", "needs 'logprobs' to be true");
  }
  return std::nullopt;
}

bool read_include_usage(Fields options) {
  const bool include_usage = options.take_bool("include_usage");
  options.take_bool("include_obfuscation");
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
    refuse_field("egang.width",
                 fmt::format("must be one or more numbers from 1 to {}", kMaxWorkers));
  }
  return list.get<std::vector<uint32_t>>();
}

void read_our_options(Fields options, GenerationRequest& generation) {
  generation.widths = read_widths(options.take("width"));
  generation.admission.helpers = !options.take_bool("lent_only");
  generation.trace = options.take_bool("trace");
  if (const float seconds = options.take_number("timeout", 0, kMaxTimeoutSeconds, 0); seconds > 0) {
    generation.deadline =
        Clock::now() + std::chrono::ceil<Clock::duration>(std::chrono::duration<double>(seconds));
  }
  options.refuse_the_rest();
}

void refuse_missing_features(Fields& fields) {
  // No value of these changes an answer.
  for (const char* key :
       {"model", "user", "metadata", "service_tier", "safety_identifier", "parallel_tool_calls",
        "prompt_cache_retention", "prompt_cache_options"}) {
    fields.take(key);
  }
  fields.take_if_off("tools", {"[]"});
  fields.take_if_off("functions", {"[]"});
  // With no tools to choose from, "auto" chooses none.
  fields.take_if_off("tool_choice", {R"("none")", R"("auto")"});
  fields.take_if_off("function_call", {R"("none")", R"("auto")"});
  fields.take_if_off("n", {"1"});
  fields.take_if_off("best_of", {"1"});
  fields.take_if_off("echo", {"false"});
  fields.take_if_off("suffix", {R"("")"});
  fields.take_if_off("response_format", {R"({"type":"text"})"});
  fields.take_if_off("modalities", {R"(["text"])"});
  fields.take_if_off("store", {"false"});
  fields.refuse_the_rest();
}

// Takes the fields that every route has, and refuses all that are left.
void read_the_rest(Fields& fields, bool chat, const ServedModel& served,
                   GenerationRequest& generation) {
  read_our_options(fields.take_object("egang"), generation);
  generation.cached = fields.take_bool("cache_prompt", true);
  generation.cache_key = fields.take_optional_string("prompt_cache_key").value_or("");
  if (generation.cache_key.size() > kMaxCacheKeyBytes) {
    refuse_field("prompt_cache_key", fmt::format("must have at most {} bytes", kMaxCacheKeyBytes));
  }
  const char* field = chat ? "messages" : "prompt";
  Json input = fields.take_required(field);
  const ChatOptions options =
      chat ? read_chat_options(fields.take_object("chat_template_kwargs")) : ChatOptions();
  refuse_missing_features(fields);
  generation.prompt = chat ? read_messages(std::move(input), options, served)
                           : read_prompt(input, served.tokenizer());
  if (generation.prompt.empty()) {
    refuse_field(field, "is empty, and the model needs at least one token to go on from");
  }
}

// Returns the room that the prompt leaves.
uint32_t require_room(size_t prompt, size_t answer, bool chat, uint32_t context) {
  if (prompt + answer > context) {
    throw ApiError(400,
                   fmt::format("the prompt has {} tokens, and the context holds {} with the "
                               "answer. Shorten the prompt, or raise --ctx.",
                               prompt, context),
                   chat ? "messages" : "prompt", "context_length_exceeded");
  }
  return context - prompt;
}

}  // namespace

CompletionRequest parse_completion_request(CompletionKind kind, std::string_view body,
                                           const ServedModel& served) {
  Fields fields = Fields::parse(body);
  CompletionRequest request{.kind = kind};
  GenerationRequest& generation = request.generation;
  request.include_usage = read_include_usage(fields.take_object("stream_options"));
  generation.max_tokens = read_max_tokens(fields);
  generation.sampling = read_sampling(fields);
  generation.penalties = read_penalties(fields, served.tokenizer().size());
  generation.logprobs = read_logprobs(kind, fields);
  if (generation.logprobs) {
    generation.logprobs = std::min<size_t>(*generation.logprobs, served.tokenizer().size());
  }
  generation.stop = read_stop(fields.take("stop"));
  generation.ignore_eos = fields.take_bool("ignore_eos");
  generation.stream = fields.take_bool("stream");

  const bool chat = kind == CompletionKind::kChat;
  read_the_rest(fields, chat, served, generation);
  const uint32_t room = require_room(generation.prompt.size(), 1, chat, served.context());
  generation.max_tokens = std::min(generation.max_tokens, room);
  return request;
}

GenerationRequest parse_probe_request(std::string_view body, const ServedModel& served) {
  Fields fields = Fields::parse(body);
  GenerationRequest probe;
  probe.candidates = read_candidates(fields.take_required("candidates"), served.tokenizer());
  const bool chat = !fields.has("prompt");
  read_the_rest(fields, chat, served, probe);
  for (const std::vector<Token>& candidate : probe.candidates) {
    require_room(probe.prompt.size(), candidate.size(), chat, served.context());
  }
  return probe;
}

}  // namespace egang
