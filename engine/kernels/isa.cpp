#include "engine/kernels/isa.hpp"

#ifdef __x86_64__
#include <asm/prctl.h>
#include <cpuid.h>
#include <sys/syscall.h>
#include <unistd.h>
#elif defined(__aarch64__)
#include <sys/auxv.h>
#endif

#include <algorithm>
#include <array>

#include "engine/kernels/kernels.hpp"
#include "engine/kernels/tables.hpp"
#include "shared/utilities/error.hpp"

namespace egang {
namespace {

bool always() {
  return true;
}

#ifdef __x86_64__
struct CpuidLeaf {
  unsigned eax = 0;
  unsigned ebx = 0;
  unsigned ecx = 0;
  unsigned edx = 0;
};

// All zero if the CPU has no such leaf.
CpuidLeaf cpuid(unsigned number, unsigned part = 0) {
  CpuidLeaf leaf;
  __get_cpuid_count(number, part, &leaf.eax, &leaf.ebx, &leaf.ecx, &leaf.edx);
  return leaf;
}

// Older compilers' __builtin_cpu_supports does not know F16C.
bool has_f16c() {
  return (cpuid(1).ecx & bit_F16C) != 0;
}

// __builtin_cpu_supports also checks that the kernel saves the registers.
bool has_avx2() {
  return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") && has_f16c();
}

bool has_avx_vnni() {
  return has_avx2() && cpuid(7).eax >= 1 && (cpuid(7, 1).eax & bit_AVXVNNI) != 0;
}

bool has_avx512() {
  return has_avx2() && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512bw") &&
         __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl");
}

bool has_avx512_vnni() {
  return has_avx512() && __builtin_cpu_supports("avx512vnni");
}

bool is_amd() {
  return __builtin_cpu_is("amd");
}

// Linux lets a process use the tile registers only once it has asked.
bool has_amx() {
  constexpr unsigned kTileAndInt8 = 3U << 24;
  constexpr long kTileData = 18;
  return has_avx512_vnni() && (cpuid(7).edx & kTileAndInt8) == kTileAndInt8 &&
         syscall(SYS_arch_prctl, ARCH_REQ_XCOMP_PERM, kTileData) == 0;
}
#elif defined(__aarch64__)
bool has_dot_product() {
  return (getauxval(AT_HWCAP) & HWCAP_ASIMDDP) != 0;
}

bool has_i8mm() {
  return has_dot_product() && (getauxval(AT_HWCAP2) & HWCAP2_I8MM) != 0;
}

// Apple's cores take as long for one product of matrices as for two dot products.
bool i8mm_pays() {
  constexpr uint64_t kApple = 0x61;
  uint64_t identity = 0;
  if ((getauxval(AT_HWCAP) & HWCAP_CPUID) != 0) {
    asm volatile("mrs %0, midr_el1" : "=r"(identity));
  }
  return (identity >> 24 & 0xff) != kApple;
}
#endif

constexpr auto kCodePaths = std::to_array<CodePath>({
    {Isa::kScalar, &kPortableKernels, always},
#ifdef __x86_64__
    {Isa::kAvx2, &kAvx2Kernels, has_avx2},
    {Isa::kAvxVnni, &kAvxVnniKernels, has_avx_vnni},
    {Isa::kAvx512, &kAvx512Kernels, has_avx512},
    {Isa::kAvx512, &kAvx512VnniKernels, has_avx512_vnni},
    {Isa::kAvx512, &kZenKernels, has_avx512_vnni, is_amd},
    {Isa::kAvx512, &kAmxKernels, has_amx},
#elif defined(__aarch64__)
    {Isa::kNeon, &kNeonKernels, has_dot_product},
    {Isa::kNeon, &kNeonI8mmKernels, has_i8mm, i8mm_pays},
#endif
});

const Kernels* fastest_path(Isa isa) {
  const Kernels* fastest = nullptr;
  for (const CodePath& path : kCodePaths) {
    if (path.isa == isa && path.supported() && (path.suits == nullptr || path.suits())) {
      fastest = path.kernels;
    }
  }
  return fastest;
}

}  // namespace

const CodePath* find_code_path(std::string_view name) {
  for (const CodePath& path : kCodePaths) {
    if (path.kernels->name == name && path.supported()) {
      return &path;
    }
  }
  return nullptr;
}

const Kernels& kernels_for(Isa isa) {
  const Kernels* kernels = fastest_path(isa);
  if (kernels == nullptr) {
    throw Error("this CPU lacks the instruction set {}. The best that it has is {}.", isa_name(isa),
                isa_name(best_isa()));
  }
  return *kernels;
}

Isa parse_isa(std::string_view name) {
  if (name == "auto") {
    return best_isa();
  }
  const auto* found = std::ranges::find(kIsaNames, name);
  if (found == kIsaNames.end()) {
    throw Error(
        "there is no instruction set \"{}\". Choose auto, scalar, avx2, avx-vnni, avx512 or neon.",
        name);
  }
  const auto isa = static_cast<Isa>(found - kIsaNames.begin());
  require_isa(isa);
  return isa;
}

std::string_view isa_name(Isa isa) {
  return kIsaNames.at(static_cast<size_t>(isa));
}

std::string_view isa_detail(Isa isa) {
  const Kernels* kernels = fastest_path(isa);
  return kernels != nullptr ? kernels->name : isa_name(isa);
}

Isa best_isa() {
  Isa best = Isa::kScalar;
  for (const CodePath& path : kCodePaths) {
    if (path.supported()) {
      best = path.isa;
    }
  }
  return best;
}

void require_isa(Isa isa) {
  kernels_for(isa);
}

}  // namespace egang
