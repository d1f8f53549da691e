#include "engine/chat/jinja/strings.hpp"

#include <algorithm>
#include <cstring>

#include "engine/chat/jinja/unicode.hpp"

namespace egang::jinja {
namespace {

bool is_given(const Value* value) {
  return value != nullptr && value->none() == nullptr;
}

// Takes characters off one end for as long as they pass.
MarkedView without_run(Budget& budget, MarkedView text, Side side, const auto& passes) {
  while (!text.empty()) {
    budget.step();
    const Character next = side == Side::kLeft ? character_at(text.bytes, 0)
                                               : character_before(text.bytes, text.size());
    if (!passes(next.code, text.bytes.substr(next.start, next.size))) {
      break;
    }
    text = side == Side::kLeft ? text.substr(next.size) : text.substr(0, next.start);
  }
  return text;
}

void split_at_spaces(ListBuilder& parts, Budget& budget, MarkedView text, Integer most, Side from) {
  for (text = stripped(budget, text, from); !text.empty(); text = stripped(budget, text, from)) {
    const MarkedView rest = without_run(
        budget, text, from,
        [most](char32_t code, std::string_view) { return most == 0 || !is_space(code); });
    parts.add(text_value(budget, from == Side::kLeft ? text.substr(0, text.size() - rest.size())
                                                     : text.substr(rest.size())));
    text = rest;
    --most;
  }
}

bool begins_word(Case wanted, std::optional<char32_t> before) {
  if (wanted == Case::kTitle && before) {
    return !has_case(*before);
  }
  if (wanted == Case::kTitleWords && before) {
    return is_space(*before) || std::u32string_view(U"-({[<").find(*before) != std::string::npos;
  }
  return wanted == Case::kUpper || (wanted != Case::kLower && !before);
}

}  // namespace

size_t find_text(Budget& budget, std::string_view text, std::string_view part, Side from) {
  if (from == Side::kRight) {
    for (size_t end = text.size(); end >= part.size() && end != text.npos; --end) {
      budget.copy(part.size());
      if (text.substr(0, end).ends_with(part)) {
        return end - part.size();
      }
    }
    return text.npos;
  }
  // memmem takes linear time on any input, and string_view::find does not.
  const void* found = ::memmem(text.data(), text.size(), part.data(), part.size());
  const size_t offset =
      found != nullptr ? static_cast<const char*>(found) - text.data() : text.npos;
  budget.step(1 + (std::min(offset, text.size()) + part.size()) / 16);
  return offset;
}

MarkedView stripped(Budget& budget, MarkedView text, Side side, const Value* characters) {
  const auto goes = [&](char32_t code, std::string_view bytes) {
    return is_given(characters)
               ? find_text(budget, characters->require_text("strip").bytes, bytes) != bytes.npos
               : is_space(code);
  };
  if (is_given(characters)) {
    characters->require_text("strip");
  }
  text = side != Side::kRight ? without_run(budget, text, Side::kLeft, goes) : text;
  return side != Side::kLeft ? without_run(budget, text, Side::kRight, goes) : text;
}

Value split_text(Budget& budget, MarkedView text, const Value* separator, Integer most, Side from) {
  ListBuilder parts(budget);
  if (is_given(separator)) {
    const std::string_view mark = separator->require_text("split").bytes;
    if (mark.empty()) {
      throw Error("split needs a separator that is not empty");
    }
    size_t at = 0;
    for (; most != 0 && (at = find_text(budget, text.bytes, mark, from)) != mark.npos; --most) {
      const MarkedView before = text.substr(0, at);
      const MarkedView after = text.substr(at + mark.size());
      parts.add(text_value(budget, from == Side::kLeft ? before : after));
      text = from == Side::kLeft ? after : before;
    }
    parts.add(text_value(budget, text));
  } else {
    split_at_spaces(parts, budget, text, most, from);
  }
  if (from == Side::kRight) {
    std::ranges::reverse(parts.items());
  }
  return parts.finish();
}

Value split_lines(Budget& budget, MarkedView text, bool keep_ends) {
  budget.scan(text.size());
  ListBuilder lines(budget);
  size_t start = 0;
  for (const Character character : Characters(text.bytes)) {
    if (character.start >= start && is_line_break(character.code)) {
      const bool is_pair = text.bytes.substr(character.start).starts_with("\r\n");
      const size_t end = character.end() + (is_pair ? 1 : 0);
      lines.add(
          text_value(budget, text.substr(start, (keep_ends ? end : character.start) - start)));
      start = end;
    }
  }
  if (start < text.size()) {
    lines.add(text_value(budget, text.substr(start)));
  }
  return lines.finish();
}

void print_replaced(Writer& out, MarkedView text, std::string_view old, MarkedView with,
                    Integer most) {
  for (size_t at = 0; most != 0 && (at = find_text(out.budget(), text.bytes, old)) != old.npos;
       --most) {
    out.add(text.substr(0, at)).add(with);
    text = text.substr(at + old.size());
    // Nothing is found between any two characters, and at both ends.
    if (old.empty() && text.empty()) {
      break;
    }
    const size_t skipped = old.empty() ? character_at(text.bytes, 0).size : 0;
    out.add(text.substr(0, skipped));
    text = text.substr(skipped);
  }
  out.add(text);
}

void print_in_case(Writer& out, MarkedView text, Case wanted) {
  std::optional<char32_t> before;
  for (const Character character : Characters(text.bytes)) {
    const char32_t code = character.code;
    const bool titles = wanted == Case::kCapital || wanted == Case::kTitle;
    std::string changed = !begins_word(wanted, before) ? lower_of(code)
                          : titles                     ? title_of(code)
                                                       : upper_of(code);
    if (code == U'Σ' && changed == "σ" && before && has_case(*before) &&
        (character.end() == text.size() ||
         !has_case(character_at(text.bytes, character.end()).code))) {
      changed = "ς";
    }
    out.add(changed, text.origin(character.start));
    before = code;
  }
}

void print_padded(Writer& out, MarkedView text, Integer width, Side side, MarkedView fill) {
  out.budget().scan(text.size());
  const Integer spare = std::max<Integer>(width - Integer{count_characters(text.bytes)}, 0);
  const Integer centred = spare / 2 + (spare & width & 1);
  const Integer before = side == Side::kBoth ? centred : side == Side::kRight ? spare : 0;
  out.repeat(fill, before).add(text).repeat(fill, spare - before);
}

bool is_in_case(Budget& budget, std::string_view text, Case wanted) {
  budget.scan(text.size());
  bool upper = false;
  bool lower = false;
  for (const Character character : Characters(text)) {
    // A title-case letter, such as ǅ, is in neither case, and counts against both.
    upper = upper || (has_case(character.code) && !is_lower(character.code));
    lower = lower || (has_case(character.code) && !is_upper(character.code));
  }
  return upper != lower && upper == (wanted == Case::kUpper);
}

}  // namespace egang::jinja
