#include "engine/chat/jinja/unicode.hpp"

#include <unicode/bytestream.h>
#include <unicode/casemap.h>
#include <unicode/stringoptions.h>
#include <unicode/uchar.h>
#include <unicode/utf8.h>

#include <cstdint>

#include "shared/utilities/utf8.hpp"

namespace egang::jinja {
namespace {

int32_t property_of(char32_t code, UProperty property) {
  return u_getIntPropertyValue(static_cast<UChar32>(code), property);
}

bool is_in_categories(char32_t code, uint32_t categories) {
  return (property_of(code, UCHAR_GENERAL_CATEGORY_MASK) & categories) != 0;
}

// map(text, sink, status) is one of ICU's full case mappings, which may give several characters.
template <typename Map>
std::string mapped(char32_t code, const Map& map) {
  std::string result;
  icu::StringByteSink<std::string> sink(&result);
  UErrorCode status = U_ZERO_ERROR;
  map(utf8_of(code), sink, status);
  return result;
}

// The rules that belong to no language, whichever locale the user has.
constexpr const char* kRootLocale = "";

}  // namespace

Character character_at(std::string_view text, size_t start) {
  const Utf8Character first = first_character(text.substr(start));
  return {first.code, start, first.size};
}

Character character_before(std::string_view text, size_t end) {
  size_t start = end - 1;
  while (start > 0 && U8_IS_TRAIL(text[start])) {
    --start;
  }
  return character_at(text, start);
}

size_t offset_of_character(std::string_view text, size_t index) {
  size_t offset = 0;
  for (; index > 0 && offset < text.size(); --index) {
    offset = character_at(text, offset).end();
  }
  return offset;
}

bool is_space(char32_t code) {
  const int32_t direction = property_of(code, UCHAR_BIDI_CLASS);
  return direction == U_WHITE_SPACE_NEUTRAL || direction == U_BLOCK_SEPARATOR ||
         direction == U_SEGMENT_SEPARATOR || is_in_categories(code, U_GC_ZS_MASK);
}

bool is_line_break(char32_t code) {
  return property_of(code, UCHAR_BIDI_CLASS) == U_BLOCK_SEPARATOR ||
         property_of(code, UCHAR_LINE_BREAK) == U_LB_MANDATORY_BREAK;
}

bool is_digit(char32_t code) {
  return code >= '0' && code <= '9';
}

bool is_decimal(char32_t code) {
  return property_of(code, UCHAR_NUMERIC_TYPE) == U_NT_DECIMAL;
}

bool is_any_digit(char32_t code) {
  return is_decimal(code) || property_of(code, UCHAR_NUMERIC_TYPE) == U_NT_DIGIT;
}

bool is_numeric(char32_t code) {
  return property_of(code, UCHAR_NUMERIC_TYPE) != U_NT_NONE;
}

bool is_letter(char32_t code) {
  return is_in_categories(code, U_GC_L_MASK);
}

bool continues_name(char32_t code) {
  return property_of(code, UCHAR_XID_CONTINUE) != 0;
}

bool is_upper(char32_t code) {
  return property_of(code, UCHAR_UPPERCASE) != 0;
}

bool is_lower(char32_t code) {
  return property_of(code, UCHAR_LOWERCASE) != 0;
}

bool has_case(char32_t code) {
  return property_of(code, UCHAR_CASED) != 0;
}

bool is_printable(char32_t code) {
  return code == ' ' || !is_in_categories(code, U_GC_C_MASK | U_GC_Z_MASK);
}

std::string upper_of(char32_t code) {
  return mapped(code, [](const std::string& text, icu::ByteSink& sink, UErrorCode& status) {
    icu::CaseMap::utf8ToUpper(kRootLocale, 0, text, sink, nullptr, status);
  });
}

std::string lower_of(char32_t code) {
  return mapped(code, [](const std::string& text, icu::ByteSink& sink, UErrorCode& status) {
    icu::CaseMap::utf8ToLower(kRootLocale, 0, text, sink, nullptr, status);
  });
}

std::string title_of(char32_t code) {
  return mapped(code, [](const std::string& text, icu::ByteSink& sink, UErrorCode& status) {
    icu::CaseMap::utf8ToTitle(kRootLocale,
                              U_TITLECASE_WHOLE_STRING | U_TITLECASE_NO_BREAK_ADJUSTMENT, nullptr,
                              text, sink, nullptr, status);
  });
}

}  // namespace egang::jinja
