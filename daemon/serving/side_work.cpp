#include "daemon/serving/side_work.hpp"

#include <utility>

namespace egang {

SideWork::SideWork(std::vector<Matcher*> matchers) : matchers_(std::move(matchers)) {
  waves_.reserve(matchers_.empty() ? 0 : kMaxWavesPerStep);
}

std::span<const Wave> SideWork::added_to(std::span<const Wave> waves) noexcept {
  if (matchers_.empty() || waves.empty() ||
      waves.back().chunks + matchers_.size() > kMaxChunksPerWave) {
    return waves;
  }
  waves_.assign(waves.begin(), waves.end());
  last_ = std::exchange(waves_.back(),
                        {.run = run,
                         .context = this,
                         .chunks = static_cast<uint32_t>(waves.back().chunks + matchers_.size())});
  return waves_;
}

void SideWork::run(const void* context, Chunk chunk) noexcept {
  const auto& self = *static_cast<const SideWork*>(context);
  bool& is_fresh = self.is_fresh_[chunk.slot];
  if (chunk.index < self.matchers_.size()) {
    is_fresh = is_fresh || chunk.first;
    self.matchers_[chunk.index]->prepare();
    return;
  }
  chunk.index -= self.matchers_.size();
  // The slots share a cache line, so it is written only when it changes.
  if (is_fresh) {
    chunk.first = true;
    is_fresh = false;
  }
  self.last_.run(self.last_.context, chunk);
}

}  // namespace egang
