// AVX2 with AVX-VNNI, which has dot4() as one instruction.
#include "engine/kernels/avx2/vector.hpp"
#include "engine/kernels/generic/table.hpp"

namespace egang {
namespace {

struct AvxVnni : Avx2Vector<AvxVnni> {
  static constexpr uint32_t kSpeed = 120000;
  static constexpr bool kHasDot4 = true;

  static Ints dot4(Ints weights, Ints activations, Ints sums) {
    return {_mm256_dpbusd_avx_epi32(sums.low, weights.low, activations.low),
            _mm256_dpbusd_avx_epi32(sums.high, weights.high, activations.high)};
  }
  static Ints dot_words(Ints a, Ints b, Ints sums) {
    // From the intrinsic, the compiler makes two instructions, and then runs out of registers.
    asm("%{vex%} vpdpwssd %2, %1, %0" : "+x"(sums.low) : "x"(a.low), "x"(b.low));
    asm("%{vex%} vpdpwssd %2, %1, %0" : "+x"(sums.high) : "x"(a.high), "x"(b.high));
    return sums;
  }
};

}  // namespace

constinit const Kernels kAvxVnniKernels = generic::make_table<AvxVnni>("AVX-VNNI");

}  // namespace egang
