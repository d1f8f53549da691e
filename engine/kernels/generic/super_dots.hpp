// The products of a type whose groups of columns have whole numbers for scales. A super-block's
// product is then a sum of whole numbers, which each code path may add up in its own best order.
#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>

#include "engine/kernels/generic/dots.hpp"

namespace egang {

// weight = scale * group's scale * quant + minimum * group's minimum, or with no minimums
// weight = scale * group's scale * (quant - middle). Quants of 8 bits are signed already.
struct SuperForm {
  uint32_t bits;
  uint32_t groups;  // in a super-block: 8 or 16
  bool has_minimums;
};

// The groups' scales for each lane, and then their minimums.
template <SuperForm F>
using GroupFactors = std::array<std::array<int8_t, kLanes>, F.groups*(F.has_minimums ? 2 : 1)>;

template <typename Type>
concept HasSuperBlocks = requires { Type::kSuperForm; };

// How a code path adds up a form's products. It takes a run of fours at a time, and multiplies the
// run's sum by its group's scale.
template <typename V, SuperForm F>
struct Summing {
  static constexpr uint32_t kFoursPerGroup = kParts * kFoursPerBlock / F.groups;
  static constexpr bool kIsSigned = F.bits == 8 && requires { &V::signed_dot4; };
  // If a run's sum fits 16 bits, one instruction scales it and adds it to the total. With dot4()
  // that pays unless the runs become much shorter than the groups.
  static constexpr bool kInWords = V::kHasWords && (!V::kHasDot4 || F.bits <= 4 || F.groups == 16);
  // Such a sum starts from a word offset, which takes out the middle. It may wrap on its way, and
  // ends within 8 * 32 * 127.
  static constexpr bool kWraps = kInWords && F.bits == 6;
  static constexpr uint32_t kColumnsPerWord = std::bit_floor<uint32_t>(
      INT16_MAX / (127 * (kWraps ? 32 : std::min((1 << F.bits) - 1, 128))));
  static constexpr uint32_t kRun =
      kInWords ? std::min(kFoursPerGroup, kColumnsPerWord / (V::kHasDot4 ? 4 : 2)) : kFoursPerGroup;
  // By how much the quants are still too high in a run's sum.
  static constexpr int32_t kMiddle =
      F.has_minimums || kWraps || (F.bits == 8 && (kIsSigned || kInWords)) ? 0 : 1 << (F.bits - 1);
  // The vectors that multiply the groups' sums of activations, for the minimums or for the middle.
  // A path with words has two groups in each, and one without starts each run from the middle.
  static constexpr uint32_t kLows =
      V::kHasWords ? (F.has_minimums || kMiddle != 0) * F.groups / 2 : F.has_minimums * F.groups;
};

template <SuperForm F>
[[gnu::always_inline]] inline const int16_t* group_sums(const QuantizedSuperBlock& block) {
  return F.groups == kParts ? block.part_sums.data() : block.half_sums.data();
}

template <typename V>
[[gnu::always_inline]] inline V::Ints splat_words(const int16_t* words) {
  return V::splat_four(reinterpret_cast<const int8_t*>(words));
}

// Σ over the groups of weights.low() * the group's sum of activations, for one token.
template <typename V, SuperForm F, typename Lows>
[[gnu::always_inline]] inline V::Ints sum_of_lows(const Lows& lows,
                                                  const QuantizedSuperBlock& block) {
  auto total = V::splat_int(0);
  unroll<Summing<V, F>::kLows>([&](size_t index) {
    if constexpr (V::kHasWords) {
      total = V::dot_words(lows[index], splat_words<V>(group_sums<F>(block) + 2 * index), total);
    } else {
      total = V::multiply_add(lows[index], V::splat_int(group_sums<F>(block)[index]), total);
    }
  });
  return total;
}

// What turns a super-block's whole numbers into floats. Every code path does that in this order.
template <typename V, SuperForm F>
struct SuperScales {
  // The middle is out of `dot`.
  [[gnu::always_inline]] void add(V::Ints dot, const QuantizedSuperBlock& block,
                                  V::Floats& sum) const {
    auto product = V::mul(V::to_floats(dot), scale);
    if constexpr (F.has_minimums) {
      product = V::fma(V::to_floats(sum_of_lows<V, F>(lows, block)), minimum, product);
    }
    sum = V::fma(product, V::splat(block.scale), sum);
  }

  V::Floats scale;
  V::Floats minimum;
  std::array<typename V::Ints, Summing<V, F>::kLows> lows;
};

// A tile's super-block as it lies in memory. Each vector is unpacked when it is asked for.
template <typename V, typename Type>
class PackedSuperBlock {
  static constexpr SuperForm kForm = Type::kSuperForm;
  using How = Summing<V, kForm>;

 public:
  [[gnu::always_inline]] explicit PackedSuperBlock(const Type::Packed& block)
      : block_(block), factors_(Type::group_factors(block)) {}

  [[gnu::always_inline]] V::Ints quants(uint32_t part, uint32_t four) const {
    const auto bytes = block_.parts[part].template bytes<V>(four);
    if constexpr (How::kMiddle == 128) {
      return V::toggle(bytes, V::splat_int(static_cast<int32_t>(0x80 * kEveryByte)));
    } else {
      return bytes;
    }
  }

  [[gnu::always_inline]] V::Ints group_scale(uint32_t group) const {
    const int8_t* scales = factors_[group].data();
    if constexpr (!How::kInWords) {
      return V::extend(scales);
    } else if constexpr (V::kHasDot4) {
      static constexpr std::array<int8_t, kLanes> kZeros{};
      return V::extend_pairs(scales, kZeros.data());
    } else {
      return V::extend_pairs(scales, scales);
    }
  }

  [[gnu::always_inline]] SuperScales<V, kForm> scales() const {
    SuperScales<V, kForm> result{.scale = Type::template scale<V>(block_)};
    if constexpr (kForm.has_minimums) {
      result.minimum = V::load(block_.minimums.data());
    }
    const auto* lows = &factors_[kForm.has_minimums ? kForm.groups : 0];
    unroll<How::kLows>([&](size_t index) {
      if constexpr (V::kHasWords) {
        result.lows[index] = V::extend_pairs(lows[2 * index].data(), lows[2 * index + 1].data());
      } else {
        result.lows[index] = V::extend(lows[index].data());
      }
    });
    return result;
  }

 private:
  const Type::Packed& block_;
  decltype(Type::group_factors(block_)) factors_;
};

// A step of a run: so_far + the products of one four. With 16-bit sums, `Starts` says that so_far
// is 0.
template <typename V, SuperForm F, bool Starts>
[[gnu::always_inline]] inline V::Ints add_four(typename V::Ints quants, typename V::Ints four,
                                               typename V::Ints so_far) {
  if constexpr (V::kHasDot4) {
    return V::dot4(quants, four, so_far);
  } else if constexpr (F.bits == 8) {
    return V::signed_dot2(quants, four);
  } else {
    return Starts ? V::dot2(quants, four) : V::add_narrow(so_far, V::dot2(quants, four));
  }
}

template <typename V, SuperForm F>
[[gnu::always_inline]] inline V::Ints add_scaled_run(typename V::Ints run, typename V::Ints scale,
                                                     typename V::Ints total) {
  if constexpr (Summing<V, F>::kInWords) {
    return V::dot_words(run, scale, total);
  } else {
    return V::multiply_add(run, scale, total);
  }
}

// The products of the outliers' high parts, which are one more run. The groups' sums include them,
// so only a run that wraps has the middle taken out here.
template <typename V, SuperForm F, typename Weights>
[[gnu::always_inline]] inline V::Ints dot_of_outliers(const Weights& weights,
                                                      const Outliers& outliers) {
  using How = Summing<V, F>;
  const auto run = add_four<V, F, !How::kWraps>(
      weights.quants(outliers.four / kFoursPerBlock, outliers.four % kFoursPerBlock),
      V::splat_four(outliers.highs.data()), V::splat_int(How::kWraps ? outliers.offset : 0));
  const auto scale = weights.group_scale(outliers.four / How::kFoursPerGroup);
  return V::shift_left(add_scaled_run<V, F>(run, scale, V::splat_int(0)), Outliers::kShift);
}

// Adds the products of one run, which begins at this four of the part.
template <typename V, SuperForm F, size_t Tokens, typename Weights>
[[gnu::always_inline]] inline void add_run(const Weights& weights, const QuantizedSuperBlock* input,
                                           size_t part, uint32_t first, Dots<V, Tokens>& totals) {
  using How = Summing<V, F>;
  const size_t group = part * (F.groups / kParts) + first / How::kFoursPerGroup;
  const auto start = [&](uint32_t token) {
    if constexpr (How::kWraps) {
      return splat_words<V>(&input[token].word_offsets[part * 4 + first / 2]);
    } else {
      return V::splat_int(V::kHasWords ? 0 : -How::kMiddle * group_sums<F>(input[token])[group]);
    }
  };
  if constexpr (How::kRun == 1) {
    // With one token at a time, this needs fewer registers.
    const auto quants = weights.quants(part, first);
    const auto scale = weights.group_scale(group);
    unroll<Tokens>([&](uint32_t token) {
      const auto four = splat_four<V>(&input[token].quants[part * kBlockColumns], first);
      totals[token] = add_scaled_run<V, F>(add_four<V, F, true>(quants, four, start(token)), scale,
                                           totals[token]);
    });
    return;
  }
  Dots<V, Tokens> dots;
  unroll<How::kRun>([&](uint32_t step) __attribute__((always_inline)) {
    const auto quants = weights.quants(part, first + step);
    take_steps<V>(dots, [&](uint32_t token) {
      const auto four = splat_four<V>(&input[token].quants[part * kBlockColumns], first + step);
      return step == 0 ? add_four<V, F, !How::kWraps>(quants, four, start(token))
                       : add_four<V, F, false>(quants, four, dots[token]);
    });
  });
  const auto scale = weights.group_scale(group);
  unroll<Tokens>([&](uint32_t token) {
    totals[token] = add_scaled_run<V, F>(dots[token], scale, totals[token]);
  });
}

template <typename V, SuperForm F, size_t Tokens, typename Weights>
[[gnu::always_inline]] inline void add_part(const Weights& weights,
                                            const QuantizedSuperBlock* input, size_t part,
                                            Dots<V, Tokens>& totals) {
  constexpr uint32_t kRun = Summing<V, F>::kRun;
  unroll<kFoursPerBlock / kRun>([&](uint32_t run) __attribute__((always_inline)) {
    add_run<V, F, Tokens>(weights, input, part, run * kRun, totals);
  });
}

// Adds the totals of all parts to each token's sums. The outliers come last, when the weights that
// they need are in the cache.
template <typename V, SuperForm F, size_t Tokens, typename Weights>
[[gnu::always_inline]] inline void add_totals(const Weights& weights,
                                              const QuantizedSuperBlock* input,
                                              const Dots<V, Tokens>& totals,
                                              typename V::Floats* sums) {
  using How = Summing<V, F>;
  const SuperScales<V, F>& scales = weights.scales();
  unroll<Tokens>([&](uint32_t token) __attribute__((always_inline)) {
    auto dot = V::add(totals[token], dot_of_outliers<V, F>(weights, input[token].outliers));
    if constexpr (How::kMiddle != 0 && V::kHasWords) {
      dot = V::multiply_add(sum_of_lows<V, F>(scales.lows, input[token]),
                            V::splat_int(-How::kMiddle), dot);
    }
    scales.add(dot, input[token], sums[token]);
  });
}

}  // namespace egang
