// AMX for the quantized products of a batch. Everything else is left to VNNI.
#include <utility>

#include "engine/kernels/avx512/amx_blocks.hpp"
#include "engine/kernels/avx512/amx_super_blocks.hpp"
#include "engine/kernels/avx512/vector.hpp"
#include "engine/kernels/generic/table.hpp"

namespace egang {
namespace {

struct Amx : VnniVector<Amx> {
  static constexpr uint32_t kSpeed = 240000;
};

template <typename Type, size_t Index>
void multiply(const std::byte* weights, uint32_t tiles, Input input, uint32_t tokens, float* out,
              size_t out_stride) {
  const auto* packed = reinterpret_cast<const Type::Packed*>(weights);
  uint32_t done = 0;
  if constexpr (HasSuperBlocks<Type>) {
    if (tokens >= amx::kLeastTokens<Type::kSuperForm>) {
      done = tokens;
      amx::multiply_super_blocks<Amx, Type>(packed, tiles, input, done, out, out_stride);
    }
  } else if constexpr (HasBlocks<Type>) {
    if (tokens >= amx::kTileTokens) {
      done = tokens / amx::kTileTokens * amx::kTileTokens;
      amx::multiply_blocks<Amx, Type>(packed, tiles, input, done, out, out_stride);
    }
  }
  if (done < tokens) {
    kAvx512VnniKernels.matrix[Index].multiply(weights, tiles, input.from_token(done), tokens - done,
                                              out + done * out_stride, out_stride);
  }
}

template <typename... Types>
constexpr auto matrix_kernels(TypeList<Types...> /*types*/) {
  return []<size_t... Indices>(std::index_sequence<Indices...>) {
    return std::array{MatrixKernel{multiply<Types, Indices>,
                                   Amx::kSpeed / (HasSuperBlocks<Types> ? 1 : Types::kCost)}...};
  }(std::index_sequence_for<Types...>{});
}

constexpr auto kMatrixKernels = matrix_kernels(AllTypes{});

}  // namespace

constinit const Kernels kAmxKernels =
    generic::make_table<Amx>("AVX-512 VNNI and AMX", kMatrixKernels.data());

}  // namespace egang
