#include "engine/sampling/grammar/closure.hpp"

#include <algorithm>
#include <utility>

namespace egang {
namespace {

// The places of an item in Members. From kAfterListed on, each is the end of one listed member.
enum : uint32_t { kBeforeMember, kAfterUnlisted, kAfterListed };

// With no upper bound, counting can stop at the lower one. Then more positions share a state.
uint32_t counted_on(uint32_t count, Bounds bounds) {
  return bounds.most == kUnbounded ? std::min(count + 1, bounds.least) : count + 1;
}

}  // namespace

Recognizer::Closure::Closure(Recognizer& recognizer, const std::vector<Item>& items)
    : recognizer_(recognizer) {
  for (const Item& item : items) {
    add(item);
  }
  while (!to_do_.empty()) {
    const Item item = to_do_.back();
    to_do_.pop_back();
    std::visit([&](const auto& node) { this->enter(item, node); }, recognizer_.node_of(item.rule));
  }
  for (Item& item : waiting_) {
    item.context = close(item.context);
  }
}

void Recognizer::Closure::add(const Item& item) {
  recognizer_.spend(1);
  if (seen_.insert(item).second) {
    to_do_.push_back(item);
  }
}

void Recognizer::Closure::call(Rule rule, const Item& then) {
  const uint32_t number = call_numbers_.try_emplace(rule, calls_.size()).first->second;
  if (number == calls_.size()) {
    calls_.emplace_back();
  }
  calls_[number].callers.push_back(then);
  add({.rule = rule, .context = kOpen + number});
  if (calls_[number].matches_empty) {
    resume_after_nothing(then);
  }
}

void Recognizer::Closure::end(uint32_t context) {
  if (context == 0) {
    accepts_ = true;
  } else if (context < kOpen) {
    for (const Item& caller : recognizer_.contexts_[context]) {
      add(caller);
    }
  } else if (Call& ended = calls_[context - kOpen]; !std::exchange(ended.matches_empty, true)) {
    for (const Item& caller : ended.callers) {
      resume_after_nothing(caller);
    }
  }
}

// A repetition of what may be empty can end at once, however many times it still needs.
void Recognizer::Closure::resume_after_nothing(const Item& caller) {
  const bool repeats = std::holds_alternative<Grammar::Graph>(recognizer_.node_of(caller.rule));
  add(repeats ? Item{.rule = kEmptyText, .context = caller.context} : caller);
}

void Recognizer::Closure::enter(const Item& item, const Grammar::Sequence& sequence) {
  if (sequence.parts.empty()) {
    end(item.context);
  } else if (item.place + 1 == sequence.parts.size()) {
    // A last part ends where the whole does, so recursion on the right takes no memory.
    add({.rule = sequence.parts.back(), .context = item.context});
  } else {
    call(sequence.parts[item.place],
         {.rule = item.rule, .place = item.place + 1, .context = item.context});
  }
}

void Recognizer::Closure::enter(const Item& item, const Grammar::Choice& choice) {
  for (const Rule option : choice.options) {
    add({.rule = option, .context = item.context});
  }
}

void Recognizer::Closure::enter(const Item& item, const Grammar::Graph& graph) {
  const Grammar::Graph::State& state = graph.states[item.place];
  if (state.accepts && item.count != kFarBelowLeast && item.count >= graph.steps.least) {
    end(item.context);
  }
  const bool is_far = item.count >= kFarBelowLeast;
  const uint64_t steps = uint64_t{item.count} + 1;
  for (const Grammar::Graph::Edge& edge : state.edges) {
    const Bounds remaining = graph.states[edge.to].remaining;
    if (is_far || (steps + remaining.least <= graph.steps.most &&
                   steps + remaining.most >= graph.steps.least)) {
      call(edge.on, {.rule = item.rule,
                     .place = edge.to,
                     .count = is_far ? item.count : counted_on(item.count, graph.steps),
                     .context = item.context});
    }
  }
}

void Recognizer::Closure::enter(Item item, const Grammar::Members& members) {
  const auto size = static_cast<uint32_t>(members.listed.size());
  recognizer_.spend(size / 16);
  std::vector<bool> is_past =
      members.is_ordered ? std::vector<bool>(item.written, true) : recognizer_.sets_[item.written];
  is_past.resize(size);
  if (members.is_ordered && item.place != kBeforeMember) {
    item.written = item.place == kAfterUnlisted ? size : item.place - kAfterListed + 1;
    std::fill_n(is_past.begin(), item.written, true);
  } else if (item.place >= kAfterListed) {
    is_past[item.place - kAfterListed] = true;
    item.written = recognizer_.number_of(is_past);
  }
  uint32_t missing = 0;
  for (uint32_t index = 0; index < size; ++index) {
    missing += !is_past[index] && members.listed[index].is_required ? 1 : 0;
  }

  // The next member must leave room for the required ones, and enough others to reach the least.
  const bool has_room = item.count + missing < members.count.most;
  std::vector<std::pair<Rule, uint32_t>> next;
  for (uint32_t index = 0; index < size; ++index) {
    const auto [rule, is_required] = members.listed[index];
    const bool leaves_enough = !members.is_ordered || members.unlisted != kNoMatch ||
                               item.count + size - index >= members.count.least;
    if (!is_past[index] && (is_required || has_room) && leaves_enough) {
      next.emplace_back(rule, kAfterListed + index);
    }
    if (!is_past[index] && is_required && members.is_ordered) {
      break;
    }
  }
  if (members.unlisted != kNoMatch && has_room && (missing == 0 || !members.is_ordered)) {
    next.emplace_back(members.unlisted, kAfterUnlisted);
  }

  if (std::exchange(item.place, kBeforeMember) == kBeforeMember) {
    item.count = counted_on(item.count, members.count);
    for (const auto& [rule, place] : next) {
      item.place = place;
      call(rule, item);
    }
    return;
  }
  if (missing == 0 && item.count >= members.count.least) {
    end(item.context);
  }
  if (!next.empty()) {
    call(members.separator, item);
  }
}

// Interns the callers' list, after the lists that it refers to. Recursion on the left makes a
// cycle, whose list gets a number of its own.
uint32_t Recognizer::Closure::close(uint32_t context) {
  if (context < kOpen) {
    return context;
  }
  std::vector<std::pair<Call*, size_t>> path;
  const auto descend = [&path](Call& call) {
    call.is_closing = true;
    path.emplace_back(&call, 0);
  };
  if (calls_[context - kOpen].context == 0) {
    descend(calls_[context - kOpen]);
  }
  while (!path.empty()) {
    auto& [call, done] = path.back();
    if (done == call->callers.size()) {
      if (call->context == 0) {
        call->context = recognizer_.contexts_.intern(call->callers);
      } else {
        recognizer_.contexts_.fill(call->context, call->callers);
      }
      path.pop_back();
    } else if (uint32_t& outer = call->callers[done].context; outer < kOpen) {
      ++done;
    } else if (Call& inner = calls_[outer - kOpen]; inner.is_closing) {
      inner.context = inner.context != 0 ? inner.context : recognizer_.contexts_.reserve();
      outer = inner.context;
    } else {
      descend(inner);
    }
  }
  return calls_[context - kOpen].context;
}

}  // namespace egang
