#include "engine/model/config.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <optional>
#include <string>
#include <vector>

#include "engine/kernels/input.hpp"
#include "engine/model/architectures/architecture.hpp"
#include "shared/error.hpp"

namespace egang {
namespace {

constexpr uint32_t kMaxHeads = 512;
constexpr uint32_t kMaxWidth = 1U << 18;
constexpr uint32_t kMaxVocabulary = 1U << 22;
constexpr uint32_t kMaxTrainedContext = 1U << 30;

// The keys that start with the architecture's name.
class Keys {
 public:
  Keys(const GgufFile& file, const std::string& architecture)
      : file_(file), prefix_(architecture + ".") {}

  uint32_t size(const std::string& key, uint32_t multiple, uint32_t most,
                std::optional<uint32_t> otherwise = {}) const {
    const int64_t value = otherwise ? file_.find_integer(prefix_ + key).value_or(*otherwise)
                                    : file_.get_integer(prefix_ + key);
    if (value < multiple || value > most) {
      refuse(key, value, fmt::format("from {} to {}", multiple, most));
    }
    if (value % multiple != 0) {
      refuse(key, value, fmt::format("a multiple of {}", multiple));
    }
    return value;
  }

  // 0 where it is absent or 0.
  uint32_t optional_size(const std::string& key) const {
    return file_.find_integer(prefix_ + key).value_or(0) == 0 ? 0
                                                              : size(key, 1, kMaxTrainedContext);
  }

  float positive(const std::string& key, std::optional<double> otherwise = {}) const {
    const double value = otherwise ? file_.find_float(prefix_ + key).value_or(*otherwise)
                                   : file_.get_float(prefix_ + key);
    const bool in_range = value > 1e-30 && value < 1e30;
    if (!in_range) {
      refuse(key, value, "a positive number");
    }
    return static_cast<float>(value);
  }

  // For a setting that would change the arithmetic if it had any other value.
  void expect_integer(const std::string& key, int64_t expected) const {
    const int64_t value = file_.find_integer(prefix_ + key).value_or(expected);
    if (value != expected) {
      refuse(key, value, std::to_string(expected));
    }
  }

  void expect_causal_attention() const {
    if (!file_.find_bool(prefix_ + "attention.causal").value_or(true)) {
      refuse("attention.causal", false, "true");
    }
  }

  void expect_no_rope_scaling() const {
    const auto type = file_.find_string(prefix_ + "rope.scaling.type");
    if (type && *type != "none" && *type != "linear") {
      refuse_scaling("rope.scaling.type", fmt::format("{:?}", type->substr(0, 80)));
    }
    std::vector keys = {"rope.scaling.attn_factor"};
    if (type != "none") {
      keys.insert(keys.begin(), {"rope.scaling.factor", "rope.scale_linear"});
    }
    for (const char* key : keys) {
      const double factor = file_.find_float(prefix_ + key).value_or(1);
      if (factor != 0 && factor != 1) {
        refuse_scaling(key, fmt::format("{}", factor));
      }
    }
  }

  template <typename Value>
  [[noreturn]] void refuse(const std::string& key, const Value& value,
                           const std::string& wanted) const {
    throw Error("{} is unsupported: {}{} is {}, and must be {}.", file_.path(), prefix_, key, value,
                wanted);
  }

 private:
  [[noreturn]] void refuse_scaling(const std::string& key, const std::string& value) const {
    throw Error(
        "{} has an unsupported RoPE scaling: {}{} is {}. Supported scalings: none, and Llama 3's "
        "rope_freqs.weight.",
        file_.path(), prefix_, key, value);
  }

  const GgufFile& file_;
  std::string prefix_;
};

uint32_t vocabulary_size(const GgufParts& parts) {
  const uint64_t size = parts.tensor("token_embd.weight").info->shape.back();
  if (size > kMaxVocabulary) {
    throw Error("{} is unsupported: it has {} tokens, and the most is {}.", parts.first().path(),
                size, kMaxVocabulary);
  }
  return size;
}

}  // namespace

ModelConfig read_config(const GgufParts& parts, const Architecture& architecture) {
  const GgufFile& file = parts.first();
  ModelConfig config;
  config.architecture = file.get_string("general.architecture");
  config.vocabulary_size = vocabulary_size(parts);

  const Keys keys(file, config.architecture);
  config.trained_context = keys.size("context_length", 1, kMaxTrainedContext);
  config.layers = keys.size("block_count", 1, kMaxLayers);
  config.hidden_size = keys.size("embedding_length", kBlockColumns, kMaxWidth);
  config.ffn_size = keys.size("feed_forward_length", kBlockColumns, kMaxWidth);
  config.heads = keys.size("attention.head_count", 1, kMaxHeads);
  config.kv_heads = keys.size("attention.head_count_kv", 1, kMaxKvHeads, config.heads);
  config.head_size =
      keys.size("attention.key_length", kLanes, kMaxHeadSize, config.hidden_size / config.heads);
  config.rope_size = keys.size("rope.dimension_count", 2, config.head_size, config.head_size);
  config.rope_base = keys.positive("rope.freq_base", 10000);
  config.norm_epsilon = keys.positive(std::string(architecture.epsilon_key));
  if (architecture.learned_positions) {
    config.position_limit = config.trained_context;
  }
  // Until the window is full it hides nothing.
  if (const uint32_t window = keys.optional_size("attention.sliding_window"); window > 0) {
    config.position_limit = std::min(config.position_limit, window);
  }
  config.trained_context = std::min(config.trained_context, config.position_limit);

  if (config.heads % config.kv_heads != 0) {
    keys.refuse("attention.head_count", config.heads,
                fmt::format("a multiple of the {} key and value heads", config.kv_heads));
  }
  if (config.heads * config.head_size % kBlockColumns != 0) {
    keys.refuse("attention.head_count", config.heads,
                fmt::format("even, with heads of {}", config.head_size));
  }
  keys.expect_integer("attention.value_length", config.head_size);
  keys.expect_integer("expert_count", 0);
  keys.expect_causal_attention();
  keys.expect_no_rope_scaling();
  return config;
}

}  // namespace egang
