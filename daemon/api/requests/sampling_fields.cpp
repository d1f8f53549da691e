#include "daemon/api/requests/sampling_fields.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <charconv>
#include <random>

namespace egang {
namespace {

constexpr size_t kMaxStopStrings = 16;
constexpr size_t kMaxStopBytes = 1024;
constexpr size_t kMaxCacheKeyBytes = 1024;
constexpr float kMaxBias = 100;
// It is finite, so that sampling still works where a grammar allows nothing else.
constexpr float kSuppressedBias = -1e30F;
constexpr float kMaxTimeoutSeconds = 86400;

uint64_t read_seed(const OrderedJson& seed, bool is_greedy) {
  if (seed.is_null() || whole_number_in(seed) == -1) {
    return is_greedy ? 0 : std::random_device()();
  }
  if (!seed.is_number_integer() && !whole_number_in(seed)) {
    refuse_field("seed", "must be a whole number of at most 64 bits");
  }
  return seed.is_number_integer() ? seed.get<uint64_t>() : *whole_number_in(seed);
}

std::vector<std::pair<Token, float>> read_bias(const OrderedJson& given, size_t vocabulary_size) {
  const auto refuse = [vocabulary_size] {
    refuse_field("logit_bias", fmt::format("must map token ids below {} to numbers from {} to {}",
                                           vocabulary_size, -kMaxBias, kMaxBias));
  };
  if (!given.is_null() && !given.is_object() && given != OrderedJson::array()) {
    refuse();
  }
  std::vector<std::pair<Token, float>> bias;
  for (const auto& [id, value] : members_of(given)) {
    Token token = 0;
    std::from_chars(id.data(), id.data() + id.size(), token);
    if (std::to_string(token) != id || token >= vocabulary_size || !value.is_number() ||
        std::abs(value.get<double>()) > kMaxBias) {
      refuse();
    }
    bias.emplace_back(token, value.get<float>());
  }
  return bias;
}

// Those of llama.cpp, vLLM and their front ends. A sampler that is off has no use for its settings.
void take_samplers_that_are_off(Fields& fields) {
  for (const char* key : {"typical_p", "typical", "tfs_z", "tfs", "length_penalty"}) {
    fields.take_if_off(key, {"1"});
  }
  for (const char* key : {"mirostat", "mirostat_mode", "dry_multiplier", "xtc_probability", "top_a",
                          "dynatemp_range", "smoothing_factor", "epsilon_cutoff", "eta_cutoff",
                          "no_repeat_ngram_size", "min_tokens", "n_probs"}) {
    fields.take_if_off(key, {"0"});
  }
  fields.take_if_off("top_n_sigma", {"-1", "0"});
  fields.take_if_off("min_keep", {"0", "1"});
  for (const char* key : {"use_beam_search", "include_stop_str_in_output", "post_sampling_probs"}) {
    fields.take_if_off(key, {"false"});
  }
  fields.take_if_off("skip_special_tokens", {"true"});
  for (const char* key : {"stop_token_ids", "bad_words", "lora"}) {
    fields.take_if_off(key, {"[]"});
  }
  fields.ignore({"mirostat_tau", "mirostat_eta", "dry_base", "dry_allowed_length",
                 "dry_penalty_last_n", "dry_sequence_breakers", "xtc_threshold",
                 "dynatemp_exponent"});
}

std::vector<uint32_t> read_widths(const OrderedJson& given) {
  std::vector<uint32_t> widths;
  // A number iterates as a list of one.
  for (const OrderedJson& width : given) {
    widths.push_back(std::clamp<int64_t>(whole_number_in(width).value_or(0), 0, kMaxWorkers + 1));
  }
  const auto fits = [](uint32_t width) { return width >= 1 && width <= kMaxWorkers; };
  if (!given.is_null() &&
      (widths.empty() || given.is_object() || !std::ranges::all_of(widths, fits))) {
    refuse_field("egang.width",
                 fmt::format("must be one or more numbers from 1 to {}", kMaxWorkers));
  }
  return widths;
}

void read_our_options(Fields options, Request& request) {
  request.gang.widths = read_widths(options.take("width"));
  request.gang.admission.helpers = !options.take_bool("lent_only");
  request.gang.trace = options.take_bool("trace");
  options.ignore({"timeout"});
  options.refuse_the_rest();
}

}  // namespace

std::optional<Clock::duration> timeout_in(const Fields& fields) {
  Fields options({{"timeout", member_of(fields.peek("egang"), "timeout")}}, "egang");
  const std::chrono::duration<double> time(
      options.take_number("timeout", 0, kMaxTimeoutSeconds, 0));
  return time.count() > 0 ? std::optional(std::chrono::ceil<Clock::duration>(time)) : std::nullopt;
}

Fields lift_options(Fields& fields, const char* limit_key) {
  Fields options = fields.take_object("options");
  for (const char* key :
       {"temperature", "top_k", "top_p", "min_p", "typical_p", "seed", "stop", "repeat_penalty",
        "repeat_last_n", "presence_penalty", "frequency_penalty"}) {
    if (options.has(key)) {
      fields.set(key, options.take(key));
    }
  }
  if (const char* key = options.first_of({"num_predict", "max_tokens"}); options.has(key)) {
    const bool has_no_limit = whole_number_in(options.peek(key)).value_or(1) <= 0;
    fields.set(limit_key,
               has_no_limit ? kMaxCount : options.take_count(key, 1).value_or(kMaxCount));
  }
  // These say how Ollama is to run the model, and change no answer here.
  options.ignore({"num_predict", "max_tokens", "num_ctx", "num_thread", "num_gpu", "num_batch",
                  "num_keep", "main_gpu", "low_vram", "use_mmap", "use_mlock", "numa", "f16_kv"});
  return options;
}

void read_sampling(Fields& fields, const ModelInfo& model, Request& request) {
  const char* repeat = fields.first_of({"repeat_penalty", "repetition_penalty"});
  if (model.samples_as_recommended()) {
    for (const auto& [key, value] : members_of(model.recommended_sampling())) {
      fields.default_to(key, value);
    }
  }
  SamplingOptions& sampling = request.generate().sampling;
  sampling.temperature = fields.take_number("temperature", 0, 2, 1);
  sampling.top_k = fields.take_limit("top_k", 0, 0).value_or(0);
  sampling.top_p = fields.take_number("top_p", 0, 1, 1);
  sampling.min_p = fields.take_number("min_p", 0, 1, 0);
  sampling.seed = read_seed(fields.take("seed"), sampling.temperature == 0);
  request.generate().penalties = {
      .repeat = fields.take_number(repeat, 0.125F, 8, 1),
      .repeat_window = fields.take_limit("repeat_last_n", 0).value_or(64),
      .frequency = fields.take_number("frequency_penalty", -2, 2, 0),
      .presence = fields.take_number("presence_penalty", -2, 2, 0),
      .bias = read_bias(fields.take("logit_bias"), model.tokenizer().size())};
  for (const Token token : model.suppressed_tokens()) {
    request.generate().penalties.bias.emplace_back(token, kSuppressedBias);
  }
  // Some front ends send one value under both names.
  fields.ignore({"repeat_penalty", "repetition_penalty"});
  take_samplers_that_are_off(fields);
  request.generate().ignore_eos = fields.take_bool("ignore_eos");
  request.stream = fields.take_bool("stream");
}

std::vector<std::string> read_stop(Fields& fields, const char* key) {
  const OrderedJson given = fields.take(key);
  if (given.is_null()) {
    return {};
  }
  const OrderedJson list = given.is_array() ? given : OrderedJson::array({given});
  const auto fits = [](const OrderedJson& stop) {
    return stop.is_string() && stop.get_ref<const std::string&>().size() <= kMaxStopBytes;
  };
  if (list.size() > kMaxStopStrings || !std::all_of(list.begin(), list.end(), fits)) {
    refuse_field(key, fmt::format("must be at most {} strings of at most {} bytes", kMaxStopStrings,
                                  kMaxStopBytes));
  }
  return list.get<std::vector<std::string>>();
}

void read_running(Fields& fields, Request& request) {
  read_our_options(fields.take_object("egang"), request);
  request.cache.enabled = fields.take_bool("cache_prompt", true);
  request.cache.partition.key = fields.take_optional_string("prompt_cache_key").value_or("");
  if (request.cache.partition.key.size() > kMaxCacheKeyBytes) {
    refuse_field("prompt_cache_key", fmt::format("must have at most {} bytes", kMaxCacheKeyBytes));
  }
  // Anthropic's name for it. OpenAI's `metadata` is any object.
  const OrderedJson user_id = member_of(fields.peek("metadata"), "user_id");
  request.cache.partition.end_user = json_text(
      OrderedJson::array({fields.take("user"), fields.take("safety_identifier"), user_id}));
  if (request.cache.partition.end_user.size() > 4 * kMaxCacheKeyBytes) {
    refuse_field(
        "user",
        fmt::format("must have at most {} bytes, with 'safety_identifier' and 'metadata.user_id'",
                    4 * kMaxCacheKeyBytes));
  }
  // These are about a provider's accounts, storage and routing.
  fields.ignore({"model", "metadata", "client_metadata", "service_tier", "prompt_cache_retention",
                 "prompt_cache_options", "cache_control", "store", "keep_alive", "ttl",
                 "prediction", "id_slot", "n_keep", "timings_per_token", "return_progress",
                 "request_id", "priority", "inference_geo"});
}

}  // namespace egang
