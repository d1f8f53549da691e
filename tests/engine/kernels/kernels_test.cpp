// Each code path against arithmetic in double precision, and bit for bit against the portable one.
#include "engine/kernels/kernels.hpp"

#include <algorithm>
#include <bit>
#include <catch2/catch_test_macros.hpp>
#include <catch2/matchers/catch_matchers_string.hpp>
#include <cmath>
#include <cstring>
#include <numbers>
#include <numeric>
#include <utility>
#include <vector>

#include "engine/kernels/half.hpp"
#include "engine/kernels/rope.hpp"
#include "tests/engine/kernels/comparing.hpp"
#include "tests/engine/kernels/gate_checks.hpp"
#include "tests/engine/kernels/product_checks.hpp"

namespace egang::test {
namespace {

void check_norm_and_activation(const Kernels& kernels) {
  Floats values = random_floats(160, 6, 2);
  const Floats weights = random_floats(160, 0.5F, 3);
  const Floats normed = same_as_portable(kernels, [&](const Kernels& path) {
    Floats out(values.size());
    path.rms_norm(values.data(), weights.data(), out.size(), 0.25F, out.data());
    return out;
  });
  const double squares = std::inner_product(values.begin(), values.end(), values.begin(), 0.0);
  CHECK(largest_error(normed, [&](size_t index) {
          return values[index] / std::sqrt(squares / 160 + 0.25) * weights[index];
        }) < 1e-6);

  std::ranges::copy(Floats{0, -100, -1e20F, 16}, values.begin());
  const Floats activated = same_as_portable(kernels, [&](const Kernels& path) {
    Floats out(values.size());
    path.swiglu(values.data(), weights.data(), out.size(), out.data());
    return out;
  });
  CHECK(largest_error(activated, [&](size_t index) {
          return values[index] / (1 + std::exp(-1.0 * values[index])) * weights[index];
        }) < 3e-6);
}

void check_layer_norm_and_gelu(const Kernels& kernels) {
  Floats values = random_floats(160, 3, 8);
  std::ranges::transform(values, values.begin(), [](float value) { return value + 2; });
  const Floats weights = random_floats(160, 0.5F, 9);
  const Floats bias = random_floats(160, 0.5F, 10);
  const Floats normed = same_as_portable(kernels, [&](const Kernels& path) {
    Floats out(values.size());
    path.layer_norm(values.data(), weights.data(), bias.data(), out.size(), 0.25F, out.data());
    return out;
  });
  const double mean = std::accumulate(values.begin(), values.end(), 0.0) / 160;
  const double squares = std::inner_product(values.begin(), values.end(), values.begin(), 0.0);
  const double deviation = std::sqrt(squares / 160 - mean * mean + 0.25);
  CHECK(largest_error(normed, [&](size_t index) {
          return (values[index] - mean) / deviation * weights[index] + bias[index];
        }) < 3e-6);

  std::ranges::copy(Floats{0, -100, -1e9F, 16}, values.begin());
  const Floats activated = same_as_portable(kernels, [&](const Kernels& path) {
    Floats out(values.size());
    path.gelu(values.data(), out.size(), out.data());
    return out;
  });
  CHECK(largest_error(activated, [&](size_t index) {
          const double x = values[index];
          return x / 2 * (1 + std::tanh(std::sqrt(2 / M_PI) * (x + 0.044715 * x * x * x)));
        }) < 3e-6);
  const Floats exact = same_as_portable(kernels, [&](const Kernels& path) {
    Floats out(values.size());
    path.exact_gelu(values.data(), out.size(), out.data());
    return out;
  });
  CHECK(largest_error(exact, [&](size_t index) {
          return values[index] / 2 * (1 + std::erf(values[index] / std::numbers::sqrt2));
        }) < 3e-6);
}

void check_rotation(const Kernels& kernels) {
  const Floats head = random_floats(48, 0.5F, 4);
  for (const uint32_t position : {0, 1, 511, 131071}) {
    CAPTURE(position);
    Floats rope_table(2 * head.size());
    fill_rope_table(rope_frequencies(500000, 40), 1.25, position, rope_table);
    const Floats turned = same_as_portable(kernels, [&](const Kernels& path) {
      Floats out = head;
      path.rotate(rope_table.data(), out.size(), out.data());
      return out;
    });
    CHECK(largest_error(turned, [&](size_t index) {
            const double even = index - index % 2;
            const double angle = index < 40 ? position * std::pow(500000, -even / 40) : 0;
            const double other = index % 2 == 0 ? -head[index + 1] : head[index - 1];
            return (index < 40 ? 1.25 : 1) *
                   (head[index] * std::cos(angle) + other * std::sin(angle));
          }) < 3e-7);
  }
}

// Every finite half, the points midway between neighbours, and the floats next to those.
void check_halves(const Kernels& kernels) {
  Floats values;
  std::vector<uint16_t> expected;
  for (uint16_t half = 0; half < 0x7c00; ++half) {
    const float next = half == 0x7bff ? 65536 : half_to_float(half + 1);
    const float midway = (half_to_float(half) + next) / 2;
    values.insert(values.end(), {-half_to_float(half), std::nextafter(midway, 0.0F), midway,
                                 std::nextafter(midway, next)});
    for (const int bits : {half | 0x8000, +half, half + half % 2, half + 1}) {
      expected.push_back(bits);
    }
  }
  std::vector<uint16_t> halves(values.size());
  kernels.to_halves(values.data(), values.size(), halves.data());
  CHECK(std::ranges::equal(halves, expected));
}

void check_highest(const Kernels& kernels) {
  Floats values(43, -2);
  CHECK(kernels.find_highest(values.data(), 43) == 0);
  values[41] = -1;
  CHECK(kernels.find_highest(values.data(), 43) == 41);
  CHECK(kernels.find_highest(values.data(), 41) == 0);
  values[29] = -1;
  values[3] = NAN;
  CHECK(kernels.find_highest(values.data(), 43) == 29);
  CHECK(kernels.find_highest(&values[3], 1) == 0);
}

void check_attention(const Kernels& kernels, uint32_t heads, uint32_t size, uint32_t positions,
                     uint32_t hidden = 0) {
  CAPTURE(heads, size, positions, hidden);
  const Floats sinks = random_floats(heads, 4, 11);
  const Floats queries = random_floats(heads * size, 2, 5);
  const Floats noise = random_floats(2 * positions * size, 1, 6);
  const auto key_at = [&](size_t position, size_t dimension) {
    return position / kLanes * kLanes * size + dimension * kLanes + position % kLanes;
  };
  // What lies before the window or past the sequence's end must not matter, so it is NaN.
  std::vector<uint16_t> keys(3 * kPositionsPerPage * size, 0x7e00);
  std::vector<uint16_t> values = keys;
  for (size_t index = hidden * size; index < positions * size; ++index) {
    keys[key_at(index / size, index % size)] = float_to_half(noise[2 * index]);
    values[index] = float_to_half(noise[2 * index + 1]);
  }

  const Floats result = same_as_portable(kernels, [&](const Kernels& path) {
    Floats folded(heads * partial_size(size));
    Floats next = folded;
    for (uint32_t first = 0; first < positions; first += kPositionsPerPage) {
      path.attend(
          {queries.data(), heads, 1, RowSteps{}, size, &keys[first * size], &values[first * size],
           std::min(kPositionsPerPage, positions - first), first == 0 ? hidden : 0, 0.125F},
          first == 0 ? folded.data() : next.data());
      if (first > 0) {
        path.fold(next.data(), heads, size, folded.data());
      }
    }
    Floats out(heads * size);
    path.finish(folded.data(), hidden > 0 ? sinks.data() : nullptr, heads, size, out.data());
    return out;
  });

  std::vector<double> sums(result.size());
  std::vector<double> totals(heads);
  for (size_t head = 0; head < heads; ++head) {
    totals[head] = hidden > 0 ? std::exp(sinks[head]) : 0;
    for (size_t position = hidden; position < positions; ++position) {
      double score = 0;
      for (size_t index = 0; index < size; ++index) {
        score += 1.0 * queries[head * size + index] * half_to_float(keys[key_at(position, index)]);
      }
      const double weight = std::exp(score / 8);
      totals[head] += weight;
      for (size_t index = 0; index < size; ++index) {
        sums[head * size + index] += weight * half_to_float(values[position * size + index]);
      }
    }
  }
  CHECK(largest_error(result, [&](size_t at) { return sums[at] / totals[at / size]; }) < 1e-5);
}

// The last position is NaN, and must reach only the last row.
void check_rows_together(const Kernels& kernels, uint32_t rows, uint32_t heads,
                         uint32_t positions) {
  CAPTURE(rows, heads, positions);
  constexpr uint32_t kSize = 80;
  const RowSteps steps{.queries = heads * kSize + 7, .partials = heads * 200, .positions = 1};
  const Floats queries = random_floats(rows * steps.queries, 2, 5);
  std::vector<uint16_t> halves;
  for (const float value : random_floats(2 * kPositionsPerPage * kSize, 1, 6)) {
    halves.push_back(float_to_half(value));
  }
  uint16_t* values = &halves[kPositionsPerPage * kSize];
  values[(positions + rows - 2) * kSize] = 0x7e00;
  AttentionPage page{queries.data(), heads,  rows,      steps, kSize,
                     halves.data(),  values, positions, 0,     1};
  Floats together(rows * steps.partials);
  kernels.attend(page, together.data());

  Floats apart(together.size());
  page.rows = page.heads = 1;
  for (size_t row = 0; row < rows; ++row, ++page.positions) {
    for (size_t head = 0; head < heads; ++head) {
      page.queries = &queries[row * steps.queries + head * kSize];
      kernels.attend(page, &apart[row * steps.partials + head * partial_size(kSize)]);
    }
  }
  for (size_t head = 0; head < heads; ++head) {
    const size_t spoiled = (rows - 1) * steps.partials + head * partial_size(kSize);
    CHECK(std::isnan(std::exchange(together[spoiled], 0)));
    apart[spoiled] = 0;
  }
  CHECK(together == apart);
}

void check_path(std::string_view name) {
  const CodePath* path = find_code_path(name);
  if (path == nullptr) {
    SKIP("this CPU cannot run the kernels for " << name << "; tests/emulated/run can");
  }
  const Kernels& kernels = *path->kernels;
  check_products(kernels);
  check_odd_shapes(kernels);
  check_extreme_products(kernels);
  check_extreme_super_blocks(kernels);
  check_quantization(kernels);
  check_bounded_blocks(kernels);
  check_words(kernels);
  check_quantization_of_super_blocks(kernels);
  check_norm_and_activation(kernels);
  check_layer_norm_and_gelu(kernels);
  check_rotation(kernels);
  check_halves(kernels);
  check_highest(kernels);
  check_attention(kernels, 1, 16, 1);
  check_attention(kernels, 2, 128, 17);
  check_attention(kernels, 3, 64, 128);
  check_attention(kernels, 5, 112, 129);
  check_attention(kernels, 7, 32, 300);
  check_attention(kernels, 8, 64, 200, 73);
  check_attention(kernels, 2, 512, 128, 127);
  check_rows_together(kernels, 4, 1, 14);
  check_rows_together(kernels, 7, 1, 122);
  check_rows_together(kernels, 6, 4, 30);
  check_rows_together(kernels, 3, 7, 1);
  check_gates(kernels);
  check_convolution(kernels);
  check_delta_rule(kernels);
}

TEST_CASE("The portable kernels are accurate") {
  check_path("portable");
}

TEST_CASE("The AVX2 kernels are accurate, and give the portable ones' bits") {
  check_path("AVX2");
}

TEST_CASE("The AVX-VNNI kernels are accurate, and give the portable ones' bits", "[avx-vnni]") {
  check_path("AVX-VNNI");
}

TEST_CASE("The AVX-512 kernels without VNNI are accurate, and give the portable ones' bits",
          "[avx512]") {
  check_path("AVX-512 without VNNI");
}

TEST_CASE("The AVX-512 VNNI kernels are accurate, and give the portable ones' bits", "[vnni]") {
  check_path("AVX-512 VNNI");
}

TEST_CASE("The kernels for Zen are accurate, and give the portable ones' bits", "[zen]") {
  check_path("AVX-512 VNNI for Zen");
}

TEST_CASE("The AMX kernels are accurate, and give the portable ones' bits", "[amx]") {
  check_path("AVX-512 VNNI and AMX");
}

TEST_CASE("The NEON kernels are accurate, and give the portable ones' bits", "[neon]") {
  check_path("NEON");
}

TEST_CASE("The NEON kernels with i8mm are accurate, and give the portable ones' bits", "[neon]") {
  check_path("NEON and i8mm");
}

TEST_CASE("An instruction set is chosen by name, and one that is unknown or absent is refused") {
  using Catch::Matchers::ContainsSubstring;
  constexpr std::array kPathNames = {"portable",
                                     "AVX2",
                                     "AVX-VNNI",
                                     "AVX-512 without VNNI",
                                     "AVX-512 VNNI",
                                     "AVX-512 VNNI for Zen",
                                     "AVX-512 VNNI and AMX",
                                     "NEON",
                                     "NEON and i8mm"};
  CHECK(parse_isa("auto") == best_isa());
  CHECK_THROWS_WITH(parse_isa("sve"), ContainsSubstring("\"sve\". Choose auto, scalar"));
  for (const Isa isa : {Isa::kScalar, Isa::kAvx2, Isa::kAvxVnni, Isa::kAvx512, Isa::kNeon}) {
    if (std::ranges::any_of(kPathNames, [isa](const char* name) {
          const CodePath* path = find_code_path(name);
          return path != nullptr && path->isa == isa;
        })) {
      CHECK(parse_isa(isa_name(isa)) == isa);
      CHECK(isa <= best_isa());
    } else {
      CHECK_THROWS_WITH(parse_isa(isa_name(isa)), ContainsSubstring("this CPU lacks"));
    }
  }
}

}  // namespace
}  // namespace egang::test
