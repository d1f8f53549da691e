#include "daemon/serving/prefix_cache.hpp"

#include <algorithm>
#include <map>
#include <tuple>
#include <utility>

#include "daemon/serving/checkpoint_marks.hpp"

namespace egang {
namespace {

constexpr size_t kMaxEntries = 64;
// An entry that would lose no more tokens than this is written over, and otherwise copied.
constexpr size_t kSmallLoss = 64;

bool may_be_kept(const Request& request) {
  return request.caller.is_known() || !request.partition.key.empty();
}

}  // namespace

PrefixCache::Match PrefixCache::best_match(const Request& request) {
  const std::span<const Token> usable =
      std::span(request.prompt)
          .first(request.cached && !request.scores_prompt ? request.prompt.size() - 1 : 0);
  Match best{.entry = entries_.end()};
  for (auto entry = entries_.begin(); entry != entries_.end(); ++entry) {
    if (entry->caller != request.caller || entry->partition != request.partition) {
      continue;
    }
    const uint32_t common = std::ranges::mismatch(usable, entry->tokens).in1 - usable.begin();
    const uint32_t length =
        entry->state->suits(request.prompt.size()) ? entry->state->resumable(common) : 0;
    if (best.entry == entries_.end() ||
        std::tuple(length, common, best.entry->tokens.size()) >
            std::tuple(best.length, best.common, entry->tokens.size())) {
      best = {entry, common, length};
    }
  }
  return best;
}

PrefixCache::Found PrefixCache::take(const Request& request) {
  return request.follows && request.shared_prompt->state ? take_shared(request)
                                                         : take_earlier(request);
}

PrefixCache::Found PrefixCache::take_earlier(const Request& request) {
  const Match match = best_match(request);
  std::unique_ptr<SequenceState> state;
  if (match.entry != entries_.end() && match.entry->tokens.size() <= match.common + kSmallLoss) {
    state = remove(match.entry);
  } else {
    state = std::make_unique<SequenceState>(model_, context_);
    if (match.length > 0) {
      state->copy_from(*match.entry->state, match.length);
      entries_.splice(entries_.begin(), entries_, match.entry);
    }
  }
  mark(request, match, *state);
  return {std::move(state), match.length};
}

PrefixCache::Found PrefixCache::take_shared(const Request& request) {
  const SequenceState& shared = *request.shared_prompt->state;
  const uint32_t length = shared.resumable(request.prompt.size() - 1);
  auto state = std::make_unique<SequenceState>(model_, context_);
  if (length > 0) {
    state->copy_from(shared, length);
  }
  mark(request, {entries_.end(), length, length}, *state);
  return {std::move(state), length};
}

void PrefixCache::mark(const Request& request, const Match& match, SequenceState& state) const {
  if (state.checkpoint_bytes() == 0) {
    return;
  }
  // The next question makes a template drop the thoughts since this one.
  state.protect_checkpoint(request.question_end);
  state.trim_checkpoints(match.length);
  std::vector<uint32_t> marks;
  if (request.cached && may_be_kept(request)) {
    // The others are the first, the one to start from, and a probe's.
    const size_t most =
        std::min(budget_ / state.checkpoint_bytes(), SequenceState::kMaxCheckpoints - 3);
    marks = checkpoint_marks(request.prompt, tokenizer_, match.length, match.common,
                             request.question_end);
    marks.resize(std::min(marks.size(), most));
  }
  if (request.candidates.size() > 1) {
    marks.push_back(request.prompt.size());
  }
  state.keep_checkpoints(match.length, marks);
}

void PrefixCache::keep(const Request& request, std::unique_ptr<SequenceState> state,
                       std::span<const Token> tokens) {
  size_t bytes = SIZE_MAX;
  for (size_t most = SequenceState::kMaxCheckpoints + 1; bytes > budget_ && most-- > 0;) {
    state->trim_checkpoints(request.cached ? tokens.size() : 0, most);
    // It may have held a little more before.
    bytes = state->bytes_for(tokens.size() + kSmallLoss);
  }
  if (!may_be_kept(request) || bytes > budget_ || (!request.cached && tokens.size() > kSmallLoss)) {
    return;
  }
  entries_.push_front({.caller = request.caller,
                       .partition = request.partition,
                       .tokens = {tokens.begin(), request.cached ? tokens.end() : tokens.begin()},
                       .state = std::move(state),
                       .bytes = bytes});
  bytes_ += bytes;
  while (bytes_ > budget_ || entries_.size() > kMaxEntries) {
    evict();
  }
}

std::unique_ptr<SequenceState> PrefixCache::remove(Entries::iterator entry) {
  std::unique_ptr<SequenceState> state = std::move(entry->state);
  bytes_ -= entry->bytes;
  entries_.erase(entry);
  return state;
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
