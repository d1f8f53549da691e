#include "engine/model/loading/rope_scaling.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <utility>

#include "engine/kernels/rope.hpp"
#include "engine/kernels/series.hpp"
#include "engine/model/limits.hpp"
#include "shared/utilities/error.hpp"

namespace egang {
namespace {

// Each pair has a factor that slows it.
std::vector<double> slowed(WeightLoader& loader, const std::string& name,
                           std::vector<double> frequencies) {
  // Gemma 4's files stop a pair by a factor above this.
  constexpr float kStopped = 1e20F;
  const std::vector<float> factors = loader.vector(name, {frequencies.size()}, {.share = 0});
  for (size_t pair = 0; pair < factors.size(); ++pair) {
    if (!std::isnormal(factors[pair]) || factors[pair] < 0) {
      throw Error("{} is corrupt: {} holds {}, and a factor must be positive.", loader.path(), name,
                  factors[pair]);
    }
    frequencies[pair] = factors[pair] < kStopped ? frequencies[pair] / factors[pair] : 0;
  }
  return frequencies;
}

// Pairs that turn often within the original context stay, slow ones are slowed by the factor, and
// those between are blended.
void apply_yarn(Builder& builder, double base, double factor, bool rounds, Rope& rope) {
  Keys& keys = builder.keys;
  if (base <= 1) {
    keys.refuse("rope.freq_base", base, "above 1, with YaRN");
  }
  const auto pairs = static_cast<double>(rope.frequencies.size());
  const double context = original_context(builder);
  const auto pair_that_turns = [&](double times) {
    return pairs * logarithm(context / (2 * std::numbers::pi * times)) / logarithm(base);
  };
  double low = pair_that_turns(keys.positive_or("rope.scaling.yarn_beta_fast", 32));
  double high = pair_that_turns(keys.positive_or("rope.scaling.yarn_beta_slow", 1));
  low = std::max(rounds ? std::floor(low) : low, 0.0);
  high = std::min(rounds ? std::ceil(high) : high, 2 * pairs - 1);
  const double width = high == low ? 0.001 : high - low;
  for (size_t pair = 0; pair < rope.frequencies.size(); ++pair) {
    const double share = std::clamp((static_cast<double>(pair) - low) / width, 0.0, 1.0);
    rope.frequencies[pair] *= 1 - share + share / factor;
  }

  if (const float blend = keys.positive("rope.scaling.yarn_ext_factor", 1); blend != 1) {
    keys.refuse("rope.scaling.yarn_ext_factor", blend, "1");
  }
  const double rise = factor > 1 ? 0.1 * logarithm(factor) : 0;
  const double growth =
      (1 + rise) / (1 + rise * keys.positive_or("rope.scaling.yarn_log_multiplier", 0));
  rope.growth *= keys.positive_or("rope.scaling.yarn_attn_factor", static_cast<float>(growth));
}

void apply_scaling(Builder& builder, double base, const RopeOptions& options, Rope& rope) {
  Keys& keys = builder.keys;
  WeightLoader& loader = builder.loader;
  const std::string_view type = keys.text("rope.scaling.type").value_or("linear");
  const double factor =
      keys.positive_or("rope.scaling.factor", keys.positive_or("rope.scale_linear", 1));
  rope.growth = keys.positive_or("rope.scaling.attn_factor", 1);
  if (type == "longrope" || loader.has("rope_factors_long.weight")) {
    rope.long_frequencies = slowed(loader, "rope_factors_long.weight", rope.frequencies);
    rope.frequencies = slowed(loader, "rope_factors_short.weight", rope.frequencies);
    builder.config.state.long_rope_after = original_context(builder);
  } else if (type == "yarn") {
    apply_yarn(builder, base, factor,
               keys.flag("rope.scaling.yarn_truncate", options.rounds_yarn_ramp), rope);
  } else if (type == "linear") {
    for (double& frequency : rope.frequencies) {
      frequency /= factor;
    }
  } else if (type != "none") {
    keys.refuse("rope.scaling.type", fmt::format("{:?}", type.substr(0, 80)),
                "none, linear, yarn or longrope");
  }
  if (rope.long_frequencies.empty() && loader.has("rope_freqs.weight")) {
    rope.frequencies = slowed(loader, "rope_freqs.weight", rope.frequencies);
  }
}

}  // namespace

uint32_t original_context(Builder& builder) {
  return builder.keys.size("rope.scaling.original_context_length", {.most = kMaxTrainedContext},
                           builder.config.trained_context);
}

RopeUse read_rope(Builder& builder, uint32_t head_size, const RopeOptions& options) {
  const uint32_t size = builder.keys.size("rope.dimension_count" + options.suffix,
                                          {.most = head_size, .multiple = 2}, head_size);
  const float base = builder.keys.positive("rope.freq_base" + options.suffix, options.base);
  Rope rope{.frequencies = rope_frequencies(base, size), .head_size = head_size};
  if (options.scaled) {
    apply_scaling(builder, base, options, rope);
  }
  for (uint32_t pair = 0; options.pairs_down + options.pairs_across > 0 && pair < size / 2;
       ++pair) {
    rope.axes.push_back(pair % 3 == 1 && pair / 3 < options.pairs_down     ? Axis::kDown
                        : pair % 3 == 2 && pair / 3 < options.pairs_across ? Axis::kAcross
                                                                           : Axis::kTime);
  }
  const bool halves = options.pairing == Pairing::kHalves;
  return builder.add_rope(std::move(rope), halves ? RowOrder{head_size, size / 2} : RowOrder{});
}

}  // namespace egang
