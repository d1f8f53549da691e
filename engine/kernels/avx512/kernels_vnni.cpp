// AVX-512 with VNNI, which has dot4() as one instruction.
#include "engine/kernels/avx512/vector.hpp"
#include "engine/kernels/generic/table.hpp"

namespace egang {
namespace {

struct Avx512Vnni : VnniVector<Avx512Vnni> {
  static constexpr uint32_t kSpeed = 160000;
};

}  // namespace

constinit const Kernels kAvx512VnniKernels = generic::make_table<Avx512Vnni>("AVX-512 VNNI");

}  // namespace egang
