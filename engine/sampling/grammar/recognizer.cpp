#include "engine/sampling/grammar/recognizer.hpp"

#include <algorithm>
#include <array>
#include <string_view>
#include <utility>

#include "engine/sampling/grammar/closure.hpp"

namespace egang {
namespace {

constexpr size_t kRowSize = 257;
constexpr size_t kRowWork = 64;
// What the allocator and a hash table take for an entry, roughly.
constexpr size_t kEntryBytes = 80;

}  // namespace

uint32_t Recognizer::Lists::intern(std::vector<Item>& items) {
  std::ranges::sort(items);
  items.erase(std::unique(items.begin(), items.end()), items.end());
  const size_t hash = std::hash<std::string_view>()(
      {reinterpret_cast<const char*>(items.data()), items.size() * sizeof(Item)});
  for (auto [entry, end] = by_hash_.equal_range(hash); entry != end; ++entry) {
    if (lists_[entry->second] == items) {
      return entry->second;
    }
  }
  const uint32_t number = reserve();
  fill(number, items);
  by_hash_.emplace(hash, number);
  return number;
}

uint32_t Recognizer::Lists::reserve() {
  lists_.emplace_back();
  return static_cast<uint32_t>(lists_.size() - 1);
}

void Recognizer::Lists::fill(uint32_t reserved, std::vector<Item> items) {
  bytes_ += kEntryBytes + items.size() * sizeof(Item);
  lists_[reserved] = std::move(items);
}

Recognizer::Recognizer(const Grammar& grammar) : grammar_(&grammar) {}

Recognizer::State Recognizer::start() {
  std::vector<Item> items = {{.rule = grammar_->root}};
  return state_of(items);
}

Recognizer::State Recognizer::state_of(std::vector<Item>& items) {
  const State state = items.empty() ? kDead : states_.intern(items);
  rows_.resize(states_.size());
  return state;
}

uint32_t Recognizer::number_of(std::vector<bool> written) {
  const auto [entry, is_new] = set_numbers_.try_emplace(written, sets_.size());
  if (is_new) {
    set_bytes_ += 2 * (kEntryBytes + written.size() / 8);
    sets_.push_back(std::move(written));
  }
  return entry->second;
}

void Recognizer::spend(size_t units) {
  if (units > work_left_) {
    throw OutOfWork();
  }
  work_left_ -= units;
}

size_t Recognizer::add_row(State state) {
  spend(kRowWork);
  const Closure closure(*this, states_[state]);
  std::array<std::vector<Item>, 256> led_to;
  const auto end_at = [&](uint8_t byte, uint32_t context) {
    // One caller stands in for its context, so that without_far_counters() sees its counter.
    if (const std::vector<Item>& callers = contexts_[context]; callers.size() == 1) {
      led_to[byte].push_back(callers.front());
    } else {
      led_to[byte].push_back({.rule = kEmptyText, .context = context});
    }
  };
  for (const Item& item : closure.waiting()) {
    if (const auto* one = std::get_if<Grammar::OneByte>(&node_of(item.rule))) {
      spend(one->among.count() / 8);
      for (size_t byte = 0; byte < led_to.size(); ++byte) {
        if (one->among[byte]) {
          end_at(byte, item.context);
        }
      }
      continue;
    }
    const std::string& bytes = std::get<Grammar::Literal>(node_of(item.rule)).bytes;
    const auto byte = static_cast<uint8_t>(bytes[item.place]);
    if (item.place + 1 == bytes.size()) {
      end_at(byte, item.context);
    } else {
      led_to[byte].push_back({.rule = item.rule, .place = item.place + 1, .context = item.context});
    }
    if (may_begin_marker(byte)) {
      led_to[static_cast<uint8_t>(kMarkerFlag)].push_back(item);
    }
  }

  const size_t row = table_.size();
  table_.resize(row + kRowSize);
  for (size_t byte = 0, end = 0; byte < led_to.size(); byte = end) {
    for (end = byte + 1; end < led_to.size() && led_to[end] == led_to[byte];) {
      ++end;
    }
    std::fill_n(&table_[row + byte], end - byte, state_of(led_to[byte]));
  }
  table_.back() = closure.accepts() ? 1 : 0;
  rows_[state] = static_cast<uint32_t>(row);
  return row;
}

Recognizer::State Recognizer::without_far_counters(State state, uint32_t reach) {
  std::vector<Item> items = states_[state];
  for (Item& item : items) {
    const auto* graph = std::get_if<Grammar::Graph>(&node_of(item.rule));
    const uint64_t furthest = uint64_t{item.count} + reach + 1;
    if (graph == nullptr || furthest + graph->remaining.least > graph->steps.most) {
      continue;
    }
    if (furthest < graph->steps.least && graph->remaining.most == kUnbounded) {
      item.count = kFarBelowLeast;
    } else if (item.count >= graph->steps.least && graph->steps.most != kUnbounded) {
      item.count = kFarBelowMost;
    }
  }
  return state_of(items);
}

size_t Recognizer::bytes() const {
  return states_.bytes() + contexts_.bytes() + set_bytes_ + table_.size() * sizeof(State);
}

Recognizer::State Recognizer::forget_all_but(State state) {
  Recognizer kept(*grammar_);
  kept.work_left_ = work_left_;
  std::vector<uint32_t> new_numbers(contexts_.size());
  std::vector<uint32_t> to_copy;
  const auto renumbered = [&](std::vector<Item> items) {
    for (Item& item : items) {
      if (item.context != 0 && new_numbers[item.context] == 0) {
        new_numbers[item.context] = kept.contexts_.reserve();
        to_copy.push_back(item.context);
      }
      item.context = new_numbers[item.context];
      const auto* members = std::get_if<Grammar::Members>(&node_of(item.rule));
      if (members != nullptr && !members->is_ordered && item.written != 0) {
        item.written = kept.number_of(sets_[item.written]);
      }
    }
    return items;
  };
  std::vector<Item> items = renumbered(states_[state]);
  while (!to_copy.empty()) {
    const uint32_t context = to_copy.back();
    to_copy.pop_back();
    kept.contexts_.fill(new_numbers[context], renumbered(contexts_[context]));
  }
  *this = std::move(kept);
  return state_of(items);
}

}  // namespace egang
