// AMX for the types with super-blocks. A group's scale times a quant needs up to 14 bits, so it is
// split into two planes of bytes. Eight tile products of full depth then give a super-block's sums
// for 16 tokens and 16 rows, and only two tiles have to be stored.
#pragma once

#include <algorithm>
#include <array>
#include <utility>

#include "engine/kernels/avx512/amx_tiles.hpp"
#include "engine/kernels/generic/super_dots.hpp"
#include "engine/kernels/kernels.hpp"

namespace egang::amx {

// One tile product covers a quarter of a super-block.
constexpr uint32_t kQuarters = 4;

// With minimums and at most four bits, a nibble of the scale times a quant fits a byte, and the
// weight is low + 16 * high. Otherwise it is low + 256 * high, and the middle is out of it. In both
// cases the low plane is unsigned and the high one is signed.
template <SuperForm F>
constexpr bool kSplitsScales = F.has_minimums && F.bits <= 4;

// With fewer tokens than this, making the planes takes longer than VNNI's products.
template <SuperForm F>
constexpr uint32_t kLeastTokens = kSplitsScales<F> ? 5 : 8;

template <typename V>
struct Planes {
  using Tile = std::array<typename V::Ints, size_t{2} * kFoursPerBlock>;

  std::array<Tile, kQuarters> low;
  std::array<Tile, kQuarters> high;

  // The products of the outliers' high parts, not yet shifted.
  template <SuperForm F>
  [[gnu::always_inline]] V::Ints dot_of(const Outliers& outliers) const {
    const auto of = [&](const std::array<Tile, kQuarters>& plane) {
      return plane[outliers.four / plane[0].size()][outliers.four % plane[0].size()];
    };
    const auto highs = V::splat_four(outliers.highs.data());
    if constexpr (kSplitsScales<F>) {
      return V::dot4(of(low), highs, V::shift_left(V::dot4(of(high), highs, V::splat_int(0)), 4));
    } else {
      // The high plane lies within ±16, so 32 more makes it unsigned.
      const __m512i raised = _mm512_add_epi8(of(high).all, _mm512_set1_epi8(32));
      return V::dot4(of(low), highs,
                     V::shift_left(V::dot4({raised}, highs, V::splat_int(outliers.offset)), 8));
    }
  }
};

template <typename V, typename Type>
[[gnu::always_inline]] inline void make_planes(const typename Type::Packed& block,
                                               const GroupFactors<Type::kSuperForm>& factors,
                                               uint32_t quarter, Planes<V>& out) {
  constexpr SuperForm kForm = Type::kSuperForm;
  constexpr uint32_t kFoursPerGroup = Summing<V, kForm>::kFoursPerGroup;
  constexpr __mmask64 kOddBytes = 0xaaaaaaaaaaaaaaaa;
  unroll<2 * kFoursPerBlock>([&](uint32_t four) __attribute__((always_inline)) {
    const int8_t* group = factors[(quarter * 2 * kFoursPerBlock + four) / kFoursPerGroup].data();
    const __m512i scales = V::extend_pairs(group, group).all;
    const auto& part = block.parts[2 * quarter + four / kFoursPerBlock];
    __m512i quants = part.template bytes<V>(four % kFoursPerBlock).all;
    if constexpr (kSplitsScales<kForm>) {
      // A product is at most 225, so one multiplication of words serves two bytes.
      out.low[quarter][four].all = _mm512_mullo_epi16(quants, scales & _mm512_set1_epi16(0xf));
      out.high[quarter][four].all = _mm512_mullo_epi16(quants, _mm512_srli_epi16(scales, 4));
    } else {
      if constexpr (kForm.bits == 8) {
        quants ^= _mm512_set1_epi8(INT8_MIN);
      }
      const __m512i middle =
          kForm.has_minimums ? _mm512_setzero_si512() : _mm512_slli_epi16(scales, kForm.bits - 1);
      const auto scaled = [&](__m512i by) {
        return _mm512_sub_epi16(_mm512_maddubs_epi16(quants, by), middle);
      };
      const __m512i even = scaled(scales & _mm512_set1_epi16(0xff));
      const __m512i odd = scaled(_mm512_slli_epi16(scales, 8));
      out.low[quarter][four].all =
          _mm512_mask_blend_epi8(kOddBytes, even, _mm512_slli_epi16(odd, 8));
      out.high[quarter][four].all =
          _mm512_mask_blend_epi8(kOddBytes, _mm512_srli_epi16(even, 8), odd);
    }
  });
}

// Three steps are under way, each of up to 16 tokens and one super-block. The newest is multiplied,
// the one before it is stored, and the oldest is scaled, so that none waits for another. Tiles 0 to
// 3 are two sets of sums, 4 and 5 hold activations, and 6 and 7 hold the planes.
template <typename V, SuperForm F>
class Pipeline {
 public:
  struct Step {
    const SuperScales<V, F>* scales = nullptr;
    const QuantizedSuperBlock* input = nullptr;  // null for no step
    V::Floats* sums = nullptr;
  };

  explicit Pipeline(uint32_t tokens) : held_(shapes_for(tokens)), tokens_(tokens) {}

  // Calls between(quarter) after each quarter.
  template <typename Between>
  [[gnu::always_inline]] void advance(const Step& step, const Planes<V>& planes, Between between) {
    if (is_odd_) {
      run<1>(step, planes, between);
    } else {
      run<0>(step, planes, between);
    }
    is_odd_ = !is_odd_;
    oldest_ = std::exchange(stored_, step);
  }

 private:
  static TileShapes shapes_for(uint32_t tokens) {
    TileShapes shapes;
    for (size_t tile = 0; tile < 8; ++tile) {
      shapes.rows[tile] = tile < 6 ? tokens : 2 * kFoursPerBlock;
      shapes.row_bytes[tile] = kRowBytes;
    }
    return shapes;
  }

  template <int Set, typename Between>
  [[gnu::always_inline]] void run(const Step& step, const Planes<V>& planes, Between between) {
    _tile_zero(2 * Set);
    _tile_zero(2 * Set + 1);
    [&]<int... Quarter>(std::integer_sequence<int, Quarter...>) __attribute__((always_inline)) {
      ((run_quarter<Set, Quarter>(step, planes), between(Quarter)), ...);
    }(std::make_integer_sequence<int, kQuarters>{});
  }

  template <int Set, int Quarter>
  [[gnu::always_inline]] void run_quarter(const Step& step, const Planes<V>& planes) {
    if (step.input != nullptr) {
      constexpr int kActivations = 4 + Quarter % 2;
      _tile_stream_loadd(kActivations, &step.input->quants[size_t{Quarter} * kRowBytes],
                         sizeof(QuantizedSuperBlock));
      _tile_loadd(6, &planes.low[Quarter], kRowBytes);
      _tile_dpbsud(2 * Set, kActivations, 6);
      _tile_loadd(7, &planes.high[Quarter], kRowBytes);
      _tile_dpbssd(2 * Set + 1, kActivations, 7);
    }
    if constexpr (Quarter % 2 == 1) {
      _tile_stored(2 * (1 - Set) + Quarter / 2, &dots_[1 - Set][Quarter / 2], kRowBytes);
    }
    constexpr uint32_t kEach = kTileTokens / kQuarters;
    const auto for_tokens = [&](const Step& of, auto take) __attribute__((always_inline)) {
      unroll<kEach>([&](uint32_t index) __attribute__((always_inline)) {
        if (of.input != nullptr && Quarter * kEach + index < tokens_) {
          take(Quarter * kEach + index);
        }
      });
    };
    for_tokens(oldest_, [&](uint32_t token) __attribute__((always_inline)) {
      static_assert(Outliers::kShift == 4);
      const auto high = V::shift_left(dots_[Set][1][token], kSplitsScales<F> ? 0 : 4);
      const auto sixteens = V::shift_left(V::add(high, of_outliers_[Set][token]), 4);
      oldest_.scales->add(V::add(dots_[Set][0][token], sixteens), oldest_.input[token],
                          oldest_.sums[token]);
    });
    // The planes will be gone when this step is scaled.
    for_tokens(step, [&](uint32_t token) __attribute__((always_inline)) {
      of_outliers_[Set][token] = planes.template dot_of<F>(step.input[token].outliers);
    });
  }

  HeldTiles held_;
  uint32_t tokens_;
  bool is_odd_ = false;
  Step stored_;
  Step oldest_;
  std::array<std::array<Dots<V, kTileTokens>, 2>, 2> dots_;  // [set][plane]
  std::array<Dots<V, kTileTokens>, 2> of_outliers_;
};

// Where the tokens do not fill the last tile, it takes some of the one before again.
template <typename V, typename Type>
[[gnu::flatten]] void multiply_super_blocks(const typename Type::Packed* weights, uint32_t tiles,
                                            Input input, uint32_t tokens, float* out,
                                            size_t out_stride) {
  constexpr SuperForm kForm = Type::kSuperForm;
  constexpr size_t kQuarterLines = sizeof(*weights) / kQuarters / kCacheLineBytes + 1;
  static_assert(2 * sizeof(*weights) + kQuarters * kCacheLineBytes <= kPrefetchBytes);
  const size_t blocks = input.columns / kSuperBlockColumns;
  const uint32_t each = std::min(tokens, kTileTokens);
  const uint32_t steps = (tokens + each - 1) / each;
  const auto first_of = [&](uint32_t step) { return std::min(step * each, tokens - each); };

  Pipeline<V, kForm> pipeline(each);
  std::array<Planes<V>, 2> planes;
  std::array<SuperScales<V, kForm>, 4> scales;
  std::array<Sums<V, kTileTokens>, kMaxKernelTokens / kTileTokens> sums;
  for (uint32_t quarter = 0; quarter < kQuarters; ++quarter) {
    make_planes<V, Type>(*weights, Type::group_factors(*weights), quarter, planes[0]);
  }
  for (size_t index = 0, tile = 0; tile < tiles; ++tile) {
    std::fill_n(sums.begin(), steps, Sums<V, kTileTokens>{});
    for (size_t block = 0; block < blocks; ++block, ++index) {
      auto& own_scales = scales[index % scales.size()];
      own_scales = PackedSuperBlock<V, Type>(weights[index]).scales();
      const auto& next = weights[std::min(index + 1, tiles * blocks - 1)];
      const auto& next_factors = Type::group_factors(next);
      for (uint32_t step = 0; step < steps; ++step) {
        // The next super-block's planes are made beside this one's first step.
        const auto between = [&](uint32_t quarter) __attribute__((always_inline)) {
          if (step == 0) {
            const auto* ahead = reinterpret_cast<const std::byte*>(&next + 2);
            unroll<kQuarterLines>([&](size_t line) {
              __builtin_prefetch(ahead + (quarter * kQuarterLines + line) * kCacheLineBytes);
            });
            make_planes<V, Type>(next, next_factors, quarter, planes[1 - index % 2]);
          }
        };
        pipeline.advance({&own_scales, input.tokens_of(block) + first_of(step), sums[step].data()},
                         planes[index % 2], between);
      }
    }
    for (int left = 2; left > 0; --left) {
      pipeline.advance({}, planes[0], [](uint32_t /*quarter*/) {});
    }
    for (uint32_t step = 0; step < steps; ++step) {
      for (uint32_t token = 0; token < each; ++token) {
        V::store(sums[step][token], out + tile * kLanes + (first_of(step) + token) * out_stride);
      }
    }
  }
}

}  // namespace egang::amx
