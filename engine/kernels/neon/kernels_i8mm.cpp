// NEON with i8mm, whose one instruction multiplies eight columns of two rows and of two tokens. It
// wants the weights in another order, which pays only once they are staged.
#include "engine/kernels/generic/table.hpp"
#include "engine/kernels/neon/vector.hpp"

namespace egang {
namespace {

struct I8mm : NeonVector<I8mm> {};

template <Form F>
using Stage = generic::Stage<I8mm, F>;

constexpr size_t kEightsPerBlock = kFoursPerBlock / 2;
constexpr size_t kRowPairs = kLanes / 2;

// From [four][row] to [eight][row][its two fours], in place.
template <typename BlockQuants>
void pair_fours(BlockQuants& quants) {
  auto* bytes = reinterpret_cast<std::byte*>(&quants);
  unroll<kEightsPerBlock>([&](size_t eight) {
    std::byte* both = bytes + 2 * eight * sizeof(I8mm::Ints);
    const I8mm::Ints early = I8mm::load_ints(both);
    const I8mm::Ints late = I8mm::load_ints(both + sizeof(I8mm::Ints));
    unroll<2>([&](size_t half) {
      const auto zipped = I8mm::each<I8mm::Ints>([&](size_t at) {
        const size_t from = 2 * half + at / 2;
        return at % 2 == 0 ? vzip1q_s32(early.part[from], late.part[from])
                           : vzip2q_s32(early.part[from], late.part[from]);
      });
      I8mm::store_ints(zipped, both + half * sizeof(I8mm::Ints));
    });
  });
}

// The sums of two tokens. Each vector has two rows, as [token][row].
struct Squares {
  int32x4_t of_pair[kRowPairs];

  [[gnu::always_inline]] static Squares starting_from(int32_t one, int32_t other) {
    Squares squares;
    unroll<kRowPairs>([&](size_t pair) {
      squares.of_pair[pair] = vcombine_s32(vdup_n_s32(one), vdup_n_s32(other));
    });
    return squares;
  }

  // Adds the products of some eights of columns. pair_fours() has ordered the weights.
  template <size_t Eights>
  [[gnu::always_inline]] void add(const void* weights, const int8_t* one, const int8_t* other) {
    unroll<Eights>([&](size_t eight) {
      const int8x16_t tokens = vcombine_s8(vld1_s8(one + 8 * eight), vld1_s8(other + 8 * eight));
      const int8_t* rows = static_cast<const int8_t*>(weights) + eight * kLanes * 8;
      unroll<kRowPairs>([&](size_t pair) {
        of_pair[pair] = vmmlaq_s32(of_pair[pair], tokens, vld1q_s8(rows + 16 * pair));
      });
    });
  }

  [[gnu::always_inline]] I8mm::Ints of_token(size_t token) const {
    return I8mm::each<I8mm::Ints>([&](size_t at) {
      const int64x2_t low = vreinterpretq_s64_s32(of_pair[2 * at]);
      const int64x2_t high = vreinterpretq_s64_s32(of_pair[2 * at + 1]);
      return vreinterpretq_s32_s64(token == 0 ? vzip1q_s64(low, high) : vzip2q_s64(low, high));
    });
  }
};

template <Form F>
[[gnu::flatten]] void pass_pair(const Stage<F>& stage, Input input, float* out, size_t out_stride) {
  Sums<I8mm, 2> sums{};
  if (stage.continues) {
    unroll<2>([&](uint32_t token) { sums[token] = I8mm::load(out + token * out_stride); });
  }
  for (size_t index = 0; index < stage.count; ++index) {
    const auto& [quants, factors] = stage.blocks[index];
    const Input columns = input.from_block(index);
    const QuantizedBlock& one = columns.block_of(0);
    const QuantizedBlock& other = columns.block_of(1);
    Squares dots = Squares::starting_from(offset_of<F>(one), offset_of<F>(other));
    dots.add<kEightsPerBlock>(&quants, one.quants.data(), other.quants.data());
    add_scaled<I8mm, F>([&](uint32_t token) { return dots.of_token(token); }, factors, columns,
                        sums);
  }
  unroll<2>([&](uint32_t token) { I8mm::store(sums[token], out + token * out_stride); });
}

template <SuperForm F>
[[gnu::flatten]] void pass_super_pairs(generic::SuperStage<I8mm, F>& stage,
                                       const QuantizedSuperBlock* input, uint32_t tokens,
                                       I8mm::Floats* sums, generic::Prefetcher prefetcher) {
  using How = Summing<I8mm, F>;
  // These need the stage in its usual order.
  std::array<I8mm::Ints, kMaxKernelTokens> of_outliers;
  for (uint32_t token = 0; token < tokens; ++token) {
    of_outliers[token] = dot_of_outliers<I8mm, F>(stage, input[token].outliers);
  }
  for (auto& part : stage.fours) {
    pair_fours(part);
  }
  for (size_t first = 0; first < tokens; first += 2, input += 2) {
    Squares totals{};
#pragma GCC unroll 1
    for (size_t group = 0; group < F.groups; ++group) {
      const size_t four = group * How::kFoursPerGroup;
      if (four % kFoursPerBlock == 0) {
        prefetcher.advance();
      }
      Squares dots = Squares::starting_from(-How::kMiddle * group_sums<F>(input[0])[group],
                                            -How::kMiddle * group_sums<F>(input[1])[group]);
      dots.add<How::kFoursPerGroup / 2>(&stage.fours[four / kFoursPerBlock][four % kFoursPerBlock],
                                        &input[0].quants[4 * four], &input[1].quants[4 * four]);
      const auto* scales = reinterpret_cast<const int32_t*>(&stage.group_scales[group]);
      unroll<kRowPairs>([&](size_t pair) {
        const int32x2_t two = vld1_s32(scales + 2 * pair);
        totals.of_pair[pair] =
            vmlaq_s32(totals.of_pair[pair], dots.of_pair[pair], vcombine_s32(two, two));
      });
    }
    unroll<2>([&](size_t token) {
      stage.scales().add(I8mm::add(totals.of_token(token), of_outliers[first + token]),
                         input[token], sums[first + token]);
    });
  }
}

template <Form F>
void pass_pairs(Stage<F>& stage, Input input, uint32_t tokens, float* out, size_t out_stride) {
  for (size_t index = 0; index < stage.count; ++index) {
    pair_fours(stage.blocks[index].quants);
  }
  for (uint32_t token = 0; token < tokens; token += 2) {
    pass_pair<F>(stage, input.from_token(token), out + token * out_stride, out_stride);
  }
}

template <typename Type, size_t Index>
void multiply(const std::byte* weights, uint32_t tiles, Input input, uint32_t tokens, float* out,
              size_t out_stride) {
  uint32_t done = 0;
  const auto* packed = reinterpret_cast<const Type::Packed*>(weights);
  if (tokens >= I8mm::kStagedTokens) {
    if constexpr (HasSuperBlocks<Type>) {
      done = tokens / 2 * 2;
      for (size_t tile = 0; tile < tiles; ++tile) {
        generic::stage_super_tile<I8mm, Type, pass_super_pairs<Type::kSuperForm>>(
            packed + tile * (input.columns / kSuperBlockColumns), input, done, out + tile * kLanes,
            out_stride);
      }
    } else if constexpr (HasBlocks<Type>) {
      done = tokens / 2 * 2;
      generic::multiply_staged<I8mm, Type, pass_pairs<Type::kForm>>(packed, tiles, input, done, out,
                                                                    out_stride);
    }
  }
  if (done < tokens) {
    kNeonKernels.matrix[Index].multiply(weights, tiles, input.from_token(done), tokens - done,
                                        out + done * out_stride, out_stride);
  }
}

template <typename... Types>
constexpr auto matrix_kernels(TypeList<Types...> /*types*/) {
  return []<size_t... Indices>(std::index_sequence<Indices...>) {
    return std::array{MatrixKernel{multiply<Types, Indices>, I8mm::kSpeed / Types::kCost}...};
  }(std::index_sequence_for<Types...>{});
}

constexpr auto kMatrixKernels = matrix_kernels(AllTypes{});

}  // namespace

constinit const Kernels kNeonI8mmKernels =
    generic::make_table<I8mm>("NEON and i8mm", kMatrixKernels.data());

}  // namespace egang
