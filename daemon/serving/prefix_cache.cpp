#include "daemon/serving/prefix_cache.hpp"

#include <algorithm>
#include <map>
#include <utility>

namespace egang {
namespace {

constexpr size_t kMaxEntries = 64;
// An entry that would lose no more tokens than this is written over, and otherwise copied.
constexpr size_t kSmallLoss = 64;

bool may_be_kept(const GenerationRequest& request) {
  return request.caller.is_known() || !request.cache_key.empty();
}

}  // namespace

PrefixCache::Found PrefixCache::take(const GenerationRequest& request) {
  const std::span<const Token> usable =
      std::span(request.prompt).first(request.cached ? request.prompt.size() - 1 : 0);
  auto best = entries_.end();
  uint32_t length = 0;
  for (auto entry = entries_.begin(); entry != entries_.end(); ++entry) {
    if (entry->caller != request.caller || entry->key != request.cache_key) {
      continue;
    }
    const size_t common = std::ranges::mismatch(usable, entry->tokens).in1 - usable.begin();
    if (best == entries_.end() || common > length ||
        (common == length && entry->tokens.size() < best->tokens.size())) {
      best = entry;
      length = common;
    }
  }
  if (best != entries_.end() && best->tokens.size() <= length + kSmallLoss) {
    return {remove(best), length};
  }
  auto cache = std::make_unique<KvCache>(model_, context_);
  if (length > 0) {
    cache->copy_from(*best->cache, length);
    entries_.splice(entries_.begin(), entries_, best);
  }
  return {std::move(cache), length};
}

void PrefixCache::keep(const GenerationRequest& request, std::unique_ptr<KvCache> cache,
                       std::span<const Token> tokens) {
  // It may have held a little more before.
  const size_t bytes = cache->bytes_for(tokens.size() + kSmallLoss);
  if (!may_be_kept(request) || bytes > budget_ || (!request.cached && tokens.size() > kSmallLoss)) {
    return;
  }
  entries_.push_front({.caller = request.caller,
                       .key = request.cache_key,
                       .tokens = {tokens.begin(), request.cached ? tokens.end() : tokens.begin()},
                       .cache = std::move(cache),
                       .bytes = bytes});
  bytes_ += bytes;
  while (bytes_ > budget_ || entries_.size() > kMaxEntries) {
    evict();
  }
}

std::unique_ptr<KvCache> PrefixCache::remove(Entries::iterator entry) {
  std::unique_ptr<KvCache> cache = std::move(entry->cache);
  bytes_ -= entry->bytes;
  entries_.erase(entry);
  return cache;
}

// The oldest entry of the caller who holds most of what is short.
void PrefixCache::evict() {
  std::map<Caller, size_t> held;
  for (const Entry& entry : entries_) {
    held[entry.caller] += bytes_ > budget_ ? entry.bytes : 1;
  }
  auto victim = entries_.begin();
  for (auto entry = entries_.begin(); entry != entries_.end(); ++entry) {
    victim = held[entry->caller] >= held[victim->caller] ? entry : victim;
  }
  remove(victim);
}

}  // namespace egang
