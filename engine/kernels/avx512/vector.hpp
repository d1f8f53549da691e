// Sixteen lanes as one AVX-512 register. portable/kernels.cpp says what each operation means.
#pragma once

#include <immintrin.h>

#include <array>
#include <cstddef>
#include <cstdint>

#include "engine/kernels/generic/lane_quants.hpp"
#include "engine/kernels/half.hpp"

namespace egang {

// What the paths with and without VNNI share. Path gives each its own copy of the code.
template <typename Path>
struct Avx512Vector {  // NOLINT(bugprone-crtp-constructor-accessibility): no object is made
  struct Floats {
    __m512 all;
  };
  struct Ints {
    __m512i all;
  };

  static constexpr size_t kTokens = 8;
  static constexpr size_t kStagedTokens = 8;
  static constexpr size_t kSuperTokens = 8;
  static constexpr size_t kQueries = 6;
  static constexpr size_t kAttentionSums = 24;
  static constexpr size_t kLead = 2048;
  static constexpr bool kHasWords = true;

  static Floats splat(float value) { return {_mm512_set1_ps(value)}; }
  static Floats load(const float* values) { return {_mm512_loadu_ps(values)}; }
  static Floats load(const uint16_t* halves) {
    return {_mm512_cvtph_ps(_mm256_loadu_si256(reinterpret_cast<const __m256i*>(halves)))};
  }
  static Floats load(const BrainFloat* brains) {
    const __m256i bits = _mm256_loadu_si256(reinterpret_cast<const __m256i*>(brains));
    return {_mm512_castsi512_ps(_mm512_slli_epi32(_mm512_cvtepu16_epi32(bits), 16))};
  }
  static Floats load(const int8_t* bytes) { return to_floats(extend(bytes)); }
  static void store(Floats a, float* out) { _mm512_storeu_ps(out, a.all); }
  static void store(Floats a, uint16_t* out) {
    const __m256i halves = _mm512_cvtps_ph(a.all, _MM_FROUND_TO_NEAREST_INT);
    _mm256_storeu_si256(reinterpret_cast<__m256i*>(out), halves);
  }

  static Floats add(Floats a, Floats b) { return {a.all + b.all}; }
  static Floats mul(Floats a, Floats b) { return {a.all * b.all}; }
  static Floats div(Floats a, Floats b) { return {a.all / b.all}; }
  static Floats fma(Floats a, Floats b, Floats c) { return {_mm512_fmadd_ps(a.all, b.all, c.all)}; }
  static Floats max(Floats a, Floats b) { return {_mm512_max_ps(a.all, b.all)}; }
  static Floats min(Floats a, Floats b) { return {_mm512_min_ps(a.all, b.all)}; }
  static Floats abs(Floats a) { return {_mm512_abs_ps(a.all)}; }
  static Floats swap_pairs(Floats a) { return {_mm512_permute_ps(a.all, 0xb1)}; }
  static Floats low_bits_as_exponent(Floats a) {
    return {_mm512_castsi512_ps(_mm512_slli_epi32(_mm512_castps_si512(a.all), 23))};
  }

  // The compiler's own reductions promise no order.
  static float first(Floats a) { return _mm512_cvtss_f32(a.all); }
  static float sum(Floats a) {
    const __m256 eight = _mm512_castps512_ps256(a.all) + _mm512_extractf32x8_ps(a.all, 1);
    const __m128 four = _mm256_castps256_ps128(eight) + _mm256_extractf128_ps(eight, 1);
    const __m128 two = four + _mm_movehl_ps(four, four);
    return _mm_cvtss_f32(two + _mm_movehdup_ps(two));
  }
  static float highest(Floats a) {
    const __m256 eight =
        _mm256_max_ps(_mm512_castps512_ps256(a.all), _mm512_extractf32x8_ps(a.all, 1));
    const __m128 four = _mm_max_ps(_mm256_castps256_ps128(eight), _mm256_extractf128_ps(eight, 1));
    const __m128 two = _mm_max_ps(four, _mm_movehl_ps(four, four));
    return _mm_cvtss_f32(_mm_max_ss(two, _mm_movehdup_ps(two)));
  }

  static std::array<int32_t, 2> store_quants(Floats a, Floats b, int8_t* out) {
    const __m256i bytes = _mm256_set_m128i(_mm512_cvtsepi32_epi8(_mm512_cvtps_epi32(b.all)),
                                           _mm512_cvtsepi32_epi8(_mm512_cvtps_epi32(a.all)));
    _mm256_storeu_si256(reinterpret_cast<__m256i*>(out), bytes);
    const __m256i raised = _mm256_xor_si256(bytes, _mm256_set1_epi8(INT8_MIN));
    const __m256i four = _mm256_sad_epu8(raised, _mm256_setzero_si256());
    const __m256i two = four + _mm256_unpackhi_epi64(four, four);
    return {_mm256_extract_epi32(two, 0) - 16 * 128, _mm256_extract_epi32(two, 4) - 16 * 128};
  }

  static Ints load_ints(const void* bytes) { return {_mm512_loadu_si512(bytes)}; }
  static Ints splat_int(int32_t value) { return {_mm512_set1_epi32(value)}; }
  static Ints splat_four(const int8_t* bytes) {
    return {_mm512_broadcastd_epi32(_mm_loadu_si32(bytes))};
  }
  static void store_ints(Ints a, void* out) { _mm512_storeu_si512(out, a.all); }
  static Ints bits(Ints a, int shift, uint8_t mask) {
    return {_mm512_srli_epi16(a.all, shift) & _mm512_set1_epi8(static_cast<char>(mask))};
  }
  static Ints look_up(const CodeTable& table, Ints codes) {
    const __m128i entries = _mm_loadu_si128(reinterpret_cast<const __m128i*>(&table));
    return {_mm512_shuffle_epi8(_mm512_broadcast_i32x4(entries), codes.all)};
  }
  static Ints extend(const int8_t* bytes) {
    return {_mm512_cvtepi8_epi32(_mm_loadu_si128(reinterpret_cast<const __m128i*>(bytes)))};
  }
  static Ints extend_pairs(const int8_t* first, const int8_t* second) {
    const __m512i high = _mm512_slli_epi32(extend(second).all, 16);
    return {_mm512_mask_blend_epi16(0xaaaaaaaa, extend(first).all, high)};
  }
  static Ints shift_left(Ints a, int count) { return {_mm512_slli_epi32(a.all, count)}; }
  static Ints multiply_add(Ints a, Ints b, Ints sums) {
    return add(sums, {_mm512_mullo_epi32(a.all, b.all)});
  }
  static Ints toggle(Ints a, Ints b) { return {a.all ^ b.all}; }
  static Floats to_floats(Ints a) { return {_mm512_cvtepi32_ps(a.all)}; }
  static Ints add(Ints a, Ints b) { return {_mm512_add_epi32(a.all, b.all)}; }
};

// What the paths with VNNI share.
template <typename Path>
struct VnniVector : Avx512Vector<Path> {  // NOLINT(bugprone-crtp-constructor-accessibility)
  using Ints = Avx512Vector<Path>::Ints;

  static constexpr bool kHasDot4 = true;

  static Ints dot4(Ints weights, Ints activations, Ints sums) {
    return {_mm512_dpbusd_epi32(sums.all, weights.all, activations.all)};
  }
  static Ints dot_words(Ints a, Ints b, Ints sums) {
    // From the intrinsic, the compiler may make two instructions of it.
    asm("vpdpwssd %2, %1, %0" : "+v"(sums.all) : "v"(a.all), "v"(b.all));
    return sums;
  }
};

}  // namespace egang
