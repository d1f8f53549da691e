#include "engine/model/loading/keys.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>

#include "shared/utilities/error.hpp"

namespace egang {
namespace {

// A key with one of these in its name may change the arithmetic.
constexpr std::array kArithmeticWords = {
    "rope", "attention", "attn",  "expert", "moe",    "router",   "top_k",     "dense",     "ssm",
    "conv", "recurren",  "scale", "logit",  "swiglu", "residual", "per_layer", "hidden_act"};
// The keys of the encoders and their projectors, which text does not pass through.
constexpr std::array kNotForText = {"vision.", "audio.", "mm."};

// Where they are unread, these change nothing, whatever their values.
constexpr auto kHarmless = std::to_array<std::string_view>({
    // A family has one kind of norm, and converters copy either epsilon.
    "attention.layer_norm_epsilon",
    "attention.layer_norm_rms_epsilon",
    // Text has the same position in every section of a multimodal RoPE.
    "mrope_sections",
    "rope.dimension_sections",
    "rope.mrope_interleaved",
    "rope.mrope_section",
    "rope.section_order",
    // These only tune a scaling, and the scaling that the file names does not use them.
    "rope.scaling.finetuned",
    "rope.scaling.original_context_length",
    "rope.scaling.yarn_beta_fast",
    "rope.scaling.yarn_beta_slow",
    "rope.scaling.yarn_log_multiplier",
    "rope.scaling.yarn_truncate",
    // Without an expert_count they describe nothing.
    "expert_feed_forward_length",
    "expert_used_count",
});

// A key, and the values with which it changes nothing. False and true count as 0 and 1.
struct Neutral {
  std::string_view key;
  double value;
  double other = value;
};

constexpr auto kNeutrals = std::to_array<Neutral>({
    {"attention.causal", 1},
    {"attention.clamp_kqv", 0},
    {"attention.max_alibi_bias", 0},
    {"attention.output_scale", 0, 1},
    {"attention.scale", 0},
    {"attention.shared_kv_layers", 0},
    {"attention.sliding_window", 0},
    {"attention.sliding_window_pattern", 0},
    {"attention.temperature_scale", 0},
    {"attn_logit_softcapping", 0},
    {"embedding_length_per_layer_input", 0},
    {"embedding_scale", 0, 1},
    {"expert_count", 0},
    {"expert_gating_func", 0, 1},
    {"expert_group_count", 0, 1},
    {"expert_group_used_count", 0, 1},
    {"expert_shared_count", 0},
    {"expert_shared_feed_forward_length", 0},
    {"expert_weights_norm", 1},
    {"expert_weights_scale", 0, 1},
    {"final_logit_softcapping", 0},
    {"leading_dense_block_count", 0},
    {"logit_scale", 0, 1},
    {"norm_top_k_prob", 1},
    {"residual_scale", 0, 1},
    {"rope.scaling.mscale", 1},
    {"rope.scaling.yarn_attn_factor", 0, 1},
    {"rope.scaling.yarn_ext_factor", 0, -1},
    {"router_logit_softcapping", 0},
    {"ssm.v_head_reordered", 1},
    {"use_parallel_residual", 0},
});

bool may_change_arithmetic(std::string_view key) {
  const auto has = [&](const char* word) { return key.find(word) != std::string_view::npos; };
  const auto begins = [&](const char* start) { return key.starts_with(start); };
  return std::ranges::any_of(kArithmeticWords, has) && std::ranges::none_of(kNotForText, begins) &&
         std::ranges::count(kHarmless, key) == 0;
}

// Nothing for what is no single number.
std::optional<double> number_in(const GgufFile::Value& value) {
  return std::visit(
      []<typename Stored>(const Stored& stored) -> std::optional<double> {
        if constexpr (std::is_arithmetic_v<Stored>) {
          return static_cast<double>(stored);
        } else {
          return std::nullopt;
        }
      },
      value);
}

}  // namespace

Keys::Keys(const GgufFile& file, const std::string& part)
    : file_(file), prefix_(std::string(file.get_string("general.architecture")) + "." + part) {}

std::string Keys::read(const std::string& key) {
  read_.insert(key);
  return prefix_ + key;
}

bool Keys::holds_array(const std::string& key) const {
  return std::get_if<std::vector<int64_t>>(file_.find_value(prefix_ + key)) != nullptr;
}

std::span<const int64_t> Keys::integers(const std::string& key) const {
  return holds_array(key) ? file_.get_integers(prefix_ + key) : std::span<const int64_t>();
}

std::span<const double> Keys::floats(const std::string& key) const {
  const auto* values = std::get_if<std::vector<double>>(file_.find_value(prefix_ + key));
  return values != nullptr ? *values : std::span<const double>();
}

uint32_t Keys::checked(const std::string& key, int64_t value, Range range) const {
  const uint32_t least = range.least * range.multiple;
  if (value < least || value > range.most) {
    refuse(key, value, fmt::format("from {} to {}", least, range.most));
  }
  if (value % range.multiple != 0) {
    refuse(key, value, fmt::format("a multiple of {}", range.multiple));
  }
  return value;
}

uint32_t Keys::size(const std::string& key, Range range, std::optional<uint32_t> otherwise) {
  const std::string name = read(key);
  return checked(
      key, otherwise ? file_.find_integer(name).value_or(*otherwise) : file_.get_integer(name),
      range);
}

uint32_t Keys::size_in_layer(const std::string& key, uint32_t layer, Range range,
                             std::optional<uint32_t> otherwise) {
  if (!holds_array(key)) {
    return size(key, range, otherwise);
  }
  const std::span<const int64_t> values = file_.get_integers(read(key));
  const int64_t layers = file_.get_integer(prefix_ + "block_count");
  if (std::ssize(values) != layers) {
    refuse(key, fmt::format("an array of {}", values.size()),
           fmt::format("as long as block_count, which is {}", layers));
  }
  return checked(key, values[layer], range);
}

float Keys::positive(const std::string& key, std::optional<double> otherwise) {
  const std::string name = read(key);
  const double value =
      otherwise ? file_.find_float(name).value_or(*otherwise) : file_.get_float(name);
  const bool in_range = value > 1e-30 && value < 1e30;
  if (!in_range) {
    refuse(key, value, "a positive number");
  }
  return static_cast<float>(value);
}

float Keys::positive_or(const std::string& key, float otherwise) {
  return file_.find_float(read(key)).value_or(0) == 0 ? otherwise : positive(key);
}

bool Keys::flag(const std::string& key, bool otherwise) {
  return file_.find_bool(read(key)).value_or(otherwise);
}

std::optional<std::string_view> Keys::text(const std::string& key) {
  return file_.find_string(read(key));
}

void Keys::expect_integer(const std::string& key, int64_t expected) {
  const int64_t value = file_.find_integer(read(key)).value_or(expected);
  if (value != expected) {
    refuse(key, value, std::to_string(expected));
  }
}

void Keys::refuse_unread() const {
  // Such a file has the usual tensors, in another basis.
  if (file_.find_value("prism.hadamard.version") != nullptr) {
    throw Error("{} is unsupported: it has prism.hadamard.version, so its weights are rotated.",
                file_.path());
  }
  for (const auto& [name, value] : file_.metadata()) {
    const std::string key = name.starts_with(prefix_) ? name.substr(prefix_.size()) : "";
    if (read_.contains(key) || !may_change_arithmetic(key)) {
      continue;
    }
    const std::optional<double> number = number_in(value);
    if (const auto* neutral = std::ranges::find(kNeutrals, key, &Neutral::key);
        neutral != kNeutrals.end()) {
      if (number == neutral->value || number == neutral->other) {
        continue;
      }
      if (const bool* flag = std::get_if<bool>(&value)) {
        refuse(key, *flag, fmt::format("{}", !*flag));
      }
    }
    // The name is the file's, and may have any bytes.
    const std::string quoted = fmt::format("{:?}", excerpt(key, kMaxQuotedBytes));
    refuse(quoted.substr(1, quoted.size() - 2), number ? fmt::format("{:g}", *number) : "set",
           "absent, since this architecture is computed without it");
  }
}

void Keys::refuse_text(const std::string& key, const std::string& value,
                       const std::string& wanted) const {
  throw Error("{} is unsupported: {}{} is {}, and must be {}.", file_.path(), prefix_, key, value,
              wanted);
}

}  // namespace egang
