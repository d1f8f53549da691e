// Sixteen lanes as four NEON registers. portable/kernels.cpp says what each operation means.
#pragma once

#include <arm_neon.h>

#include <array>
#include <cstddef>
#include <cstdint>
#include <cstring>

#include "engine/kernels/generic/lane_quants.hpp"
#include "engine/kernels/half.hpp"

namespace egang {

// What the paths with and without i8mm share. Path gives each its own copy of the code.
template <typename Path>
struct NeonVector {  // NOLINT(bugprone-crtp-constructor-accessibility): no object is made
  struct Floats {
    float32x4_t part[4];
  };
  struct Ints {
    int32x4_t part[4];
  };

  static constexpr size_t kTokens = 2;
  static constexpr size_t kStagedTokens = 8;
  static constexpr size_t kSuperTokens = 2;
  static constexpr size_t kQueries = 6;
  static constexpr size_t kAttentionSums = 6;
  static constexpr size_t kLead = 1024;
  static constexpr uint32_t kSpeed = 40000;
  static constexpr bool kHasDot4 = true;
  static constexpr bool kHasWords = false;

  template <typename Vector, typename Make>
  [[gnu::always_inline]] static Vector each(Make make) {
    return {{make(0), make(1), make(2), make(3)}};
  }

  static Floats splat(float value) {
    return each<Floats>([&](size_t) { return vdupq_n_f32(value); });
  }
  static Floats load(const float* values) {
    return each<Floats>([&](size_t at) { return vld1q_f32(values + 4 * at); });
  }
  static Floats load(const uint16_t* halves) {
    return each<Floats>([&](size_t at) {
      const float16x8_t eight = vreinterpretq_f16_u16(vld1q_u16(halves + at / 2 * 8));
      return at % 2 == 0 ? vcvt_f32_f16(vget_low_f16(eight)) : vcvt_high_f32_f16(eight);
    });
  }
  static Floats load(const BrainFloat* brains) {
    return each<Floats>([&](size_t at) {
      const uint16x4_t four = vld1_u16(reinterpret_cast<const uint16_t*>(brains) + 4 * at);
      return vreinterpretq_f32_u32(vshll_n_u16(four, 16));
    });
  }
  static Floats load(const int8_t* bytes) { return to_floats(extend(bytes)); }
  static void store(Floats a, float* out) {
    unroll<4>([&](size_t at) { vst1q_f32(out + 4 * at, a.part[at]); });
  }
  static void store(Floats a, uint16_t* out) {
    unroll<4>(
        [&](size_t at) { vst1_u16(out + 4 * at, vreinterpret_u16_f16(vcvt_f16_f32(a.part[at]))); });
  }

  static Floats add(Floats a, Floats b) {
    return each<Floats>([&](size_t at) { return a.part[at] + b.part[at]; });
  }
  static Floats mul(Floats a, Floats b) {
    return each<Floats>([&](size_t at) { return a.part[at] * b.part[at]; });
  }
  static Floats div(Floats a, Floats b) {
    return each<Floats>([&](size_t at) { return a.part[at] / b.part[at]; });
  }
  static Floats fma(Floats a, Floats b, Floats c) {
    return each<Floats>([&](size_t at) { return vfmaq_f32(c.part[at], a.part[at], b.part[at]); });
  }
  // The instructions of these names treat NaN and -0 otherwise than x86 does.
  static float32x4_t higher(float32x4_t a, float32x4_t b) {
    return vbslq_f32(vcgtq_f32(a, b), a, b);
  }
  static Floats max(Floats a, Floats b) {
    return each<Floats>([&](size_t at) { return higher(a.part[at], b.part[at]); });
  }
  static Floats min(Floats a, Floats b) {
    return each<Floats>([&](size_t at) {
      return vbslq_f32(vcltq_f32(a.part[at], b.part[at]), a.part[at], b.part[at]);
    });
  }
  static Floats abs(Floats a) {
    return each<Floats>([&](size_t at) { return vabsq_f32(a.part[at]); });
  }
  static Floats swap_pairs(Floats a) {
    return each<Floats>([&](size_t at) { return vrev64q_f32(a.part[at]); });
  }
  static Floats low_bits_as_exponent(Floats a) {
    return each<Floats>([&](size_t at) {
      return vreinterpretq_f32_u32(vshlq_n_u32(vreinterpretq_u32_f32(a.part[at]), 23));
    });
  }

  static float first(Floats a) { return a.part[0][0]; }
  static float sum(Floats a) {
    const float32x4_t four = (a.part[0] + a.part[2]) + (a.part[1] + a.part[3]);
    return vpadds_f32(vget_low_f32(four) + vget_high_f32(four));
  }
  static float highest(Floats a) {
    const float32x4_t four = higher(higher(a.part[0], a.part[2]), higher(a.part[1], a.part[3]));
    const float32x4_t two = higher(four, vextq_f32(four, four, 2));
    return two[0] > two[1] ? two[0] : two[1];
  }

  static std::array<int32_t, 2> store_quants(Floats a, Floats b, int8_t* out) {
    const auto store_half = [](Floats half, int8_t* to) -> int32_t {
      // NaN becomes -128, as on x86.
      const auto ints = [&](size_t at) {
        return vmovn_s32(vcvtq_s32_f32(higher(half.part[at], vdupq_n_f32(INT8_MIN))));
      };
      const int8x16_t bytes = vcombine_s8(vmovn_s16(vcombine_s16(ints(0), ints(1))),
                                          vmovn_s16(vcombine_s16(ints(2), ints(3))));
      vst1q_s8(to, bytes);
      return vaddlvq_s8(bytes);
    };
    return {store_half(a, out), store_half(b, out + kLanes)};
  }

  static Ints load_ints(const void* bytes) {
    return each<Ints>([&](size_t at) {
      return vreinterpretq_s32_u8(vld1q_u8(static_cast<const uint8_t*>(bytes) + 16 * at));
    });
  }
  static Ints splat_int(int32_t value) {
    return each<Ints>([&](size_t) { return vdupq_n_s32(value); });
  }
  static Ints splat_four(const int8_t* bytes) {
    int32_t four = 0;
    std::memcpy(&four, bytes, sizeof(four));
    return splat_int(four);
  }
  // One four of sixteen bytes. sdot can name a lane, so one load serves all four.
  static Ints splat_lane(const int8_t* bytes, uint32_t lane) {
    int32x4_t fours = vreinterpretq_s32_s8(vld1q_s8(bytes));
    asm("" : "+w"(fours));  // or the compiler splits the load again
    return splat_int(fours[lane]);
  }
  static void store_ints(Ints a, void* out) {
    unroll<4>([&](size_t at) {
      vst1q_u8(static_cast<uint8_t*>(out) + 16 * at, vreinterpretq_u8_s32(a.part[at]));
    });
  }
  static Ints bits(Ints a, int shift, uint8_t mask) {
    return each<Ints>([&](size_t at) {
      return vreinterpretq_s32_u8((vreinterpretq_u8_s32(a.part[at]) >> vdupq_n_u8(shift)) &
                                  vdupq_n_u8(mask));
    });
  }
  static Ints look_up(const CodeTable& table, Ints codes) {
    return each<Ints>([&](size_t at) {
      return vreinterpretq_s32_s8(
          vqtbl1q_s8(vld1q_s8(table.data()), vreinterpretq_u8_s32(codes.part[at])));
    });
  }
  static Ints extend(const int8_t* bytes) {
    return each<Ints>([&](size_t at) {
      const int16x8_t eight = vmovl_s8(vld1_s8(bytes + at / 2 * 8));
      return at % 2 == 0 ? vmovl_s16(vget_low_s16(eight)) : vmovl_high_s16(eight);
    });
  }
  static Ints shift_left(Ints a, int count) {
    return each<Ints>([&](size_t at) { return vshlq_s32(a.part[at], vdupq_n_s32(count)); });
  }
  static Ints add(Ints a, Ints b) {
    return each<Ints>([&](size_t at) { return vaddq_s32(a.part[at], b.part[at]); });
  }
  static Ints multiply_add(Ints a, Ints b, Ints sums) {
    return each<Ints>([&](size_t at) { return vmlaq_s32(sums.part[at], a.part[at], b.part[at]); });
  }
  static Ints toggle(Ints a, Ints b) {
    return each<Ints>([&](size_t at) { return a.part[at] ^ b.part[at]; });
  }
  static Floats to_floats(Ints a) {
    return each<Floats>([&](size_t at) { return vcvtq_f32_s32(a.part[at]); });
  }

  static Ints dot_words(Ints a, Ints b, Ints sums) {
    return each<Ints>([&](size_t at) {
      const int32x4_t low = vmlal_s16(sums.part[at], vmovn_s32(a.part[at]), vmovn_s32(b.part[at]));
      return vmlal_s16(low, vshrn_n_s32(a.part[at], 16), vshrn_n_s32(b.part[at], 16));
    });
  }
  static Ints signed_dot4(Ints weights, Ints activations, Ints sums) {
    return each<Ints>([&](size_t at) {
      return vdotq_s32(sums.part[at], vreinterpretq_s8_s32(weights.part[at]),
                       vreinterpretq_s8_s32(activations.part[at]));
    });
  }
  // Since there is signed_dot4(), its weights are signed or have seven bits at most.
  static Ints dot4(Ints weights, Ints activations, Ints sums) {
    return signed_dot4(weights, activations, sums);
  }
};

}  // namespace egang
