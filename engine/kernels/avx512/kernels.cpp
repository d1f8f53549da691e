// AVX-512 without VNNI, as Skylake has it. avx2/kernels.cpp explains the 16-bit sums.
#include "engine/kernels/avx512/vector.hpp"
#include "engine/kernels/generic/table.hpp"

namespace egang {
namespace {

struct Avx512 : Avx512Vector<Avx512> {
  static constexpr uint32_t kSpeed = 120000;
  static constexpr bool kHasDot4 = false;

  static Ints dot2(Ints weights, Ints activations) {
    return {_mm512_maddubs_epi16(weights.all, activations.all)};
  }
  static Ints add_narrow(Ints a, Ints b) {
    Ints sum{_mm512_add_epi16(a.all, b.all)};
    asm("" : "+v"(sum.all));
    return sum;
  }
  static Ints widen(Ints a, int16_t factor) {
    return {_mm512_madd_epi16(a.all, _mm512_set1_epi16(factor))};
  }
  static Ints dot_words(Ints a, Ints b, Ints sums) {
    Ints sum = add(sums, {_mm512_madd_epi16(a.all, b.all)});
    asm("" : "+v"(sum.all));
    return sum;
  }
  static Ints signed_dot2(Ints weights, Ints activations) {
    const __m512i flipped = _mm512_mask_sub_epi8(activations.all, _mm512_movepi8_mask(weights.all),
                                                 _mm512_setzero_si512(), activations.all);
    return dot2({_mm512_abs_epi8(weights.all)}, {flipped});
  }
};

}  // namespace

constinit const Kernels kAvx512Kernels = generic::make_table<Avx512>("AVX-512 without VNNI");

}  // namespace egang
