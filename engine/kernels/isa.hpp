// The instruction sets that have kernels. All of them give the same bits.
#pragma once

#include <cstdint>
#include <string_view>

namespace egang {

// kAvx512 has three code paths: plain, with VNNI, and with AMX too. It takes the fastest one here.
enum class Isa : uint8_t { kScalar, kAvx2, kAvx512 };

// Takes "auto", "scalar", "avx2" or "avx512". Throws Error for any other name, and for an
// instruction set that this CPU lacks.
Isa parse_isa(std::string_view name);

// "scalar", "avx2" or "avx512".
std::string_view isa_name(Isa isa);

// The code path on this CPU, for people: "AVX-512 VNNI", for example.
std::string_view isa_detail(Isa isa);

Isa best_isa();
bool isa_supported(Isa isa);

// Throws Error if this CPU lacks the instruction set.
void require_isa(Isa isa);

}  // namespace egang
