#include "engine/model/kv_cache.hpp"

#include <algorithm>

#include "engine/kernels/kernels.hpp"
#include "engine/model/rounding.hpp"

namespace egang {

// Small pages, because every plane fills from its start: huge ones would commit them all at once.
KvCache::KvCache(const Model& model, uint32_t capacity)
    : capacity_(capacity),
      layers_(model.config().layers),
      kv_heads_(model.config().kv_heads),
      head_size_(model.config().head_size),
      plane_size_(round_up<size_t>(capacity, kPositionsPerPiece) * model.config().head_size),
      pages_(plane_size_ * sizeof(uint16_t) * 2 * kv_heads_ * model.config().layers,
             Pages::Size::kSmall) {}

size_t KvCache::bytes_for(uint32_t positions) const {
  constexpr size_t kPageBytes = 4096;
  const size_t plane_bytes = round_up<size_t>(positions, kLanes) * head_size_ * sizeof(uint16_t);
  return round_up(plane_bytes, kPageBytes) * 2 * kv_heads_ * layers_;
}

void KvCache::copy_from(const KvCache& other, uint32_t positions) {
  const size_t count = round_up<size_t>(positions, kLanes) * head_size_;
  for (uint32_t layer = 0; layer < layers_; ++layer) {
    for (uint32_t head = 0; head < kv_heads_; ++head) {
      std::copy_n(other.keys(layer, head), count, keys(layer, head));
      std::copy_n(other.values(layer, head), count, values(layer, head));
    }
  }
}

}  // namespace egang
