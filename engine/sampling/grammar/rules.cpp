#include "engine/sampling/grammar/rules.hpp"

#include <algorithm>
#include <utility>

#include "shared/utilities/error.hpp"
#include "shared/utilities/interruption.hpp"

namespace egang {
namespace {

using Graph = Grammar::Graph;

std::string bytes_of_rules(const std::vector<Rule>& rules) {
  return {reinterpret_cast<const char*>(rules.data()), rules.size() * sizeof(Rule)};
}

std::vector<std::vector<uint32_t>> sources_in(const Graph& graph) {
  std::vector<std::vector<uint32_t>> sources(graph.states.size());
  for (uint32_t from = 0; from < graph.states.size(); ++from) {
    for (const Graph::Edge& edge : graph.states[from].edges) {
      if (edge.on != kNoMatch) {
        sources[edge.to].push_back(from);
      }
    }
  }
  return sources;
}

// Goes back from the accepting states, breadth first. It leaves kUnbounded at a dead end.
void measure_shortest(Graph& graph) {
  std::vector<uint32_t> queue;
  for (uint32_t index = 0; index < graph.states.size(); ++index) {
    graph.states[index].remaining.least = graph.states[index].accepts ? 0 : kUnbounded;
    if (graph.states[index].accepts) {
      queue.push_back(index);
    }
  }
  const std::vector<std::vector<uint32_t>> sources = sources_in(graph);
  for (size_t next = 0; next < queue.size(); ++next) {
    for (const uint32_t from : sources[queue[next]]) {
      if (uint32_t& least = graph.states[from].remaining.least; least == kUnbounded) {
        least = graph.states[queue[next]].remaining.least + 1;
        queue.push_back(from);
      }
    }
  }
}

// A state is settled once all of its targets are. One that leads to a cycle never is, and so it
// keeps kUnbounded.
void measure_longest(Graph& graph) {
  std::vector<size_t> unsettled;
  std::vector<uint32_t> queue;
  for (uint32_t index = 0; index < graph.states.size(); ++index) {
    if (unsettled.emplace_back(graph.states[index].edges.size()) == 0) {
      graph.states[index].remaining.most = 0;
      queue.push_back(index);
    }
  }
  const std::vector<std::vector<uint32_t>> sources = sources_in(graph);
  for (size_t next = 0; next < queue.size(); ++next) {
    for (const uint32_t from : sources[queue[next]]) {
      // The queue is in the order of distance, so the last target to settle is the furthest.
      if (--unsettled[from] == 0) {
        graph.states[from].remaining.most = graph.states[queue[next]].remaining.most + 1;
        queue.push_back(from);
      }
    }
  }
}

}  // namespace

Rule Rules::add(Grammar::Node node, size_t bytes) {
  interruption_point();
  bytes_ += sizeof node + bytes;
  if (bytes_ > kMaxGrammarBytes) {
    throw Error("its grammar is larger than the limit of {} MiB", kMaxGrammarBytes >> 20);
  }
  grammar_.nodes.push_back(std::move(node));
  return Rule{static_cast<uint32_t>(grammar_.nodes.size() - 1)};
}

Rule Rules::share(Grammar::Node node, std::string_view contents) {
  Rule& rule = shared_[std::string(1, static_cast<char>(node.index())).append(contents)];
  if (rule == kNoMatch) {
    rule = add(std::move(node), contents.size());
  }
  return rule;
}

Rule Rules::literal(std::string_view bytes) {
  return bytes.empty() ? kEmptyText : share(Grammar::Literal{std::string(bytes)}, bytes);
}

Rule Rules::one_byte(const std::bitset<256>& among) {
  return among.none() ? kNoMatch
                      : share(Grammar::OneByte{among},
                              {reinterpret_cast<const char*>(&among), sizeof among});
}

Rule Rules::one_byte_of(std::string_view bytes) {
  std::bitset<256> among;
  for (const char byte : bytes) {
    among.set(static_cast<uint8_t>(byte));
  }
  return one_byte(among);
}

Rule Rules::sequence(std::vector<Rule> parts) {
  if (std::ranges::count(parts, kNoMatch) > 0) {
    return kNoMatch;
  }
  std::erase(parts, kEmptyText);
  if (parts.size() < 2) {
    return parts.empty() ? kEmptyText : parts.front();
  }
  const std::string contents = bytes_of_rules(parts);
  return share(Grammar::Sequence{std::move(parts)}, contents);
}

Rule Rules::any_of(std::vector<Rule> options) {
  std::erase(options, kNoMatch);
  std::ranges::sort(options);
  options.erase(std::unique(options.begin(), options.end()), options.end());
  if (options.size() < 2) {
    return options.empty() ? kNoMatch : options.front();
  }
  const std::string contents = bytes_of_rules(options);
  return share(Grammar::Choice{std::move(options)}, contents);
}

Rule Rules::repeated(Rule rule, Bounds times) {
  if (times.least > times.most) {
    return kNoMatch;
  }
  if (rule == kNoMatch || times.most == 0) {
    return times.least == 0 ? kEmptyText : kNoMatch;
  }
  return share(Graph{.states = {{.edges = {{rule, 0}}, .accepts = true}}, .steps = times},
               bytes_of_rules({rule, Rule{times.least}, Rule{times.most}}));
}

Rule Rules::graph(Graph graph) {
  measure_shortest(graph);
  size_t bytes = 0;
  for (Graph::State& state : graph.states) {
    std::erase_if(state.edges, [&](const Graph::Edge& edge) {
      return edge.on == kNoMatch || graph.states[edge.to].remaining.least == kUnbounded;
    });
    bytes += sizeof state + state.edges.size() * sizeof(Graph::Edge);
  }
  measure_longest(graph);
  for (const Graph::State& state : graph.states) {
    if (state.remaining.least != kUnbounded) {
      graph.remaining = {std::max(graph.remaining.least, state.remaining.least),
                         std::min(graph.remaining.most, state.remaining.most)};
    }
  }
  const Bounds whole = graph.states.front().remaining;
  const bool is_possible = whole.least != kUnbounded && std::max(whole.least, graph.steps.least) <=
                                                            std::min(whole.most, graph.steps.most);
  return is_possible ? add(std::move(graph), bytes) : kNoMatch;
}

Rule Rules::members(Grammar::Members members) {
  using Listed = Grammar::Members::Listed;
  std::erase_if(members.listed,
                [](Listed one) { return one.rule == kNoMatch && !one.is_required; });
  const auto required =
      static_cast<uint32_t>(std::ranges::count(members.listed, true, &Listed::is_required));
  const uint32_t available =
      members.unlisted != kNoMatch ? kUnbounded : static_cast<uint32_t>(members.listed.size());
  if (std::ranges::count(members.listed, kNoMatch, &Listed::rule) > 0 ||
      std::max({members.count.least, required, 1U}) > std::min(members.count.most, available)) {
    return kNoMatch;
  }
  const size_t bytes = members.listed.size() * sizeof(Listed);
  return add(std::move(members), bytes);
}

Rule Rules::reserve() {
  return add(Grammar::Choice(), sizeof(Rule));
}

void Rules::define(Rule reserved, Rule body) {
  grammar_.nodes[static_cast<size_t>(reserved)] = Grammar::Choice{{body}};
}

Rule Rules::space(bool may_break) {
  constexpr uint32_t kMostSpaces = 16;
  constexpr uint32_t kMostTabs = 4;
  if (indent_ == kNoMatch) {
    indent_ = sequence({literal("\n"), any_of({repeated(literal(" "), {0, kMostSpaces}),
                                               repeated(literal("\t"), {1, kMostTabs})})});
  }
  return any_of({kEmptyText, literal(" "), may_break ? indent_ : kNoMatch});
}

std::shared_ptr<const Grammar> Rules::finish(Rule root) {
  grammar_.root = root;
  grammar_.bytes = bytes_;
  return std::make_shared<const Grammar>(std::move(grammar_));
}

}  // namespace egang
