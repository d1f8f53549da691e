// Sixteen lanes as two AVX2 registers. portable/kernels.cpp says what each operation means.
#pragma once

#include <immintrin.h>

#include <array>
#include <cstddef>
#include <cstdint>

#include "engine/kernels/generic/lane_quants.hpp"
#include "engine/kernels/half.hpp"

namespace egang {

// What the paths with and without AVX-VNNI share. Path gives each its own copy of the code.
template <typename Path>
struct Avx2Vector {  // NOLINT(bugprone-crtp-constructor-accessibility): no object is made
  struct Floats {
    __m256 low;
    __m256 high;
  };
  struct Ints {
    __m256i low;
    __m256i high;
  };

  struct Register {
    struct Floats {
      __m256 all;
    };
    static Floats splat(float value) { return {_mm256_set1_ps(value)}; }
    static Floats load(const uint16_t* halves) {
      return {_mm256_cvtph_ps(_mm_loadu_si128(reinterpret_cast<const __m128i*>(halves)))};
    }
    static Floats fma(Floats a, Floats b, Floats c) {
      return {_mm256_fmadd_ps(a.all, b.all, c.all)};
    }
    static void store(Floats a, float* out) { _mm256_storeu_ps(out, a.all); }
  };

  static constexpr size_t kTokens = 4;
  static constexpr size_t kStagedTokens = 12;
  static constexpr size_t kSuperTokens = 4;
  static constexpr size_t kQueries = 6;
  static constexpr size_t kAttentionSums = 6;
  static constexpr size_t kLead = 1280;
  static constexpr bool kHasWords = true;

  static Floats splat(float value) { return {_mm256_set1_ps(value), _mm256_set1_ps(value)}; }
  static Floats load(const float* values) {
    return {_mm256_loadu_ps(values), _mm256_loadu_ps(values + 8)};
  }
  static Floats load(const uint16_t* halves) {
    const auto* parts = reinterpret_cast<const __m128i*>(halves);
    return {_mm256_cvtph_ps(_mm_loadu_si128(parts)), _mm256_cvtph_ps(_mm_loadu_si128(parts + 1))};
  }
  static Floats load(const BrainFloat* brains) {
    const auto eight = [](const BrainFloat* from) {
      const __m128i bits = _mm_loadu_si128(reinterpret_cast<const __m128i*>(from));
      return _mm256_castsi256_ps(_mm256_slli_epi32(_mm256_cvtepu16_epi32(bits), 16));
    };
    return {eight(brains), eight(brains + 8)};
  }
  static Floats load(const int8_t* bytes) { return to_floats(extend(bytes)); }
  static void store(Floats a, float* out) {
    _mm256_storeu_ps(out, a.low);
    _mm256_storeu_ps(out + 8, a.high);
  }
  static void store(Floats a, uint16_t* out) {
    auto* parts = reinterpret_cast<__m128i*>(out);
    _mm_storeu_si128(parts, _mm256_cvtps_ph(a.low, _MM_FROUND_TO_NEAREST_INT));
    _mm_storeu_si128(parts + 1, _mm256_cvtps_ph(a.high, _MM_FROUND_TO_NEAREST_INT));
  }

  static Floats add(Floats a, Floats b) { return {a.low + b.low, a.high + b.high}; }
  static Floats mul(Floats a, Floats b) { return {a.low * b.low, a.high * b.high}; }
  static Floats div(Floats a, Floats b) { return {a.low / b.low, a.high / b.high}; }
  static Floats fma(Floats a, Floats b, Floats c) {
    return {_mm256_fmadd_ps(a.low, b.low, c.low), _mm256_fmadd_ps(a.high, b.high, c.high)};
  }
  static Floats max(Floats a, Floats b) {
    return {_mm256_max_ps(a.low, b.low), _mm256_max_ps(a.high, b.high)};
  }
  static Floats min(Floats a, Floats b) {
    return {_mm256_min_ps(a.low, b.low), _mm256_min_ps(a.high, b.high)};
  }
  static Floats abs(Floats a) {
    const __m256 sign = _mm256_set1_ps(-0.0F);
    return {_mm256_andnot_ps(sign, a.low), _mm256_andnot_ps(sign, a.high)};
  }
  static Floats swap_pairs(Floats a) {
    return {_mm256_permute_ps(a.low, 0xb1), _mm256_permute_ps(a.high, 0xb1)};
  }
  static Floats low_bits_as_exponent(Floats a) {
    return {_mm256_castsi256_ps(_mm256_slli_epi32(_mm256_castps_si256(a.low), 23)),
            _mm256_castsi256_ps(_mm256_slli_epi32(_mm256_castps_si256(a.high), 23))};
  }

  static float first(Floats a) { return _mm256_cvtss_f32(a.low); }
  static float sum(Floats a) {
    const __m256 eight = a.low + a.high;
    const __m128 four = _mm256_castps256_ps128(eight) + _mm256_extractf128_ps(eight, 1);
    const __m128 two = four + _mm_movehl_ps(four, four);
    return _mm_cvtss_f32(two + _mm_movehdup_ps(two));
  }
  static float highest(Floats a) {
    const __m256 eight = _mm256_max_ps(a.low, a.high);
    const __m128 four = _mm_max_ps(_mm256_castps256_ps128(eight), _mm256_extractf128_ps(eight, 1));
    const __m128 two = _mm_max_ps(four, _mm_movehl_ps(four, four));
    return _mm_cvtss_f32(_mm_max_ss(two, _mm_movehdup_ps(two)));
  }

  static std::array<int32_t, 2> store_quants(Floats a, Floats b, int8_t* out) {
    const auto to_shorts = [](Floats part) {
      return _mm256_packs_epi32(_mm256_cvtps_epi32(part.low), _mm256_cvtps_epi32(part.high));
    };
    // Packing works within each half of a register, which leaves the fours out of order.
    const __m256i bytes = _mm256_permutevar8x32_epi32(
        _mm256_packs_epi16(to_shorts(a), to_shorts(b)), _mm256_setr_epi32(0, 4, 1, 5, 2, 6, 3, 7));
    _mm256_storeu_si256(reinterpret_cast<__m256i*>(out), bytes);
    const __m256i raised = _mm256_xor_si256(bytes, _mm256_set1_epi8(INT8_MIN));
    const __m256i four = _mm256_sad_epu8(raised, _mm256_setzero_si256());
    const __m256i two = four + _mm256_unpackhi_epi64(four, four);
    return {_mm256_extract_epi32(two, 0) - 16 * 128, _mm256_extract_epi32(two, 4) - 16 * 128};
  }

  static Ints load_ints(const void* bytes) {
    const auto* parts = static_cast<const __m256i*>(bytes);
    return {_mm256_loadu_si256(parts), _mm256_loadu_si256(parts + 1)};
  }
  static Ints splat_int(int32_t value) {
    return {_mm256_set1_epi32(value), _mm256_set1_epi32(value)};
  }
  static Ints splat_four(const int8_t* bytes) {
    // On Zen 3 this is faster than vpbroadcastd, which the compiler makes of every intrinsic.
    __m256i four;
    asm("vbroadcastss %1, %0"
        : "=x"(four)
        : "m"(*reinterpret_cast<const std::array<int8_t, 4>*>(bytes)));
    return {four, four};
  }
  static void store_ints(Ints a, void* out) {
    auto* parts = static_cast<__m256i*>(out);
    _mm256_storeu_si256(parts, a.low);
    _mm256_storeu_si256(parts + 1, a.high);
  }
  static Ints bits(Ints a, int shift, uint8_t mask) {
    const __m256i masks = _mm256_set1_epi8(static_cast<char>(mask));
    return {_mm256_srli_epi16(a.low, shift) & masks, _mm256_srli_epi16(a.high, shift) & masks};
  }
  static Ints look_up(const CodeTable& table, Ints codes) {
    const __m256i entries =
        _mm256_broadcastsi128_si256(_mm_loadu_si128(reinterpret_cast<const __m128i*>(&table)));
    return {_mm256_shuffle_epi8(entries, codes.low), _mm256_shuffle_epi8(entries, codes.high)};
  }
  static Ints extend(const int8_t* bytes) {
    return {_mm256_cvtepi8_epi32(_mm_loadu_si64(bytes)),
            _mm256_cvtepi8_epi32(_mm_loadu_si64(bytes + 8))};
  }
  static Ints extend_pairs(const int8_t* first, const int8_t* second) {
    const __m128i one = _mm_loadu_si128(reinterpret_cast<const __m128i*>(first));
    const __m128i other = _mm_loadu_si128(reinterpret_cast<const __m128i*>(second));
    return {_mm256_cvtepi8_epi16(_mm_unpacklo_epi8(one, other)),
            _mm256_cvtepi8_epi16(_mm_unpackhi_epi8(one, other))};
  }
  static Ints shift_left(Ints a, int count) {
    return {_mm256_slli_epi32(a.low, count), _mm256_slli_epi32(a.high, count)};
  }
  static Ints multiply_add(Ints a, Ints b, Ints sums) {
    return add(sums, {_mm256_mullo_epi32(a.low, b.low), _mm256_mullo_epi32(a.high, b.high)});
  }
  static Ints toggle(Ints a, Ints b) { return {a.low ^ b.low, a.high ^ b.high}; }
  static Floats to_floats(Ints a) {
    return {_mm256_cvtepi32_ps(a.low), _mm256_cvtepi32_ps(a.high)};
  }
  static Ints add(Ints a, Ints b) {
    return {_mm256_add_epi32(a.low, b.low), _mm256_add_epi32(a.high, b.high)};
  }
};

}  // namespace egang
