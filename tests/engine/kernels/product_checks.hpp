// Matrix products of every type, and the quantized activations that they read.
#pragma once

#include <numeric>
#include <string>

#include "engine/kernels/tensor_types.hpp"
#include "tests/engine/kernels/comparing.hpp"
#include "tests/engine/kernels/dequantize.hpp"

namespace egang::test {

constexpr uint32_t kRows = 32;
constexpr uint32_t kTokens = 47;

// More than one stage holds, and no more whole blocks than that takes.
inline uint32_t columns_for(const TensorType& type) {
  return 768 + type.block_columns;
}

inline int quant_of(const QuantizedSuperBlock& block, size_t column) {
  const int high = column / 4 == block.outliers.four ? block.outliers.highs[column % 4] : 0;
  return 16 * high + block.quants[column];
}

// Rows of activations, in every form, as one code path quantizes them.
struct Activations {
  Activations(const Kernels& path, const Floats& all, uint32_t size)
      : values(all),
        columns(size),
        tokens(all.size() / size),
        blocks(all.size() / kBlockColumns),
        super_blocks(all.size() / kSuperBlockColumns + tokens) {
    path.quantize(values.data(), values.size(), blocks.data());
    for (size_t token = 0; token < tokens && columns % kSuperBlockColumns == 0; ++token) {
      path.quantize_super_blocks(&values[token * columns], columns, &super_blocks[token], tokens);
    }
  }

  Input input() const {
    return {values.data(), blocks.data(), super_blocks.data(), columns, tokens};
  }

  double as_read_by(const TensorType& type, size_t index) const {
    if (type.reads.super_blocks) {
      const auto& block = input().tokens_of(index % columns / 256)[index / columns];
      return 1.0 * block.scale * quant_of(block, index % 256);
    }
    const QuantizedBlock& block = blocks[index / 32];
    return type.reads.blocks ? 1.0 * block.scale * block.quants[index % 32] : values[index];
  }

  Floats values;
  uint32_t columns;
  uint32_t tokens;
  std::vector<QuantizedBlock> blocks;
  std::vector<QuantizedSuperBlock> super_blocks;
};

inline std::vector<std::byte> pack_tiles(const TensorType& type, const std::string& stored,
                                         uint32_t columns) {
  const size_t rows = stored.size() / type.row_bytes(columns);
  std::vector<std::byte> tiles(rows / kLanes * type.tile_bytes(columns) + kPrefetchBytes);
  for (size_t row = 0; row < rows; ++row) {
    type.pack_row(reinterpret_cast<const std::byte*>(&stored[row * type.row_bytes(columns)]),
                  columns, row % kLanes, &tiles[row / kLanes * type.tile_bytes(columns)]);
  }
  return tiles;
}

// Of so many of the first tokens.
inline Floats product_of(const Kernels& path, const TensorType& type,
                         const std::vector<std::byte>& tiles, const Activations& activations,
                         uint32_t tokens) {
  const uint32_t count = (tiles.size() - kPrefetchBytes) / type.tile_bytes(activations.columns);
  Floats out(tokens * count * kLanes, NAN);
  path.matrix[&type - tensor_types().data()].multiply(tiles.data(), count, activations.input(),
                                                      tokens, out.data(), count * kLanes);
  return out;
}

// Checks a product against double precision, on the activations as the kernel was given them.
inline void check_product(const Kernels& kernels, const TensorType& type, const std::string& stored,
                          const Floats& activations, double tolerance) {
  const uint32_t columns = columns_for(type);
  const std::vector<double> weights = dequantize(type.number, stored);
  REQUIRE(weights.size() == kRows * columns);
  const size_t tile_bytes = type.tile_bytes(columns);
  const bool is_widened = type.number == kIq3Xxs || type.number == kIq3S;
  CHECK(tile_bytes == kLanes * (is_widened ? *find_tensor_type(kIq4Xs) : type).row_bytes(columns));
  const std::vector<std::byte> tiles = pack_tiles(type, stored, columns);
  Floats decoded(weights.size());
  for (uint32_t row = 0; row < kRows; ++row) {
    const std::byte* tile = &tiles[row / kLanes * tile_bytes];
    type.decode_row(tile, 0, 288, row % kLanes, &decoded[row * columns]);
    type.decode_row(tile, 288, columns - 288, row % kLanes, &decoded[row * columns + 288]);
  }
  CHECK(largest_error(decoded, [&](size_t index) { return weights[index]; }) < 1e-6);

  // 47 tokens are staged, and fill two AMX tiles and most of a third. Fewer take other ways.
  const Floats products = same_as_portable(kernels, [&](const Kernels& path) {
    return product_of(path, type, tiles, Activations(path, activations, columns), kTokens);
  });
  const Activations quantized(kernels, activations, columns);
  for (const uint32_t few : {1, 3, 7, 9}) {
    CAPTURE(few);
    CHECK(std::ranges::equal(product_of(kernels, type, tiles, quantized, few),
                             std::span(products).first(few * kRows)));
  }

  std::vector<double> given(activations.size());
  for (size_t index = 0; index < given.size(); ++index) {
    given[index] = quantized.as_read_by(type, index);
  }
  CHECK(largest_error(products, [&](size_t index) {
          const double* row = &weights[index % kRows * columns];
          return std::inner_product(row, row + columns, &given[index / kRows * columns], 0.0);
        }) <= tolerance);
}

inline void check_products(const Kernels& kernels) {
  for (const TensorType& type : tensor_types()) {
    CAPTURE(type.number);
    const uint32_t columns = columns_for(type);
    std::mt19937 random(type.number);
    check_product(kernels, type, random_weights(type.number, kRows * columns, 0.1F, random),
                  random_floats(kTokens * columns, 1, 7), 1e-5);
  }
}

inline void check_odd_shapes(const Kernels& kernels) {
  std::mt19937 random(3);
  for (size_t trial = 0; trial < 3 * tensor_types().size(); ++trial) {
    const TensorType& type = tensor_types()[trial % tensor_types().size()];
    // The first round has all the tokens that a call may have, or almost.
    const bool is_full = trial < tensor_types().size();
    const uint32_t columns = type.block_columns * (1 + random() % (is_full ? 2 : 5));
    const uint32_t tiles = 1 + random() % (is_full ? 3 : 5);
    const uint32_t tokens = is_full ? kMaxKernelTokens - random() % 3 : 1 + random() % 37;
    CAPTURE(type.number, columns, tiles, tokens);
    const std::vector<std::byte> packed = pack_tiles(
        type, random_weights(type.number, tiles * kLanes * columns, 0.1F, random), columns);
    const Floats activations = random_floats(tokens * columns, 1, random());
    same_as_portable(kernels, [&](const Kernels& path) {
      return product_of(path, type, packed, Activations(path, activations, columns), tokens);
    });
  }
}

// Each token has 127 or -127 in every column, which is also how it is quantized.
inline Floats extreme_activations(uint32_t tokens, uint32_t columns) {
  Floats activations(tokens * columns);
  for (size_t index = 0; index < activations.size(); ++index) {
    activations[index] = index / columns % 2 == 0 ? 127 : -127;
  }
  return activations;
}

constexpr std::array kExtremeBytes{'\x00', '\xff', '\x7f', '\x80'};

// With scales of 1 the answer is a whole number, so any saturation shows.
inline void check_extreme_products(const Kernels& kernels) {
  struct Scales {
    uint32_t type;
    std::string before_quants;
    std::string after_quants;
  };
  const std::string one("\x00\x3c", 2);
  const std::string super_block = one + one + std::string(8, 1) + std::string(4, 0x11);
  const std::vector<Scales> cases = {
      {kQ4_0, one, ""},
      {kQ4_1, one + one, ""},
      {kQ5_0, one, ""},
      {kQ5_1, one + one, ""},
      {kQ8_0, one, ""},
      {kQ4_K, super_block, ""},
      {kQ5_K, super_block, ""},
      {kQ6_K, "", std::string(16, 1) + one},
      {kQ2_K, std::string(16, 0x11), one + one},
      {kQ3_K, "", std::string(8, 0x11) + std::string(4, '\xaa') + one},
      {kIq3Xxs, one, ""},
      {kIq3S, one, ""},
      {kIq4Nl, one, ""},
      {kIq4Xs, one + std::string(2, '\xaa') + std::string(4, 0x11), ""},
      {kMxfp4, "\x80", ""}};
  for (const Scales& scales : cases) {
    CAPTURE(scales.type);
    const TensorType& type = *find_tensor_type(scales.type);
    const uint32_t columns = columns_for(type);
    const size_t count =
        type.stored_bytes - scales.before_quants.size() - scales.after_quants.size();
    std::string stored;
    for (uint32_t index = 0; index < kRows * columns; index += type.block_columns) {
      const char quants = kExtremeBytes[index / columns % 4];
      stored += scales.before_quants + std::string(count, quants) + scales.after_quants;
    }
    check_product(kernels, type, stored, extreme_activations(kTokens, columns), 0);
  }
}

// The groups' scales and minimums are extreme too. With one super-block, and with 1 for its scale
// or its minimum and 0 for the other, the product is the exact sum, rounded once.
inline void check_extreme_super_blocks(const Kernels& kernels) {
  struct Layout {
    uint32_t type;
    size_t first_factor;  // the bytes of the groups' scales and minimums
    size_t factor_bytes;
    std::vector<size_t> halves;  // where the scale is, and the minimum
  };
  const std::vector<Layout> layouts = {{kQ2_K, 0, 16, {80, 82}}, {kQ3_K, 96, 12, {108}},
                                       {kQ4_K, 4, 12, {0, 2}},   {kQ5_K, 4, 12, {0, 2}},
                                       {kQ6_K, 192, 16, {208}},  {kIq3Xxs, 66, 32, {0}},
                                       {kIq3S, 106, 4, {0}},     {kIq4Xs, 2, 6, {0}}};
  CHECK(std::ranges::count_if(tensor_types(), [](const TensorType& type) {
          return type.reads.super_blocks;
        }) == std::ssize(layouts));
  // All but the first two tokens have extreme outliers, of either sign and in each four of a part.
  Floats values = extreme_activations(18, 256);
  for (size_t token = 2; token < 18; ++token) {
    std::fill_n(&values[token * 256 + (token * 9 / 2 % 64) * 4], 4, token % 3 == 0 ? -2032 : 2032);
  }
  const Activations activations(kernels, values, 256);
  for (const Layout& layout : layouts) {
    const TensorType& type = *find_tensor_type(layout.type);
    std::string stored;
    for (size_t row = 0; row < kRows; ++row) {
      std::string block(type.stored_bytes, kExtremeBytes[row % 4]);
      block.replace(layout.first_factor, layout.factor_bytes, layout.factor_bytes,
                    kExtremeBytes[row / 4 % 4]);
      for (const size_t at : layout.halves) {
        const bool is_one = at == layout.halves[row / kLanes % layout.halves.size()];
        block.replace(at, 2, {'\x00', is_one ? '\x3c' : '\x00'});
      }
      stored += block;
    }
    const std::vector<double> weights = dequantize(type.number, stored);
    const std::vector<std::byte> tiles = pack_tiles(type, stored, 256);
    for (const uint32_t tokens : {4, 18}) {
      CAPTURE(layout.type, tokens);
      CHECK(largest_error(product_of(kernels, type, tiles, activations, tokens), [&](size_t index) {
              const double* row = &weights[index % kRows * 256];
              return static_cast<float>(
                  std::inner_product(row, row + 256, &values[index / kRows * 256], 0.0));
            }) == 0);
    }
  }
}

inline void check_quantization_of_super_blocks(const Kernels& kernels) {
  Floats values = random_floats(1024, 3, 1);
  std::fill_n(&values[256], 256, 0.0F);
  std::fill_n(&values[512], 256, 1e-42F);
  std::ranges::copy(Floats{0.5F, 1.5F, -2.5F, -127, 2032, -1000.5F, 7.5F, -8.5F}, &values[1016]);
  values[77] = -1e6F;
  std::array<QuantizedSuperBlock, 4> blocks{};
  kernels.quantize_super_blocks(values.data(), values.size(), blocks.data(), 1);
  for (size_t index = 0; index < values.size(); ++index) {
    const QuantizedSuperBlock& block = blocks[index / 256];
    CHECK(std::abs(block.scale * quant_of(block, index % 256) - values[index]) <=
          block.scale * 0.501);
  }
  CHECK(quant_of(blocks[0], 77) == -2032);
  // Outliers that are up to 16 times the others cost those nothing.
  CHECK(blocks[3].scale == 1);
  std::vector<int> last;
  for (size_t column = 248; column < 256; ++column) {
    last.push_back(quant_of(blocks[3], column));
  }
  CHECK(last == std::vector{0, 2, -2, -127, 2032, -1000, 8, -8});
}

inline void check_quantization(const Kernels& kernels) {
  Floats values = random_floats(128, 3, 1);
  std::fill_n(&values[32], 32, 0.0F);
  std::fill_n(&values[64], 32, 1e-42F);
  std::ranges::copy(Floats{127, 0.5F, 1.5F, -2.5F}, &values[96]);
  std::array<QuantizedBlock, 4> blocks{};
  kernels.quantize(values.data(), values.size(), blocks.data());
  for (size_t index = 0; index < values.size(); ++index) {
    const QuantizedBlock& block = blocks[index / 32];
    CHECK(std::abs(block.scale * block.quants[index % 32] - values[index]) <= block.scale * 0.501);
  }
  for (const QuantizedBlock& block : blocks) {
    CHECK(block.offset == -8 * std::accumulate(block.quants.begin(), block.quants.end(), 0));
  }
  CHECK(std::vector<int>(&blocks[3].quants[0], &blocks[3].quants[4]) == std::vector{127, 0, 2, -2});
}

// The first tokens' neighbours are as large as they can be, and both round up.
inline void check_bounded_blocks(const Kernels& kernels) {
  constexpr uint32_t kColumns = 96;
  constexpr uint32_t kCount = 7;
  Floats values = random_floats(size_t{kCount} * kColumns, 1, 5);
  std::ranges::copy(extreme_activations(2, kColumns), values.begin());
  Activations activations(kernels, values, kColumns);
  std::vector<QuantizedBlock> remainders(activations.blocks.size());
  kernels.quantize_bounded(values.data(), values.size(), false, activations.blocks.data(),
                           remainders.data());
  CHECK(activations.blocks[0].quants[0] + activations.blocks[0].quants[1] == 128);
  for (size_t index = 0; index < values.size(); ++index) {
    const QuantizedBlock& block = activations.blocks[index / 32];
    const QuantizedBlock& rest = remainders[index / 32];
    const size_t at = index % 32;
    CHECK(std::abs(block.quants[at] + block.quants[at ^ 1]) <= 128);
    CHECK(std::abs(rest.quants[at] + rest.quants[at ^ 1]) <= 128);
    CHECK(std::abs(block.scale * block.quants[at] + rest.scale * rest.quants[at] - values[index]) <=
          block.scale / 200);
  }

  const TensorType& type = *find_tensor_type(kQ8_0);
  const MatrixKernel& own = kernels.bounded_q8_0.multiply != nullptr
                                ? kernels.bounded_q8_0
                                : kernels.matrix[&type - tensor_types().data()];
  std::mt19937 random(1);
  std::string stored = random_weights(kQ8_0, size_t{2} * kLanes * kColumns, 0.1F, random);
  for (size_t row = 0; row < kExtremeBytes.size(); ++row) {
    stored.replace(row * type.row_bytes(kColumns) + 2, 32, 32, kExtremeBytes[row]);
  }
  const std::vector<std::byte> tiles = pack_tiles(type, stored, kColumns);
  for (uint32_t tokens = 1; tokens <= kCount; ++tokens) {
    Floats out(size_t{tokens} * 2 * kLanes);
    own.multiply(tiles.data(), 2, activations.input(), tokens, out.data(), size_t{2} * kLanes);
    CHECK(out == product_of(kernels_for(Isa::kScalar), type, tiles, activations, tokens));
  }
}

// Against the floats themselves. The first row and the first two tokens have the same magnitude in
// every column, and so give the largest sums that there are.
inline void check_words(const Kernels& kernels) {
  constexpr uint32_t kColumns = 96;
  constexpr uint32_t kOutputs = 3 * kLanes;
  constexpr uint32_t kCount = 19;
  Floats values = random_floats(size_t{kCount} * kColumns, 1, 5);
  std::fill_n(values.begin(), kColumns, 0.25F);
  std::fill_n(&values[kColumns], kColumns, -0.25F);
  std::fill_n(&values[size_t{2} * kColumns], kBlockColumns, 0.0F);
  for (const uint32_t number : {kF32, kF16, kBf16}) {
    CAPTURE(number);
    const TensorType& type = packed_as_words(*find_tensor_type(number));
    std::mt19937 random(number);
    std::string stored = random_weights(number, size_t{kOutputs} * kColumns, 0.1F, random);
    std::fill_n(stored.begin(), type.row_bytes(kColumns), number == kF16 ? '\x2e' : '\x3d');
    const std::vector<double> weights = dequantize(number, stored);
    const std::vector<std::byte> tiles = pack_tiles(type, stored, kColumns);
    const Floats products = same_as_portable(kernels, [&](const Kernels& path) {
      std::vector<WordBlock> words(values.size() / kBlockColumns);
      path.quantize_words(values.data(), values.size(), words.data());
      const Activations others(path, values, kColumns);
      Input input = others.input();
      input.words = words.data();
      Floats out(size_t{kCount} * kOutputs);
      path.words.multiply(tiles.data(), kOutputs / kLanes, input, kCount, out.data(), kOutputs);
      return out;
    });
    CHECK(largest_error(products, [&](size_t index) {
            const double* row = &weights[index % kOutputs * kColumns];
            return std::inner_product(row, row + kColumns, &values[index / kOutputs * kColumns],
                                      0.0);
          }) < 1e-3);
  }
}

}  // namespace egang::test
