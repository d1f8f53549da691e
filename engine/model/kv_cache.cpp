#include "engine/model/kv_cache.hpp"

#include "engine/kernels/kernels.hpp"
#include "engine/model/rounding.hpp"

namespace egang {

// Small pages, because every plane fills from its start: huge ones would commit them all at once.
KvCache::KvCache(const Model& model, uint32_t capacity)
    : capacity_(capacity),
      kv_heads_(model.config().kv_heads),
      plane_size_(round_up<size_t>(capacity, kPositionsPerPiece) * model.config().head_size),
      pages_(plane_size_ * sizeof(uint16_t) * 2 * kv_heads_ * model.config().layers,
             Pages::Size::kSmall) {}

}  // namespace egang
