#pragma once

#include <cstddef>
#include <cstdint>

#include "engine/model/model.hpp"
#include "engine/model/pages.hpp"

namespace egang {

// The keys and values of one sequence, as 16-bit floats. Memory is committed as positions fill.
// It has no length: a row at position p overwrites p and reads 0 to p, so a sequence is cut back or
// replaced by going on from an earlier position.
class KvCache {
 public:
  KvCache(const Model& model, uint32_t capacity);

  uint32_t capacity() const { return capacity_; }

  // The memory that so many positions commit.
  size_t bytes_for(uint32_t positions) const;

  // Takes over the first positions of another cache of the same model.
  void copy_from(const KvCache& other, uint32_t positions);

  // Tiles of 16 positions, each [dimension][position].
  uint16_t* keys(uint32_t layer, uint32_t kv_head) const { return plane(layer, kv_head, 0); }
  // [position][dimension].
  uint16_t* values(uint32_t layer, uint32_t kv_head) const { return plane(layer, kv_head, 1); }

 private:
  uint16_t* plane(uint32_t layer, uint32_t kv_head, uint32_t kind) const {
    const size_t index = (size_t{layer} * kv_heads_ + kv_head) * 2 + kind;
    return reinterpret_cast<uint16_t*>(pages_.data()) + index * plane_size_;
  }

  uint32_t capacity_;
  uint32_t layers_;
  uint32_t kv_heads_;
  uint32_t head_size_;
  size_t plane_size_;
  Pages pages_;
};

}  // namespace egang
