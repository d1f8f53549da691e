// AVX-512 VNNI, shaped for AMD's Zen.
//
// Zen multiplies in two pipes and shifts in two others, so unpacking weights is free there, and a
// block's stage would only add loads. Loads are what it runs short of, so a prompt takes two tiles
// at once. It reads memory fastest as one stream that is prefetched far ahead.
#include <algorithm>

#include "engine/kernels/avx512/tile_pair.hpp"
#include "engine/kernels/avx512/vector.hpp"
#include "engine/kernels/generic/table.hpp"

namespace egang {
namespace {

struct Zen : VnniVector<Zen> {
  static constexpr uint32_t kSpeed = 280000;
  static constexpr size_t kLead = kPrefetchBytes;
};

using Pair = TilePair<Zen>;
using generic::Prefetcher;

template <typename Type, size_t Tokens>
[[gnu::flatten, gnu::noinline]] Prefetcher pass_pair(const typename Type::Packed* upper,
                                                     Input input, Prefetcher prefetcher, float* out,
                                                     size_t out_stride) {
  const size_t blocks = input.columns / kBlockColumns;
  const auto* lower = upper + blocks;
  Sums<Pair, Tokens> sums{};
  for (size_t index = 0; index < blocks; ++index) {
    prefetcher.advance();
    const Input columns = input.from_block(index);
    if constexpr (HasBlocks<Type>) {
      const auto quants = Pair::join_quants(upper[index].quants, lower[index].quants);
      const auto factors = [&] {
        return Pair::join(Type::template factors<Zen>(upper[index]),
                          Type::template factors<Zen>(lower[index]));
      };
      add_block<Pair, Type::kForm>(quants, factors, columns, sums);
    } else {
      const auto weights = [&](uint32_t column) {
        return Pair::Floats{Zen::load(upper[index][column].data()),
                            Zen::load(lower[index][column].data())};
      };
      add_float_block<Pair>(weights, columns, sums);
    }
  }
  unroll<Tokens>([&](uint32_t token) { Pair::store(sums[token], out + token * out_stride); });
  return prefetcher;
}

// One pass for any number of tokens up to Tokens, so that the tile streams by at an even pace.
template <typename Type, size_t Tokens = Zen::kTokens>
void pass_tile(const typename Type::Packed* tile, Input input, uint32_t tokens, float* out,
               size_t out_stride) {
  if (tokens == Tokens) {
    generic::multiply_registers<Zen, Type, Tokens>(tile, input, out, out_stride);
  } else if constexpr (Tokens > 1) {
    pass_tile<Type, Tokens - 1>(tile, input, tokens, out, out_stride);
  }
}

template <typename Type>
void multiply(const std::byte* weights, uint32_t tiles, Input input, uint32_t tokens, float* out,
              size_t out_stride) {
  constexpr size_t kTokens = Zen::kTokens;
  const auto* blocks = reinterpret_cast<const Type::Packed*>(weights);
  const size_t per_tile = input.columns / Type::kColumns;
  const size_t passes = tokens > Zen::kTokens ? tokens / kTokens : 0;
  for (size_t tile = 0; tile < tiles; ++tile) {
    const auto* packed = blocks + tile * per_tile;
    float* const results = out + tile * kLanes;
    const bool paired = (tile | 1) < tiles;
    if (passes > 0 && paired && tile % 2 == 0) {
      constexpr size_t kPairBytes = 2 * sizeof(*blocks);
      Prefetcher prefetcher{.next = reinterpret_cast<const std::byte*>(packed + 2 * per_tile),
                            .step = kPairBytes / passes};
      for (size_t token = 0; token < passes * kTokens; token += kTokens) {
        prefetcher = pass_pair<Type, kTokens>(packed, input.from_token(token), prefetcher,
                                              results + token * out_stride, out_stride);
      }
    }
    for (size_t token = paired ? passes * kTokens : 0; token < tokens; token += Zen::kTokens) {
      pass_tile<Type>(packed, input.from_token(token), std::min(Zen::kTokens, tokens - token),
                      results + token * out_stride, out_stride);
    }
  }
}

template <HasSuperBlocks Type>
void multiply(const std::byte* weights, uint32_t tiles, Input input, uint32_t tokens, float* out,
              size_t out_stride) {
  using Packed = PackedSuperBlock<Zen, Type>;
  const size_t per_tile = input.columns / kSuperBlockColumns;
  const auto* upper = reinterpret_cast<const Type::Packed*>(weights);
  for (; tokens > Zen::kTokens && tiles >= 2; tiles -= 2) {
    const auto both = [upper, per_tile](size_t index) {
      return Pair::SuperBlock<Type>{Packed(upper[index]), Packed(upper[per_tile + index])};
    };
    upper += 2 * per_tile;
    generic::multiply_super_staged<Pair, Type::kSuperForm>(
        both, reinterpret_cast<const std::byte*>(upper), 2 * sizeof(*upper), input, tokens, out,
        out_stride);
    out += size_t{2} * kLanes;
  }
  generic::multiply_super_blocks<Zen, Type>(reinterpret_cast<const std::byte*>(upper), tiles, input,
                                            tokens, out, out_stride);
}

template <typename... Types>
constexpr auto matrix_kernels(TypeList<Types...> /*types*/) {
  // With VNNI every quantized type costs about the same.
  return std::array{MatrixKernel{
      .multiply = multiply<Types>,
      .speed = HasBlocks<Types> || HasSuperBlocks<Types> ? Zen::kSpeed : Zen::kSpeed / F16::kCost,
      .pairs_tiles = true}...};
}

constexpr auto kMatrixKernels = matrix_kernels(AllTypes{});

}  // namespace

constinit const Kernels kZenKernels =
    generic::make_table<Zen>("AVX-512 VNNI for Zen", kMatrixKernels.data());

}  // namespace egang
