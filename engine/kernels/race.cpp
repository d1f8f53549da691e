#include "engine/kernels/race.hpp"

#include <algorithm>
#include <chrono>
#include <vector>

#include "engine/kernels/tensor_types.hpp"
#include "engine/kernels/types/q4_0.hpp"

namespace egang {

bool prefills_faster(const Kernels& challenger, const Kernels& holder) {
  using Clock = std::chrono::steady_clock;
  constexpr uint32_t kTiles = 8;
  constexpr size_t kColumns = 1536;
  constexpr size_t kTokens = 32;
  constexpr size_t kOutputs = size_t{kTiles} * kLanes;
  constexpr uint32_t kHeats = 12;

  const TensorType* type = find_tensor_type(Q4Type0::kNumber);
  const std::vector<std::byte> weights(kTiles * type->tile_bytes(kColumns) + kPrefetchBytes);
  const std::vector<float> values(kTokens * kColumns);
  const std::vector<QuantizedBlock> blocks(values.size() / kBlockColumns);
  std::vector<float> out(kTokens * kOutputs);
  const auto time_of = [&](const Kernels& kernels) {
    const Clock::time_point start = Clock::now();
    kernels.matrix[type - tensor_types().data()].multiply(weights.data(), kTiles,
                                                          {values.data(), blocks.data(), kColumns},
                                                          kTokens, out.data(), kOutputs);
    return Clock::now() - start;
  };

  auto challenger_best = Clock::duration::max();
  auto holder_best = Clock::duration::max();
  for (uint32_t heat = 0; heat < kHeats; ++heat) {
    challenger_best = std::min(challenger_best, time_of(challenger));
    holder_best = std::min(holder_best, time_of(holder));
  }
  return challenger_best < holder_best;
}

}  // namespace egang
