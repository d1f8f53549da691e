#include "shared/utilities/saved_text.hpp"

#include <unicode/ucnv.h>

#include <algorithm>
#include <cstdint>

#include "shared/utilities/error.hpp"
#include "shared/utilities/utf8.hpp"

namespace egang {
namespace {

struct ByteOrderMark {
  std::string_view encoding;  // ICU's name for it. Empty for a text with no mark.
  size_t size;
};

ByteOrderMark mark_of(std::string_view bytes) {
  constexpr size_t kLongestMark = 5;
  const std::string start(bytes.substr(0, kLongestMark));
  int32_t size = 0;
  UErrorCode status = U_ZERO_ERROR;
  const char* encoding =
      ucnv_detectUnicodeSignature(start.data(), static_cast<int32_t>(start.size()), &size, &status);
  return {encoding != nullptr ? encoding : "", static_cast<size_t>(size)};
}

std::string from_utf16(std::string_view bytes, std::string_view name) {
  UErrorCode status = U_ZERO_ERROR;
  const icu::LocalUConverterPointer converter(ucnv_open("UTF-16", &status));
  ucnv_setToUCallBack(converter.getAlias(), UCNV_TO_U_CALLBACK_STOP, nullptr, nullptr, nullptr,
                      &status);
  std::string text(bytes.size() * 2, '\0');
  const int32_t size = ucnv_toAlgorithmic(UCNV_UTF8, converter.getAlias(), text.data(),
                                          static_cast<int32_t>(text.size()), bytes.data(),
                                          static_cast<int32_t>(bytes.size()), &status);
  if (U_FAILURE(status)) {
    throw Error("{} starts as UTF-16, and is broken ({}). Save it as UTF-8.", name,
                u_errorName(status));
  }
  text.resize(size);
  return text;
}

}  // namespace

bool is_utf16(std::string_view bytes) {
  return mark_of(bytes).encoding.starts_with("UTF-16");
}

std::string plain_text(std::string text, std::string_view name) {
  if (is_utf16(text)) {
    text = from_utf16(text, name);
  }
  if (const ByteOrderMark mark = mark_of(text); mark.encoding == "UTF-8") {
    text.erase(0, mark.size);
  }
  if (text.find('\0') != std::string::npos) {
    throw Error(
        "{} has NUL bytes: it is not text, or it is UTF-32, or UTF-16 with no byte-order mark. "
        "Save it as UTF-8.",
        name);
  }
  require_utf8(text, name);
  if (text.find('\n') == std::string::npos) {
    std::ranges::replace(text, '\r', '\n');
  }
  size_t length = 0;
  for (size_t index = 0; index < text.size(); ++index) {
    if (text[index] != '\r' || text[index + 1] != '\n') {
      text[length++] = text[index];
    }
  }
  text.resize(length);
  return text;
}

}  // namespace egang
