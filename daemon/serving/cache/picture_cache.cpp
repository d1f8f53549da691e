#include "daemon/serving/cache/picture_cache.hpp"

#include <algorithm>
#include <utility>

namespace egang {

std::shared_ptr<const TileEmbeddings> PictureCache::find(const Model* model,
                                                         const PrefixOwner& owner,
                                                         const TileKey& key) {
  const auto found = std::ranges::find_if(entries_, [&](const Entry& entry) {
    return entry.key == key && entry.model == model && entry.owner.shares_with(owner);
  });
  if (found == entries_.end()) {
    return nullptr;
  }
  entries_.splice(entries_.begin(), entries_, found);
  return found->embeddings;
}

void PictureCache::keep(const Model* model, const PrefixOwner& owner, const TileKey& key,
                        std::shared_ptr<const TileEmbeddings> embeddings, uint64_t most_bytes) {
  constexpr size_t kMostTiles = 1024;
  if (owner.is_cacheable && embeddings->memory.bytes() <= most_bytes && !find(model, owner, key)) {
    entries_.push_front({model, owner, key, std::move(embeddings)});
  }
  while (bytes() > most_bytes || entries_.size() > kMostTiles) {
    evict();
  }
}

bool PictureCache::evict() {
  if (entries_.empty()) {
    return false;
  }
  entries_.pop_back();
  return true;
}

void PictureCache::drop_model(const Model* model) {
  entries_.remove_if([model](const Entry& entry) { return entry.model == model; });
}

uint64_t PictureCache::bytes() const {
  uint64_t sum = 0;
  for (const Entry& entry : entries_) {
    sum += entry.embeddings->memory.bytes();
  }
  return sum;
}

}  // namespace egang
