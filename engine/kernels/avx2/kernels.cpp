// AVX2, whose products of bytes go by way of 16-bit sums.
#include "engine/kernels/avx2/vector.hpp"
#include "engine/kernels/generic/table.hpp"

namespace egang {
namespace {

struct Avx2 : Avx2Vector<Avx2> {
  static constexpr uint32_t kSpeed = 100000;
  static constexpr bool kHasDot4 = false;

  template <typename Vector>
  static void keep_in_order(Vector& a) {
    asm volatile("" : "+x"(a.low), "+x"(a.high));
  }

  // Two 16-bit sums in each lane, of two products each.
  static Ints dot2(Ints weights, Ints activations) {
    return {_mm256_maddubs_epi16(weights.low, activations.low),
            _mm256_maddubs_epi16(weights.high, activations.high)};
  }
  static Ints add_narrow(Ints a, Ints b) {
    Ints sum{_mm256_add_epi16(a.low, b.low), _mm256_add_epi16(a.high, b.high)};
    // Left free to reorder these additions, the compiler runs out of registers.
    asm("" : "+x"(sum.low), "+x"(sum.high));
    return sum;
  }
  // Adds each lane's two 16-bit sums, and multiplies them by the factor.
  static Ints widen(Ints a, int16_t factor) {
    const __m256i factors = _mm256_set1_epi16(factor);
    return {_mm256_madd_epi16(a.low, factors), _mm256_madd_epi16(a.high, factors)};
  }
  static Ints dot_words(Ints a, Ints b, Ints sums) {
    Ints sum = add(sums, {_mm256_madd_epi16(a.low, b.low), _mm256_madd_epi16(a.high, b.high)});
    asm("" : "+x"(sum.low), "+x"(sum.high));
    return sum;
  }
  // The weights' signs move to the activations. Two products are then at most 2 * 128 * 127.
  static Ints signed_dot2(Ints weights, Ints activations) {
    const Ints magnitudes{_mm256_abs_epi8(weights.low), _mm256_abs_epi8(weights.high)};
    const Ints flipped{_mm256_sign_epi8(activations.low, weights.low),
                       _mm256_sign_epi8(activations.high, weights.high)};
    return dot2(magnitudes, flipped);
  }
  static Ints signed_dot4(Ints weights, Ints activations, Ints sums) {
    Ints sum = add(sums, widen(signed_dot2(weights, activations), 1));
    asm("" : "+x"(sum.low), "+x"(sum.high));
    return sum;
  }
};

}  // namespace

constinit const Kernels kAvx2Kernels = generic::make_table<Avx2>("AVX2");

}  // namespace egang
