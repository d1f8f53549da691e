#include "engine/sampling/grammar/pattern.hpp"

#include <algorithm>
#include <array>
#include <cctype>
#include <charconv>
#include <set>

#include "engine/sampling/grammar/grammar.hpp"
#include "shared/utilities/utf8.hpp"

namespace egang {
namespace {

constexpr size_t kMaxGroupDepth = 64;

// A regular expression as a tree.
struct Term {
  enum class Kind : uint8_t { kSequence, kChoice, kCharacter, kStart, kEnd };

  Kind kind = Kind::kSequence;
  CharacterSet characters{};
  std::vector<Term> terms{};
  Bounds times{1, 1};
};

// As ECMAScript reads it, and as Python does.
using Readings = std::array<CharacterSet, 2>;

void require(bool holds) {
  if (!holds) {
    throw TooComplex{.work = 0};
  }
}

void require_small(size_t size) {
  if (size > kMaxAutomatonSize) {
    throw TooComplex();
  }
}

CharacterSet icu_set(std::string_view pattern) {
  UErrorCode status = U_ZERO_ERROR;
  CharacterSet set(icu::UnicodeString::fromUTF8(pattern), status);
  require(U_SUCCESS(status) != 0);
  return set;
}

Readings negated(Readings readings) {
  return {readings[0].complement(), readings[1].complement()};
}

class PatternParser {
 public:
  PatternParser(std::string_view pattern, Dialects dialects)
      : rest_(pattern), dialects_(dialects) {}

  Term whole() {
    Term term = choice(0);
    require(rest_.empty());
    return term;
  }

 private:
  bool skip(std::string_view text) {
    const bool found = rest_.starts_with(text);
    rest_.remove_prefix(found ? text.size() : 0);
    return found;
  }

  UChar32 take() {
    require(!rest_.empty());
    const Utf8Character next = first_character(rest_);
    rest_.remove_prefix(next.size);
    return static_cast<UChar32>(next.code);
  }

  std::string_view take_through(char end) {
    const std::string_view taken = rest_.substr(0, rest_.find(end));
    rest_.remove_prefix(taken.size());
    take();
    return taken;
  }

  std::optional<uint32_t> number(int base, size_t most_digits) {
    const std::string_view digits = rest_.substr(0, most_digits);
    uint32_t value = 0;
    const size_t size =
        std::from_chars(digits.begin(), digits.end(), value, base).ptr - digits.begin();
    require(base == 10 || size == most_digits);
    rest_.remove_prefix(size);
    return size > 0 ? std::optional(value) : std::nullopt;
  }

  Term choice(size_t depth) {
    require(depth <= kMaxGroupDepth);
    Term options{.kind = Term::Kind::kChoice};
    do {
      Term& sequence = options.terms.emplace_back();
      while (!rest_.empty() && rest_.find_first_of("|)") != 0) {
        read_times(sequence.terms.emplace_back(atom(depth)).times);
        size_ += 1 + sequence.terms.back().characters.getRangeCount() / 16;
        require_small(size_);
      }
    } while (skip("|"));
    return options;
  }

  Term atom(size_t depth) {
    if (skip("^") || skip("\\A")) {
      return {.kind = Term::Kind::kStart};
    }
    if (skip("$") || skip("\\Z") || skip("\\z")) {
      return {.kind = Term::Kind::kEnd};
    }
    if (!skip("(")) {
      auto [set, other] = characters();
      dialects_ == Dialects::kBoth ? set.retainAll(other) : set.addAll(other);
      return {.kind = Term::Kind::kCharacter, .characters = set.retainAll(all_characters())};
    }
    require(!rest_.starts_with("?<=") && !rest_.starts_with("?<!"));
    if (skip("?P<") || skip("?<")) {
      take_through('>');
    } else {
      skip("?:");
    }
    Term group = choice(depth + 1);
    require(skip(")"));
    return group;
  }

  void read_times(Bounds& times) {
    if (rest_.find_first_of("*+?") == 0) {
      const UChar32 sign = take();
      times = {sign == '+' ? 1U : 0U, sign == '?' ? 1U : kUnbounded};
    } else if (rest_.size() > 1 && rest_[0] == '{' &&
               std::isdigit(static_cast<uint8_t>(rest_[1])) != 0) {
      take();
      times.least = *number(10, 6);
      times.most = skip(",") ? number(10, 6).value_or(kUnbounded) : times.least;
      require(skip("}") && times.least <= times.most);
    } else {
      return;
    }
    // A lazy count matches the same strings.
    skip("?");
  }

  Readings characters() {
    if (skip(".")) {
      return negated({CharacterSet(0x2028, 0x2029).add('\n').add('\r'), CharacterSet('\n', '\n')});
    }
    if (!skip("[")) {
      require(rest_.find_first_of("*+?") != 0);
      return element();
    }
    const bool is_negated = skip("^");
    Readings sets;
    const auto add = [&sets](const Readings& more) {
      sets[0].addAll(more[0]);
      sets[1].addAll(more[1]);
    };
    do {
      const Readings first = element();
      add(first);
      if (first[0].size() == 1 && !rest_.starts_with("-]") && skip("-")) {
        const Readings last = element();
        const CharacterSet between = last[0].size() == 1
                                         ? CharacterSet(first[0].charAt(0), last[0].charAt(0))
                                         : CharacterSet('-', '-');
        require(between.isEmpty() == 0);
        add(last);
        add({between, between});
      }
    } while (!skip("]"));
    return is_negated ? negated(sets) : sets;
  }

  // A character, or an escape.
  Readings element() {
    static const std::map<UChar32, Readings> kClasses = {
        {'d', {icu_set("[0-9]"), icu_set("[:Nd:]")}},
        {'w', {icu_set("[0-9A-Z_a-z]"), icu_set("[[:L:][:N:]_]")}},
        {'s',
         {icu_set(R"([\t-\r[:Zs:]\u2028\u2029\ufeff])"), icu_set(R"([[:WSpace:]\x1c-\x1f])")}}};
    const bool is_escaped = skip("\\");
    UChar32 code = take();
    if (is_escaped && code < 0x80 && std::isalnum(code) != 0) {
      const UChar32 letter = std::tolower(code);
      if (letter == 'p' || kClasses.contains(letter)) {
        const Readings sets = letter == 'p' ? property() : kClasses.at(letter);
        return letter == code ? sets : negated(sets);
      }
      code = escaped_code(static_cast<char>(code));
    }
    return {CharacterSet(code, code), CharacterSet(code, code)};
  }

  Readings property() {
    require(skip("{"));
    const CharacterSet set = icu_set("\\p{" + std::string(take_through('}')) + "}");
    size_ += 64;
    return {set, set};
  }

  UChar32 escaped_code(char letter) {
    constexpr std::string_view kLetters = "nrtfv";
    if (letter != 'x' && letter != 'u') {
      require(kLetters.find(letter) != kLetters.npos);
      return "\n\r\t\f\v"[kLetters.find(letter)];
    }
    const auto code = static_cast<UChar32>(*number(16, letter == 'x' ? 2 : 4));
    if (U_IS_LEAD(code) && skip("\\u")) {
      const auto trail = static_cast<UChar32>(*number(16, 4));
      require(U_IS_TRAIL(trail));
      return U16_GET_SUPPLEMENTARY(code, trail);
    }
    return code;
  }

  std::string_view rest_;
  Dialects dialects_;
  size_t size_ = 0;
};

// Thompson's construction, from the end of the pattern to its start.
class Program {
 public:
  explicit Program(const Term& term) {
    const Term anything{
        .kind = Term::Kind::kCharacter, .characters = all_characters(), .times = {}};
    const uint32_t start = add(anything, add(term, add(anything, kAccept)));
    automaton_ = explore(std::pair(start, true), [this](auto key, const auto& edge, auto& made) {
      return this->expand(key.first, key.second, edge, made);
    });
  }

  Automaton take() { return std::move(automaton_); }

 private:
  // With a term, it leads on only past that character or anchor.
  struct Step {
    const Term* term = nullptr;
    std::vector<uint32_t> next{};
  };
  static constexpr uint32_t kAccept = 0;

  uint32_t add_step(Step step) {
    require_small(steps_.size());
    steps_.push_back(std::move(step));
    return static_cast<uint32_t>(steps_.size() - 1);
  }

  uint32_t add(const Term& term, uint32_t then) {
    uint32_t first = then;
    if (term.times.most == kUnbounded) {
      first = add_step({});
      const uint32_t again = add_once(term, first);
      steps_[first].next = {again, then};
    } else {
      for (uint32_t count = term.times.least; count < term.times.most; ++count) {
        first = add_step({.next = {add_once(term, first), then}});
      }
    }
    for (uint32_t count = 0; count < term.times.least; ++count) {
      first = add_once(term, first);
    }
    return first;
  }

  uint32_t add_once(const Term& term, uint32_t then) {
    if (term.kind == Term::Kind::kSequence) {
      std::for_each(term.terms.rbegin(), term.terms.rend(),
                    [&](const Term& inner) { then = add(inner, then); });
      return then;
    }
    if (term.kind != Term::Kind::kChoice) {
      return add_step({&term, {then}});
    }
    Step fork;
    for (const Term& option : term.terms) {
      fork.next.push_back(add(option, then));
    }
    return add_step(std::move(fork));
  }

  // Follows the steps that take no character. After `$`, only the end can come.
  bool expand(uint32_t first, bool is_at_start, const auto& add_edge, Automaton& made) const {
    std::set<std::pair<uint32_t, bool>> seen;
    std::vector<std::pair<uint32_t, bool>> to_do = {{first, false}};
    while (!to_do.empty()) {
      const auto [index, has_ended] = to_do.back();
      to_do.pop_back();
      if (!seen.emplace(index, has_ended).second) {
        continue;
      }
      const Step& step = steps_[index];
      const Term::Kind kind = step.term != nullptr ? step.term->kind : Term::Kind::kChoice;
      if (kind != Term::Kind::kCharacter && (kind != Term::Kind::kStart || is_at_start)) {
        for (const uint32_t next : step.next) {
          to_do.emplace_back(next, has_ended || kind == Term::Kind::kEnd);
        }
      } else if (kind == Term::Kind::kCharacter && !has_ended &&
                 step.term->characters.isEmpty() == 0) {
        add_edge(step.term->characters, std::pair(step.next.front(), false));
      }
    }
    made.spend(seen.size() / 8);
    return seen.contains({kAccept, false}) || seen.contains({kAccept, true});
  }

  std::vector<Step> steps_{1};
  Automaton automaton_;
};

}  // namespace

Automaton pattern_automaton(std::string_view pattern, Dialects dialects) {
  return Program(PatternParser(pattern, dialects).whole()).take();
}

}  // namespace egang
