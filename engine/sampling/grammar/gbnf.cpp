#include "engine/sampling/grammar/gbnf.hpp"

#include <algorithm>
#include <charconv>
#include <map>

#include "engine/sampling/grammar/quoting.hpp"
#include "shared/utilities/error.hpp"
#include "shared/utilities/utf8.hpp"

namespace egang {
namespace {

constexpr size_t kMaxGbnfDepth = 128;
constexpr std::string_view kRuleNameBytes =
    "-0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ_abcdefghijklmnopqrstuvwxyz";

class GbnfParser {
 public:
  GbnfParser(Rules& rules, std::string_view text)
      : rules_(rules), speller_(rules), text_(text), rest_(text) {}

  Rule root() {
    for (skip_blanks(); !rest_.empty();) {
      const std::string_view name = take_name();
      if (name.empty() || !skip("::=")) {
        fail("a rule must begin with its name and ::=");
      }
      Named& named = find(name);
      if (std::exchange(named.is_defined, true)) {
        fail(fmt::format("the rule '{}' is defined twice", excerpt(name, kMaxQuotedBytes)));
      }
      rules_.define(named.rule, choice(0));
    }
    for (const auto& [name, named] : names_) {
      if (!named.is_defined) {
        rest_ = text_.substr(name.data() - text_.data());
        fail(fmt::format("the rule '{}' is not defined", excerpt(name, kMaxQuotedBytes)));
      }
    }
    if (!names_.contains("root")) {
      throw Error("it has no rule named 'root'");
    }
    return names_.at("root").rule;
  }

 private:
  struct Named {
    Rule rule;
    bool is_defined = false;
  };

  [[noreturn]] void fail(std::string_view cause) const {
    const std::string_view before = text_.substr(0, text_.size() - rest_.size());
    throw Error("in line {}, {}", std::ranges::count(before, '\n') + 1, cause);
  }

  Named& find(std::string_view name) {
    const auto known = names_.find(name);
    return known != names_.end() ? known->second : names_[name] = {rules_.reserve()};
  }

  void skip_up_to(size_t offset) { rest_.remove_prefix(std::min(offset, rest_.size())); }

  void skip_blanks() {
    for (skip_up_to(rest_.find_first_not_of(" \t\r\n")); rest_.starts_with('#');) {
      skip_up_to(rest_.find_first_of("\r\n"));
      skip_up_to(rest_.find_first_not_of(" \t\r\n"));
    }
  }

  bool skip_exactly(std::string_view text) {
    const bool found = rest_.starts_with(text);
    skip_up_to(found ? text.size() : 0);
    return found;
  }

  bool skip(std::string_view text) {
    const bool found = skip_exactly(text);
    skip_blanks();
    return found;
  }

  std::string_view take_name() {
    const std::string_view name = rest_.substr(0, rest_.find_first_not_of(kRuleNameBytes));
    skip(name);
    return name;
  }

  bool is_at_next_rule() {
    const std::string_view before = rest_;
    const bool is_next = !take_name().empty() && rest_.starts_with("::=");
    rest_ = before;
    return is_next;
  }

  Rule choice(size_t depth) {
    if (depth > kMaxGbnfDepth) {
      fail(fmt::format("groups are nested deeper than the limit of {}", kMaxGbnfDepth));
    }
    std::vector<Rule> options;
    do {
      std::vector<Rule> parts;
      while (!rest_.empty() && rest_.find_first_of("|)") != 0 && !is_at_next_rule()) {
        parts.push_back(with_counts(atom(depth)));
      }
      options.push_back(rules_.sequence(parts));
    } while (skip("|"));
    return rules_.any_of(options);
  }

  Rule atom(size_t depth) {
    if (skip("(")) {
      const Rule group = choice(depth + 1);
      if (!skip(")")) {
        fail("a group has no closing )");
      }
      return group;
    }
    if (skip_exactly("\"")) {
      std::string bytes;
      while (!skip_exactly("\"")) {
        bytes += utf8_of(character());
      }
      return rules_.literal(bytes);
    }
    if (skip_exactly("[")) {
      return character_class();
    }
    if (skip(".")) {
      return speller_.character(all_characters());
    }
    if (rest_.starts_with('<') || rest_.starts_with("!<")) {
      fail("a token in angle brackets is not supported, so write its spelling as a string");
    }
    const std::string_view name = take_name();
    if (name.empty()) {
      fail("a string, a class, a group or a rule's name must come next");
    }
    return find(name).rule;
  }

  Rule character_class() {
    const bool is_negated = skip_exactly("^");
    CharacterSet set;
    while (!skip_exactly("]")) {
      const UChar32 first = character();
      const UChar32 last = !rest_.starts_with("-]") && skip_exactly("-") ? character() : first;
      if (last < first) {
        fail("a range ends before it begins");
      }
      set.add(first, last);
    }
    return speller_.character(is_negated ? set.complement() : set);
  }

  UChar32 character() {
    constexpr std::string_view kLetters = "abefnrtv0";
    constexpr std::string_view kMeanings{"\a\b\x1b\f\n\r\t\v\0", kLetters.size()};
    const bool is_escaped = skip_exactly("\\");
    if (rest_.empty()) {
      fail("the text ends inside a string or a class");
    }
    const char letter = rest_.front();
    const Utf8Character next = first_character(rest_);
    skip_up_to(next.size);
    if (is_escaped && (letter == 'x' || letter == 'u' || letter == 'U')) {
      return hexadecimal(letter == 'x' ? 2 : letter == 'u' ? 4 : 8);
    }
    if (is_escaped && kLetters.find(letter) != kLetters.npos) {
      return kMeanings[kLetters.find(letter)];
    }
    if (is_escaped && std::isalnum(static_cast<uint8_t>(letter)) != 0) {
      fail(fmt::format("\\{} is no escape", letter));
    }
    return static_cast<UChar32>(next.code);
  }

  UChar32 hexadecimal(size_t size) {
    const std::string_view digits = rest_.substr(0, size);
    uint32_t code = 0;
    if (digits.size() < size ||
        std::from_chars(digits.begin(), digits.end(), code, 16).ptr != digits.end() ||
        code > 0x10ffff) {
      fail(fmt::format("an escape needs {} hexadecimal digits, up to 10FFFF", size));
    }
    skip_up_to(size);
    return static_cast<UChar32>(code);
  }

  std::optional<uint32_t> count() {
    constexpr size_t kMostDigits = 9;
    const std::string_view digits = rest_.substr(0, kMostDigits);
    uint32_t value = 0;
    const size_t size = std::from_chars(digits.begin(), digits.end(), value).ptr - digits.begin();
    skip(digits.substr(0, size));
    return size > 0 ? std::optional(value) : std::nullopt;
  }

  Rule with_counts(Rule rule) {
    for (skip_blanks();;) {
      Bounds times;
      if (skip("+")) {
        times.least = 1;
      } else if (skip("?")) {
        times.most = 1;
      } else if (skip("{")) {
        times.least = count().value_or(0);
        times.most = skip(",") ? count().value_or(kUnbounded) : times.least;
        if (!skip("}") || times.least > times.most) {
          fail("a count must be {m}, {m,} or {m,n}, with up to 9 digits and the smaller first");
        }
      } else if (!skip("*")) {
        return rule;
      }
      rule = rules_.repeated(rule, times);
    }
  }

  Rules& rules_;
  Speller speller_;
  std::string_view text_;
  std::string_view rest_;
  std::map<std::string_view, Named> names_;  // each key is where the text first has the name
};

}  // namespace

Rule gbnf_rules(Rules& rules, std::string_view text) {
  if (text.size() > kMaxGbnfBytes) {
    throw Error("it is larger than the limit of {} MiB", kMaxGbnfBytes >> 20);
  }
  return GbnfParser(rules, text).root();
}

}  // namespace egang
