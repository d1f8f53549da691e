#include "engine/sampling/grammar/quoting.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "shared/utilities/utf8.hpp"

namespace egang {
namespace {

using Escapes = Quoting::Escapes;

constexpr std::string_view kEscaped = "\b\f\n\r\t\\\"";
constexpr std::string_view kEscapeLetters = "bfnrt\\\"";

constexpr int kHexBits = 4;
constexpr int kContinuationBits = 6;

CharacterSet within(CharacterSet set, UChar32 first, UChar32 last) {
  return set.retain(first, last);
}

std::bitset<256> bytes_in(const CharacterSet& set) {
  std::bitset<256> bytes;
  for (int32_t range = 0; range < set.getRangeCount(); ++range) {
    for (UChar32 code = set.getRangeStart(range); code <= set.getRangeEnd(range); ++code) {
      bytes.set(code);
    }
  }
  return bytes;
}

// Bytes that the same rule follows are one option.
class Branches {
 public:
  void add(size_t byte, Rule then) { bytes_before_[then].set(byte); }

  Rule joined(Rules& rules) const {
    std::vector<Rule> options;
    options.reserve(bytes_before_.size());
    for (const auto& [then, bytes] : bytes_before_) {
      options.push_back(then == kNoMatch ? then : rules.sequence({rules.one_byte(bytes), then}));
    }
    return rules.any_of(options);
  }

 private:
  std::map<Rule, std::bitset<256>> bytes_before_;
};

Grammar::Graph graph_of(const Automaton& automaton, const auto& rule_of) {
  Grammar::Graph graph;
  for (const Automaton::State& state : automaton.states) {
    graph.states.push_back({.accepts = state.accepts});
    for (const Automaton::Edge& edge : state.edges) {
      graph.states.back().edges.push_back({rule_of(edge.on), edge.to});
    }
  }
  return graph;
}

}  // namespace

Rule Speller::character(const CharacterSet& set) {
  const auto remembered = [this](const CharacterSet& part, const auto& make) {
    std::vector<UChar32> ends;
    for (int32_t range = 0; range < part.getRangeCount(); ++range) {
      ends.insert(ends.end(), {part.getRangeStart(range), part.getRangeEnd(range)});
    }
    const auto known = spelled_.find(ends);
    return known != spelled_.end() ? known->second : spelled_.emplace(ends, make()).first->second;
  };
  // Most sets differ only in ASCII, so the rest is spelled once.
  return remembered(set, [&] {
    const CharacterSet rest = within(set, 0x80, 0x10ffff).retainAll(all_characters());
    return rules_.any_of(
        {spell(within(set, 0, 0x7f)), remembered(rest, [&] { return spell(rest); })});
  });
}

Rule Speller::spell(const CharacterSet& set) {
  if (quoting_.escapes == Escapes::kNone) {
    return in_utf8(set);
  }
  CharacterSet plain = set;
  plain.remove('\\').remove(quoting_.closing.front());
  // Python refuses a line break between quotes, but models write one, and its meaning is clear.
  plain.remove(0, quoting_.escapes == Escapes::kPython ? '\t' - 1 : ' ' - 1);
  return rules_.any_of({in_utf8(plain), rules_.sequence({rules_.literal("\\"), as_escape(set)})});
}

Rule Speller::in_utf8(const CharacterSet& set) {
  std::vector<Rule> options = {rules_.one_byte(bytes_in(within(set, 0, 0x7f)))};
  // A marker token in a string is its spelling, unless such a token is what ends the string.
  for (const char first : {'<', '['}) {
    if (set.contains(first) != 0 && !quoting_.closing.starts_with(kMarkerFlag)) {
      options.push_back(rules_.literal(std::string{kMarkerFlag, first}));
    }
  }
  struct Form {
    UChar32 first;
    UChar32 last;
    int lead;
  };
  Branches leads;
  int continuations = 0;
  for (const Form form :
       {Form{0x80, 0x7ff, 0xc0}, {0x800, 0xffff, 0xe0}, {0x10000, 0x10ffff, 0xf0}}) {
    const CharacterSet part = within(set, form.first, form.last);
    const int shift = ++continuations * kContinuationBits;
    for (int high = 0; part.isEmpty() == 0 && high <= form.last >> shift; ++high) {
      leads.add(form.lead + high,
                in_digits(part, high << shift, {continuations, kContinuationBits}));
    }
  }
  options.push_back(leads.joined(rules_));
  return rules_.any_of(options);
}

// What follows the backslash.
Rule Speller::as_escape(const CharacterSet& set) {
  const bool is_python = quoting_.escapes == Escapes::kPython;
  std::string letters;
  for (size_t index = 0; index < kEscaped.size(); ++index) {
    letters += set.contains(kEscaped[index]) != 0 ? kEscapeLetters.substr(index, 1) : "";
  }
  if (const char own = is_python ? '\'' : '/'; set.contains(own) != 0) {
    letters += own;
  }
  const auto hexadecimal = [&](std::string_view before, int count) {
    return rules_.sequence({rules_.literal(before), in_digits(set, 0, {count, kHexBits})});
  };
  return rules_.any_of({rules_.one_byte_of(letters), hexadecimal("u", 4), as_surrogates(set),
                        is_python ? hexadecimal("x", 2) : kNoMatch,
                        is_python ? hexadecimal("U00", 6) : kNoMatch});
}

// Half of a pair is no character, and readers of JSON refuse it.
Rule Speller::as_surrogates(const CharacterSet& set) {
  const CharacterSet astral = within(set, 0x10000, 0x10ffff);
  std::vector<Rule> options;
  const auto add = [&](UChar32 first, UChar32 last) {
    if (first <= last) {
      options.push_back(rules_.sequence(
          {rules_.literal("u"),
           in_digits(CharacterSet(U16_LEAD(first), U16_LEAD(last)), 0, {4, kHexBits}),
           rules_.literal("\\u"),
           in_digits(CharacterSet(U16_TRAIL(first), U16_TRAIL(last)), 0, {4, kHexBits})}));
    }
  };
  // A range is the end of one block of 1,024, whole blocks, and the start of another.
  for (int32_t range = 0; range < astral.getRangeCount(); ++range) {
    const UChar32 first = astral.getRangeStart(range);
    const UChar32 end = astral.getRangeEnd(range) + 1;
    const UChar32 whole_first = std::min((first + 0x3ff) & ~0x3ff, end);
    const UChar32 whole_end = std::max(end & ~0x3ff, whole_first);
    add(first, whole_first - 1);
    add(whole_first, whole_end - 1);
    add(whole_end, end - 1);
  }
  return rules_.any_of(options);
}

// The last digits of those codes in the set whose earlier digits are those of `base`.
Rule Speller::in_digits(const CharacterSet& set, UChar32 base, Digits digits) {
  const UChar32 last = std::min(base + (1 << digits.count * digits.bits) - 1, 0x10ffff);
  if (base > last || set.containsNone(base, last) != 0) {
    return kNoMatch;
  }
  if (digits.count == 0) {
    return kEmptyText;
  }
  const bool is_any =
      last - base + 1 == 1 << digits.count * digits.bits && set.contains(base, last) != 0;
  Rule& any = any_digits_[{digits.count, digits.bits}];
  if (is_any && any != kNoMatch) {
    return any;
  }
  Branches branches;
  for (int digit = 0; digit < 1 << digits.bits; ++digit) {
    const Rule then = in_digits(set, base + (digit << (digits.count - 1) * digits.bits),
                                {digits.count - 1, digits.bits});
    if (digits.bits == kContinuationBits) {
      branches.add(0x80 + digit, then);
    } else {
      branches.add("0123456789abcdef"[digit], then);
      branches.add("0123456789ABCDEF"[digit], then);
    }
  }
  const Rule rule = branches.joined(rules_);
  any = is_any ? rule : any;
  return rule;
}

// Python keeps a backslash that begins no escape, as in '\d'. Each state that a backslash leads to
// gets a twin, which is left only by a character that makes no escape.
void Speller::add_lone_backslashes(const Automaton& automaton, Grammar::Graph& graph) {
  std::map<uint32_t, uint32_t> twins;
  for (size_t from = 0; from < automaton.states.size(); ++from) {
    for (const Automaton::Edge& edge : automaton.states[from].edges) {
      if (edge.on.contains('\\') != 0) {
        const uint32_t twin =
            twins.try_emplace(edge.to, automaton.states.size() + twins.size()).first->second;
        graph.states[from].edges.push_back({rules_.literal("\\"), twin});
      }
    }
  }
  graph.states.resize(graph.states.size() + twins.size());
  Speller plainly(rules_);
  for (const auto& [original, twin] : twins) {
    for (Automaton::Edge edge : automaton.states[original].edges) {
      edge.on.removeAll(icu::UnicodeString(u"bfnrtxuU\\\"'")).remove(0, '\t' - 1);
      graph.states[twin].edges.push_back({plainly.character(edge.on), edge.to});
    }
  }
}

Rule Speller::string(const Automaton& automaton, Bounds lengths) {
  const auto rule_of = [this](const CharacterSet& set) { return character(set); };
  const bool could_hold_closing = quoting_.escapes == Escapes::kNone && !quoting_.closing.empty() &&
                                  !quoting_.closing.starts_with(kMarkerFlag);
  Grammar::Graph graph =
      could_hold_closing
          ? graph_of(intersection(automaton,
                                  none_of({characters_of(quoting_.closing)}, Position::kAnywhere)),
                     rule_of)
          : graph_of(automaton, rule_of);
  if (quoting_.escapes == Escapes::kPython) {
    add_lone_backslashes(automaton, graph);
  }
  graph.steps = lengths;
  return rules_.sequence({rules_.literal(quoting_.opening), rules_.graph(std::move(graph)),
                          rules_.literal(quoting_.closing)});
}

std::string Speller::escaped(std::string_view text, bool only_ascii) const {
  std::string written;
  for (const char32_t code : characters_of(text)) {
    const size_t index = code < 0x80 ? kEscaped.find(static_cast<char>(code)) : kEscaped.npos;
    if (code == static_cast<uint8_t>(quoting_.closing.front())) {
      written += {'\\', quoting_.closing.front()};
    } else if (index != kEscaped.npos && code != '"') {
      written += {'\\', kEscapeLetters[index]};
    } else if (code >= ' ' && (code < 0x80 || !only_ascii)) {
      written += utf8_of(code);
    } else if (code <= 0xffff) {
      written += fmt::format("\\u{:04x}", uint32_t{code});
    } else {
      written += fmt::format("\\u{:04x}\\u{:04x}", int{U16_LEAD(code)}, int{U16_TRAIL(code)});
    }
  }
  return written;
}

Rule Speller::exactly(std::string_view text) {
  const auto quoted = [this](std::string_view inside) {
    return rules_.literal(fmt::format("{}{}{}", quoting_.opening, inside, quoting_.closing));
  };
  if (quoting_.escapes != Escapes::kNone) {
    return rules_.any_of({quoted(escaped(text, false)), quoted(escaped(text, true))});
  }
  const bool holds_closing =
      !quoting_.closing.empty() && text.find(without_flags(quoting_.closing)) != text.npos;
  return holds_closing ? kNoMatch : quoted(text);
}

Rule text_without(Rules& rules, const std::vector<std::string>& excluded, Position position) {
  std::vector<std::u32string> strings;
  for (const std::string& text : excluded) {
    std::ranges::transform(text, std::back_inserter(strings.emplace_back()),
                           [](uint8_t byte) { return char32_t{byte}; });
  }
  return rules.graph(
      graph_of(none_of(strings, position, CharacterSet(0, 0xff)),
               [&rules](const CharacterSet& set) { return rules.one_byte(bytes_in(set)); }));
}

}  // namespace egang
