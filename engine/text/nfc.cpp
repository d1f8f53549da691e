#include "engine/text/nfc.hpp"

#include <unicode/bytestream.h>
#include <unicode/normalizer2.h>

#include "shared/utilities/error.hpp"
#include "shared/utilities/utf8.hpp"

namespace egang {
namespace {

// ICU sorts a run of marks in quadratic time, so one request could hold its thread for minutes.
constexpr size_t kMostMarks = 256;

size_t size_before_too_many_marks(const icu::Normalizer2& normalizer, std::string_view text) {
  size_t offset = 0;
  for (size_t marks = 0; offset < text.size();) {
    const auto [code, size] = first_character(text.substr(offset));
    marks = normalizer.hasBoundaryBefore(static_cast<UChar32>(code)) ? 0 : marks + 1;
    if (marks > kMostMarks) {
      break;
    }
    offset += size;
  }
  return offset;
}

}  // namespace

std::string to_nfc(std::string_view text) {
  UErrorCode status = U_ZERO_ERROR;
  const icu::Normalizer2* normalizer = icu::Normalizer2::getNFCInstance(status);
  std::string composed;
  icu::StringByteSink<std::string> sink(&composed);
  while (U_SUCCESS(status) && !text.empty()) {
    const std::string_view part = text.substr(0, size_before_too_many_marks(*normalizer, text));
    normalizer->normalizeUTF8(0, part, sink, nullptr, status);
    text.remove_prefix(part.size());
  }
  if (U_FAILURE(status)) {
    throw Error("ICU cannot normalize the text: {}.", u_errorName(status));
  }
  return composed;
}

}  // namespace egang
