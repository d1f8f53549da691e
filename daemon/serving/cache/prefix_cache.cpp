#include "daemon/serving/cache/prefix_cache.hpp"

#include <algorithm>
#include <map>
#include <tuple>
#include <unordered_set>
#include <utility>

namespace egang {
namespace {

constexpr size_t kMaxEntries = 64;
constexpr size_t kSmallLoss = 64;  // tokens

bool is_awaited_by_choices(const PrefixOwner& owner) {
  return owner.choices && owner.choices->unfinished > 0;
}

// Adds up states, with what they share counted once.
class ByteCount {
 public:
  void add(const SequenceState& state) {
    bytes_ += state.own_bytes();
    for (const std::shared_ptr<KvPage>& page : state.kv().pages()) {
      bytes_ += seen_.insert(page.get()).second ? page->reservation.bytes() : 0;
    }
    for (const Checkpoint& checkpoint : state.checkpoints().all()) {
      bytes_ += seen_.insert(checkpoint.memory.get()).second ? checkpoint.bytes().size() : 0;
    }
  }
  uint64_t bytes() const { return bytes_; }

 private:
  std::unordered_set<const void*> seen_;
  uint64_t bytes_ = 0;
};

uint64_t bytes_alone(const SequenceState& state) {
  ByteCount count;
  count.add(state);
  return count.bytes();
}

}  // namespace

uint32_t common_length(std::span<const Token> text, std::span<const Token> other) {
  uint32_t common = std::ranges::mismatch(text, other).in1 - text.begin();
  while (common > 0 && common < text.size() && is_picture_token(text[common]) &&
         is_picture_token(text[common - 1])) {
    --common;
  }
  return common;
}

PrefixMatch PrefixMatch::of(const PrefixQuery& query, SequenceState& state,
                            std::span<const Token> held) {
  const uint32_t common = common_length(query.usable, held);
  return {.state = &state,
          .common = common,
          .length = state.suits(query.length) ? state.resumable(common) : 0,
          .held = static_cast<uint32_t>(held.size())};
}

bool PrefixMatch::is_better_than(const PrefixMatch& other) const {
  return std::tuple(length, common, other.held) > std::tuple(other.length, other.common, held);
}

PrefixMatch PrefixCache::find(const PrefixQuery& query) {
  PrefixMatch best;
  for (const Entry& entry : entries_) {
    if (entry.model == query.model && entry.owner.shares_with(query.owner)) {
      const PrefixMatch match = PrefixMatch::of(query, *entry.state, entry.tokens);
      best = match.is_better_than(best) ? match : best;
    }
  }
  return best;
}

bool PrefixCache::is_worth_taking(const PrefixMatch& match) {
  return match.state != nullptr && match.held <= match.common + kSmallLoss;
}

std::unique_ptr<SequenceState> PrefixCache::take(const SequenceState* state) {
  std::unique_ptr<SequenceState> taken;
  for (Entry& entry : entries_) {
    if (entry.state.get() == state) {
      taken = std::move(entry.state);
    }
  }
  drop_if([](const Entry& entry) { return !entry.state; });
  return taken;
}

void PrefixCache::note_use(const SequenceState* state) {
  const auto used =
      std::ranges::find(entries_, state, [](const Entry& entry) { return entry.state.get(); });
  if (used != entries_.end()) {
    entries_.splice(entries_.begin(), entries_, used);
  }
}

void PrefixCache::keep(const Model* model, PrefixOwner owner, std::unique_ptr<SequenceState> state,
                       std::span<const Token> tokens, uint64_t most_bytes) {
  state->truncate(tokens.size());
  // The other choices need it whatever the cache's size.
  const bool is_awaited = is_awaited_by_choices(owner);
  owner.is_cacheable &= !is_awaited || bytes_alone(*state) <= most_bytes;
  for (size_t most = Checkpoints::kMost; !is_awaited && bytes_alone(*state) > most_bytes;) {
    if (most-- == 0) {
      return;
    }
    state->checkpoints().thin_out(most);
  }
  if (tokens.empty() || !(owner.is_cacheable || is_awaited)) {
    return;
  }
  const SequenceState* kept = state.get();
  entries_.push_front({model, std::move(owner), {tokens.begin(), tokens.end()}, std::move(state)});
  // Keys and values alone can go on from anywhere, so a shorter entry adds nothing.
  drop_if([&](const Entry& entry) {
    return entry.state.get() != kept && entry.model == model &&
           !kept->layout().needs_checkpoints() && entry.state->suits(tokens.size()) &&
           entry.owner.shares_with(entries_.front().owner) &&
           entry.owner.is_cacheable <= entries_.front().owner.is_cacheable &&
           std::ranges::mismatch(entry.tokens, tokens).in1 == entry.tokens.end();
  });
  while ((bytes_ > most_bytes || entries_.size() > kMaxEntries) &&
         evict(is_awaited ? kept : nullptr)) {
  }
}

void PrefixCache::keep_tile(const Model* model, const PrefixOwner& owner, const TileKey& key,
                            std::shared_ptr<const TileEmbeddings> embeddings, uint64_t most_bytes) {
  // The states have the rest.
  pictures_.keep(model, owner, key, std::move(embeddings), most_bytes / 4);
  drop_if([](const Entry& /*entry*/) { return false; });
  while (bytes_ > most_bytes && evict()) {
  }
}

uint64_t PrefixCache::bytes_of(const std::function<bool(const Entry&)>& counts) const {
  ByteCount count;
  for (const Entry& entry : entries_) {
    if (counts(entry)) {
      count.add(*entry.state);
    }
  }
  return count.bytes();
}

void PrefixCache::drop_if(const std::function<bool(const Entry&)>& is_dropped) {
  entries_.remove_if(is_dropped);
  bytes_ = pictures_.bytes() + bytes_of([](const Entry& /*entry*/) { return true; });
}

bool PrefixCache::evict(const SequenceState* spared) {
  std::map<Caller, uint64_t> held;
  for (const Entry& entry : entries_) {
    const Caller& caller = entry.owner.caller;
    if (entries_.size() > kMaxEntries) {
      ++held[caller];
    } else if (!held.contains(caller)) {
      held[caller] = bytes_of([&](const Entry& other) { return other.owner.caller == caller; });
    }
  }
  const Entry* victim = nullptr;
  for (const Entry& entry : entries_) {
    if (entry.state.get() != spared &&
        (victim == nullptr || held[entry.owner.caller] >= held[victim->owner.caller])) {
      victim = &entry;
    }
  }
  const bool drops = victim != nullptr || pictures_.evict();
  drop_if([victim](const Entry& entry) { return &entry == victim; });
  return drops;
}

void PrefixCache::drop_model(const Model* model) {
  pictures_.drop_model(model);
  drop_if([model](const Entry& entry) { return entry.model == model; });
}

void PrefixCache::drop_finished_choices() {
  const auto is_useless = [](const Entry& entry) {
    return !entry.owner.is_cacheable && !is_awaited_by_choices(entry.owner);
  };
  if (std::ranges::any_of(entries_, is_useless)) {
    drop_if(is_useless);
  }
}

}  // namespace egang
