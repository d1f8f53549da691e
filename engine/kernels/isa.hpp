// The instruction sets that have kernels. All of them give the same bits.
#pragma once

#include <array>
#include <cstdint>
#include <string_view>

namespace egang {

// kAvx512 has three code paths: plain, with VNNI, and with AMX too. kNeon needs the dot product,
// and has another with i8mm. Each takes the fastest one here.
enum class Isa : uint8_t { kScalar, kAvx2, kAvxVnni, kAvx512, kNeon };

constexpr auto kIsaNames =
    std::to_array<std::string_view>({"scalar", "avx2", "avx-vnni", "avx512", "neon"});

// Takes "auto" or one of kIsaNames. Throws Error for any other name, and for an instruction set
// that this CPU lacks.
Isa parse_isa(std::string_view name);

std::string_view isa_name(Isa isa);

// The code path on this CPU, for people: "AVX-512 VNNI", for example.
std::string_view isa_detail(Isa isa);

Isa best_isa();

// Throws Error if this CPU lacks the instruction set.
void require_isa(Isa isa);

}  // namespace egang
