#pragma once

#include <list>
#include <memory>

#include "daemon/serving/cache/prefix_owner.hpp"
#include "daemon/serving/pictures/picture_rows.hpp"

namespace egang {

// The embeddings of tiles, for a prompt that has a known picture after other words.
class PictureCache {
 public:
  std::shared_ptr<const TileEmbeddings> find(const Model* model, const PrefixOwner& owner,
                                             const TileKey& key);
  // Then it evicts tiles until it holds no more than `most_bytes`.
  void keep(const Model* model, const PrefixOwner& owner, const TileKey& key,
            std::shared_ptr<const TileEmbeddings> embeddings, uint64_t most_bytes);
  // Drops the oldest. Returns false if there is none.
  bool evict();
  void drop_model(const Model* model);

  uint64_t bytes() const;

 private:
  struct Entry {
    const Model* model;
    PrefixOwner owner;
    TileKey key;
    std::shared_ptr<const TileEmbeddings> embeddings;
  };

  std::list<Entry> entries_;  // the last used first
};

}  // namespace egang
