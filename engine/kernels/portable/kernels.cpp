// The vector type in plain C++. It is the reference: every other one gives the same bits.
#include <array>
#include <bit>
#include <cmath>
#include <cstring>

#include "engine/kernels/generic/table.hpp"
#include "engine/kernels/half.hpp"

namespace egang {
namespace {

template <typename Lane>
auto each_lane(Lane lane) {
  std::array<decltype(lane(0)), kLanes> result;
  for (uint32_t index = 0; index < kLanes; ++index) {
    result[index] = lane(index);
  }
  return result;
}

struct Portable {
  using Floats = std::array<float, kLanes>;
  using Ints = std::array<uint32_t, kLanes>;

  // Shapes and speeds. None of them changes a result.
  static constexpr size_t kTokens = 1;         // that share one pass over a tile
  static constexpr size_t kStagedTokens = 8;   // with fewer, unpacking into a stage does not pay
  static constexpr size_t kSuperTokens = 1;    // that share one pass over a staged super-block
  static constexpr size_t kQueries = 2;        // that share one pass over keys and values
  static constexpr size_t kAttentionSums = 2;  // vectors that attention may keep in registers
  // How many bytes ahead weights are prefetched, up to kPrefetchBytes.
  static constexpr size_t kLead = 2048;
  static constexpr uint32_t kSpeed = 3000;  // 4-bit weights in a microsecond, roughly

  // Without dot4(), a type has dot2(), signed_dot2(), add_narrow() and widen(). It
  // may also have signed_dot4(), which is dot4() for signed weights, and keep_in_order(), for
  // take_steps().
  static constexpr bool kHasDot4 = true;
  // A lane may hold two signed numbers of 16 bits. With this, super-blocks use them too, and the
  // type has extend_pairs(), which loads them from two rows of bytes.
  static constexpr bool kHasWords = false;

  static Floats splat(float value) {
    return each_lane([&](uint32_t) { return value; });
  }
  static Floats load(const float* values) {
    return each_lane([&](uint32_t lane) { return values[lane]; });
  }
  static Floats load(const uint16_t* halves) {
    return each_lane([&](uint32_t lane) { return half_to_float(halves[lane]); });
  }
  static Floats load(const BrainFloat* brains) {
    return each_lane([&](uint32_t lane) { return brain_to_float(brains[lane]); });
  }
  static Floats load(const int8_t* bytes) {
    return each_lane([&](uint32_t lane) { return static_cast<float>(bytes[lane]); });
  }
  static void store(const Floats& a, float* out) { std::memcpy(out, a.data(), sizeof(a)); }
  static void store(const Floats& a, uint16_t* out) {
    for (uint32_t lane = 0; lane < kLanes; ++lane) {
      out[lane] = float_to_half(a[lane]);
    }
  }

  static Floats add(const Floats& a, const Floats& b) {
    return each_lane([&](uint32_t lane) { return a[lane] + b[lane]; });
  }
  static Floats mul(const Floats& a, const Floats& b) {
    return each_lane([&](uint32_t lane) { return a[lane] * b[lane]; });
  }
  static Floats div(const Floats& a, const Floats& b) {
    return each_lane([&](uint32_t lane) { return a[lane] / b[lane]; });
  }
  static Floats fma(const Floats& a, const Floats& b, const Floats& c) {
    return each_lane([&](uint32_t lane) { return std::fma(a[lane], b[lane], c[lane]); });
  }
  // Both give b where either is NaN, as x86 does.
  static Floats max(const Floats& a, const Floats& b) {
    return each_lane([&](uint32_t lane) { return a[lane] > b[lane] ? a[lane] : b[lane]; });
  }
  static Floats min(const Floats& a, const Floats& b) {
    return each_lane([&](uint32_t lane) { return a[lane] < b[lane] ? a[lane] : b[lane]; });
  }
  static Floats abs(const Floats& a) {
    return each_lane([&](uint32_t lane) { return std::fabs(a[lane]); });
  }
  static Floats swap_pairs(const Floats& a) {
    return each_lane([&](uint32_t lane) { return a[lane ^ 1]; });
  }
  static Floats low_bits_as_exponent(const Floats& a) {
    return each_lane([&](uint32_t lane) {
      return std::bit_cast<float>(std::bit_cast<uint32_t>(a[lane]) << 23);
    });
  }

  // Reductions join the lower half of the lanes with the upper half until one is left.
  static float first(const Floats& a) { return a[0]; }
  static float sum(Floats a) {
    for (uint32_t half = kLanes / 2; half > 0; half /= 2) {
      for (uint32_t lane = 0; lane < half; ++lane) {
        a[lane] += a[lane + half];
      }
    }
    return a[0];
  }
  static float highest(Floats a) {
    for (uint32_t half = kLanes / 2; half > 0; half /= 2) {
      for (uint32_t lane = 0; lane < half; ++lane) {
        a[lane] = a[lane] > a[lane + half] ? a[lane] : a[lane + half];
      }
    }
    return a[0];
  }

  // Stores 32 whole numbers from -127 to 127 as bytes, and returns the sums of a and of b.
  static std::array<int32_t, 2> store_quants(const Floats& a, const Floats& b, int8_t* out) {
    std::array<int32_t, 2> totals{};
    for (uint32_t index = 0; index < 2 * kLanes; ++index) {
      const float value = index < kLanes ? a[index] : b[index - kLanes];
      out[index] = static_cast<int8_t>(std::isnan(value) ? INT8_MIN : value);
      totals[index / kLanes] += out[index];
    }
    return totals;
  }

  static Ints load_ints(const void* bytes) {
    Ints result;
    std::memcpy(result.data(), bytes, sizeof(result));
    return result;
  }
  static Ints splat_int(int32_t value) {
    return each_lane([&](uint32_t) { return static_cast<uint32_t>(value); });
  }
  static Ints splat_four(const int8_t* bytes) {
    int32_t four = 0;
    std::memcpy(&four, bytes, sizeof(four));
    return splat_int(four);
  }
  static void store_ints(const Ints& a, void* out) { std::memcpy(out, a.data(), sizeof(a)); }
  // (byte >> shift) & mask, of every byte. The mask leaves out the top `shift` bits.
  static Ints bits(const Ints& a, int shift, uint8_t mask) {
    return each_lane([&](uint32_t lane) { return a[lane] >> shift & mask * kEveryByte; });
  }
  // table[byte], of every byte. Each is below 16.
  static Ints look_up(const CodeTable& table, const Ints& codes) {
    auto bytes = std::bit_cast<std::array<uint8_t, sizeof(Ints)>>(codes);
    for (uint8_t& byte : bytes) {
      byte = table[byte];
    }
    return std::bit_cast<Ints>(bytes);
  }
  static Ints toggle(const Ints& a, const Ints& b) {
    return each_lane([&](uint32_t lane) { return a[lane] ^ b[lane]; });
  }
  static Floats to_floats(const Ints& a) {
    return each_lane(
        [&](uint32_t lane) { return static_cast<float>(static_cast<int32_t>(a[lane])); });
  }

  static Ints extend(const int8_t* bytes) {
    return each_lane([&](uint32_t lane) { return static_cast<uint32_t>(int32_t{bytes[lane]}); });
  }
  static Ints add(const Ints& a, const Ints& b) {
    return each_lane([&](uint32_t lane) { return a[lane] + b[lane]; });
  }
  static Ints shift_left(const Ints& a, int count) {
    return each_lane([&](uint32_t lane) { return a[lane] << count; });
  }
  static Ints multiply_add(const Ints& a, const Ints& b, const Ints& sums) {
    return each_lane([&](uint32_t lane) { return a[lane] * b[lane] + sums[lane]; });
  }

  // Adds, in each lane, the products of a's two signed words and b's.
  static Ints dot_words(const Ints& a, const Ints& b, const Ints& sums) {
    return each_lane([&](uint32_t lane) {
      const auto product = [&](uint32_t shift) -> uint32_t {
        return static_cast<int16_t>(a[lane] >> shift) * static_cast<int16_t>(b[lane] >> shift);
      };
      return sums[lane] + product(0) + product(16);
    });
  }

  // Adds, in each lane, the products of four unsigned weights and four signed activations.
  static Ints dot4(const Ints& weights, const Ints& activations, const Ints& sums) {
    return each_lane([&](uint32_t lane) {
      uint32_t total = sums[lane];
      for (uint32_t shift = 0; shift < 32; shift += 8) {
        const auto weight = static_cast<uint8_t>(weights[lane] >> shift);
        total += static_cast<int16_t>(weight * static_cast<int8_t>(activations[lane] >> shift));
      }
      return total;
    });
  }
};

}  // namespace

constinit const Kernels kPortableKernels = generic::make_table<Portable>("portable");

}  // namespace egang
