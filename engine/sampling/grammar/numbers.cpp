#include "engine/sampling/grammar/numbers.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>
#include <string>

#include "engine/sampling/grammar/quoting.hpp"

namespace egang {
namespace {

constexpr int kWholeCharacters = 21;  // 64 bits and a sign
constexpr int kOtherCharacters = 40;

// A bound as 0.DIGITS times 10 to the power of `magnitude`. It has the fewest digits that are read
// back as the same double, so a text that is within it is read as a number that is too.
struct Decimal {
  explicit Decimal(long double value) : sign(value > 0 ? 1 : value < 0 ? -1 : 0) {
    const long double size = std::abs(value);
    const std::string text = size == std::floor(size) && size <= 0x1p64L
                                 ? fmt::format("{:.20e}", size)
                                 : shortest(static_cast<double>(size));
    const size_t exponent = text.find('e');
    magnitude = std::stoi(text.substr(exponent + 1)) + 1;
    digits = text.substr(0, exponent);
    std::erase(digits, '.');
    digits.erase(digits.find_last_not_of('0') + 1);
  }

  static std::string shortest(double value) {
    std::array<char, 32> text{};
    return {text.data(),
            std::to_chars(text.begin(), text.end(), value, std::chars_format::scientific).ptr};
  }

  int sign;
  int magnitude = 0;
  std::string digits;
};

// What a number's text so far means for its range, with all that cannot matter forgotten.
struct Progress {
  enum class Part : uint8_t {
    kSign,
    kFirstDigit,
    kZero,
    kWhole,
    kPoint,
    kFraction,
    kExponentSign,
    kExponentFirst,
    kExponentSecond,
    kEnd,
  };

  Part part = Part::kSign;
  bool is_negative = false;
  bool is_zero = true;
  int magnitude = 0;
  size_t digits = 0;            // significant ones
  std::array<int, 2> orders{};  // of those digits against each bound's: -1, 0 or 1
  uint64_t remainder = 0;
  int exponent_sign = 1;
  int exponent = 0;

  auto operator<=>(const Progress&) const = default;
};

class NumberReader {
 public:
  explicit NumberReader(const NumberRange& range) : range_(range) {
    for (const size_t side : {0, 1}) {
      if (const std::optional<long double> value = side == 0 ? range.least : range.most) {
        const Decimal& bound = bounds_[side].emplace(*value);
        lowest_ = std::min(lowest_, bound.magnitude - 1);
        highest_ = std::max(highest_, bound.magnitude + 1);
        // A bound that keeps numbers away from 0 needs room for its own digits.
        if (bound.sign == (side == 0 ? 1 : -1)) {
          length_ = std::max(length_, bound.magnitude + 2);
        }
      }
    }
    lowest_ = std::max(lowest_, -kOtherCharacters);
    highest_ = std::min(highest_, length_ + 1);
  }

  uint32_t length() const { return length_; }

  std::optional<Progress> after(Progress now, char next) const {
    using Part = Progress::Part;
    const bool is_digit = next >= '0' && next <= '9';
    const Part part = now.part;
    if (part == Part::kSign && next == '-') {
      now.is_negative = true;
      now.part = Part::kFirstDigit;
    } else if (is_digit && (part <= Part::kFirstDigit || part == Part::kWhole)) {
      now.part = now.is_zero && next == '0' ? Part::kZero : Part::kWhole;
      now.magnitude = std::min(now.magnitude + (now.part == Part::kWhole ? 1 : 0), highest_);
      now.remainder = (now.remainder * 10 + (next - '0')) % range_.multiple;
      add_digit(now, next);
    } else if (next == '.' && !range_.whole && (part == Part::kZero || part == Part::kWhole)) {
      now.part = Part::kPoint;
    } else if (is_digit && (part == Part::kPoint || part == Part::kFraction)) {
      now.part = Part::kFraction;
      now.magnitude = std::max(now.magnitude - (now.is_zero && next == '0' ? 1 : 0), lowest_);
      add_digit(now, next);
    } else if ((next == 'e' || next == 'E') && may_take_exponent(now)) {
      now.part = Part::kExponentSign;
      end_digits(now);
    } else if (part == Part::kExponentSign && (next == '-' || next == '+')) {
      now.exponent_sign = next == '-' ? -1 : 1;
      now.part = Part::kExponentFirst;
    } else if (is_digit && part >= Part::kExponentSign && part != Part::kEnd) {
      now.exponent = std::min(now.exponent * 10 + (next - '0'), largest_exponent());
      now.part = part == Part::kExponentSecond ? Part::kEnd : Part::kExponentSecond;
    } else {
      return std::nullopt;
    }
    return now;
  }

  bool accepts(Progress now) const {
    using Part = Progress::Part;
    const bool is_whole_text = now.part == Part::kZero || now.part == Part::kWhole ||
                               now.part == Part::kFraction || now.part >= Part::kExponentSecond;
    // Else a model that wants -5 in a range from 0 would be led to -0.
    const bool is_misleading = now.is_negative && now.is_zero && range_.least >= 0;
    if (now.part < Part::kExponentSign) {
      end_digits(now);
    }
    return is_whole_text && !is_misleading && now.remainder == 0 && order(now, 0) >= 0 &&
           order(now, 1) <= 0;
  }

 private:
  // With a bound, an exponent follows only the usual form, which has one digit before the point.
  bool may_take_exponent(const Progress& now) const {
    using Part = Progress::Part;
    return !range_.whole &&
           (now.part == Part::kZero || now.part == Part::kWhole || now.part == Part::kFraction) &&
           (now.magnitude == 1 || (!range_.least && !range_.most));
  }

  // Beyond it, every exponent of one sign is on the same side of both bounds.
  int largest_exponent() const {
    int largest = 0;
    for (const std::optional<Decimal>& bound : bounds_) {
      const int distance = bound ? std::abs(bound->magnitude) + 2 : 0;
      largest = distance <= 102 ? std::max(largest, distance) : largest;
    }
    return largest;
  }

  void add_digit(Progress& now, char digit) const {
    now.is_zero = now.is_zero && digit == '0';
    size_t needed = 0;
    for (const size_t side : {0, 1}) {
      if (bounds_[side] && !now.is_zero && now.orders[side] == 0) {
        const std::string& own = bounds_[side]->digits;
        now.orders[side] =
            std::clamp(digit - (now.digits < own.size() ? own[now.digits] : '0'), -1, 1);
        needed = std::max(needed, now.orders[side] == 0 ? own.size() : 0);
      }
    }
    now.digits = std::min(now.digits + 1, needed);
  }

  // Digits that are left out are zeros, and a bound's last digit is not one.
  void end_digits(Progress& now) const {
    for (const size_t side : {0, 1}) {
      if (bounds_[side] && now.orders[side] == 0 && now.digits < bounds_[side]->digits.size()) {
        now.orders[side] = -1;
      }
    }
    now.digits = 0;
  }

  // Whether the number is below, at or above a bound. It is at one that is absent.
  int order(const Progress& now, size_t side) const {
    if (!bounds_[side]) {
      return 0;
    }
    const Decimal& bound = *bounds_[side];
    const int sign = now.is_zero ? 0 : now.is_negative ? -1 : 1;
    if (sign != bound.sign) {
      return sign - bound.sign;
    }
    const int magnitude = now.magnitude + now.exponent_sign * now.exponent;
    return sign * (magnitude != bound.magnitude ? magnitude - bound.magnitude : now.orders[side]);
  }

  NumberRange range_;
  std::array<std::optional<Decimal>, 2> bounds_;
  int length_ = range_.whole ? kWholeCharacters : kOtherCharacters;
  // Magnitudes beyond these are alike.
  int lowest_ = 0;
  int highest_ = 2;
};

}  // namespace

Rule number_rules(Rules& rules, NumberRange range, size_t& work) {
  // A multiple of 10 is a smaller number and a zero, which takes a tenth of the remainders.
  if (range.multiple % 10 == 0) {
    const bool has_zero = range.least.value_or(0) <= 0 && range.most.value_or(0) >= 0;
    range.multiple /= 10;
    range.least = range.least ? std::optional(std::ceil(*range.least / 10)) : std::nullopt;
    range.most = range.most ? std::optional(std::floor(*range.most / 10)) : std::nullopt;
    NumberRange below = range;
    below.most = std::min(range.most.value_or(-1), -1.0L);
    range.least = std::max(range.least.value_or(1), 1.0L);
    const auto tenths = [&](const NumberRange& part) {
      const bool is_empty = part.least && part.most && *part.least > *part.most;
      return is_empty ? kNoMatch : number_rules(rules, part, work);
    };
    const Rule zero = rules.literal("0");
    return rules.any_of({rules.sequence({rules.any_of({tenths(below), tenths(range)}), zero}),
                         has_zero ? zero : kNoMatch});
  }
  const NumberReader reader(range);
  const Automaton automaton =
      explore(Progress(), [&reader](const Progress& now, const auto& add_edge, Automaton&) {
        for (const char next : std::string_view("0123456789+-.eE")) {
          if (const std::optional<Progress> then = reader.after(now, next)) {
            add_edge(CharacterSet(next, next), *then);
          }
        }
        return reader.accepts(now);
      });
  work += automaton.size;
  return Speller(rules).string(automaton, {0, reader.length()});
}

}  // namespace egang
