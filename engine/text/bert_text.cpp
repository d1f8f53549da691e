#include "engine/text/bert_text.hpp"

#include <unicode/normalizer2.h>
#include <unicode/uchar.h>

#include <algorithm>
#include <array>
#include <vector>

#include "engine/text/white_space.hpp"
#include "shared/utilities/error.hpp"
#include "shared/utilities/interruption.hpp"

namespace egang {
namespace {

// The tables of `tokenizers` are of these versions of Unicode. There, a character that came later
// has no category and no decomposition.
constexpr int kCategoriesVersion = 8;
constexpr int kDecompositionsVersion = 9;

bool is_in_unicode(int version, char32_t code) {
  std::array<uint8_t, U_MAX_VERSION_LENGTH> age{};
  u_charAge(static_cast<UChar32>(code), age.data());
  return age[0] <= version;
}

// `categories` is a mask of ICU's.
bool has_category(char32_t code, uint32_t categories) {
  switch (code) {
    // Unicode has moved these to other categories since.
    case 0x166d:
    case 0x111c9:
      return (categories & U_GC_PO_MASK) != 0;
    case 0x1734:
    case 0x1171e:
      return (categories & U_GC_MN_MASK) != 0;
    case 0x1885:
    case 0x1886:
      return (categories & U_GC_LO_MASK) != 0;
    case 0xa9bd:
      return (categories & U_GC_MC_MASK) != 0;
    default:
      return (U_GET_GC_MASK(static_cast<UChar32>(code)) & categories) != 0 &&
             is_in_unicode(kCategoriesVersion, code);
  }
}

bool is_cleaned_away(char32_t code) {
  if (code < 0x80) {
    return code == 0x7f || (code < ' ' && code != '\t' && code != '\n' && code != '\r');
  }
  return code == 0xfffd || has_category(code, U_GC_CC_MASK | U_GC_CF_MASK | U_GC_CO_MASK);
}

// Extension E begins at U+2B820, but `tokenizers` leaves out its first 256 characters.
bool is_ideograph(char32_t code) {
  constexpr std::array<std::array<char32_t, 2>, 7> kBlocks = {{{0x3400, 0x4dbf},
                                                               {0x4e00, 0x9fff},
                                                               {0xf900, 0xfaff},
                                                               {0x20000, 0x2a6df},
                                                               {0x2a700, 0x2b81f},
                                                               {0x2b920, 0x2ceaf},
                                                               {0x2f800, 0x2fa1f}}};
  return std::ranges::any_of(
      kBlocks, [code](const auto& block) { return code >= block[0] && code <= block[1]; });
}

// One text's way through the steps: cleaning, spacing, stripping accents and lower-casing.
class BertNormalizer {
 public:
  BertNormalizer(const BertNormalization& options, std::string& out)
      : options_(options), out_(out) {
    UErrorCode status = U_ZERO_ERROR;
    nfd_ = icu::Normalizer2::getNFDInstance(status);
    if (U_FAILURE(status)) {
      throw Error("ICU cannot normalize the text: {}.", u_errorName(status));
    }
  }

  void push(char32_t code) {
    if (options_.clean_text && is_cleaned_away(code)) {
      return;
    }
    if (options_.clean_text && is_white_space(code)) {
      push_ascii(' ');
    } else if (code < 0x80) {
      push_ascii(static_cast<char>(code));
    } else if (options_.handle_chinese_chars && is_ideograph(code)) {
      push_ascii(' ');
      decompose(code);
      push_ascii(' ');
    } else {
      decompose(code);
    }
  }

  void flush_marks() {
    for (const Mark& mark : marks_) {
      write(mark.code);
    }
    marks_.clear();
  }

 private:
  struct Mark {
    char32_t code;
    uint8_t combining_class;
  };

  // Putting marks in order takes quadratic time.
  static constexpr size_t kMostPendingMarks = 256;

  void push_ascii(char byte) {
    if (!marks_.empty()) {
      flush_marks();
    }
    const bool lowers = options_.lowercase && byte >= 'A' && byte <= 'Z';
    out_ += lowers ? static_cast<char>(byte - 'A' + 'a') : byte;
  }

  void decompose(char32_t code) {
    icu::UnicodeString parts;
    if (!options_.strip_accents) {
      write(code);
    } else if (nfd_->getDecomposition(static_cast<UChar32>(code), parts) != 0 &&
               is_in_unicode(kDecompositionsVersion, code)) {
      for (int32_t index = 0; index < parts.length(); index = parts.moveIndex32(index, 1)) {
        strip(parts.char32At(index));
      }
    } else {
      strip(code);
    }
  }

  // The marks that are no accents stay, in the canonical order of NFD.
  void strip(char32_t code) {
    uint8_t combining_class = nfd_->getCombiningClass(static_cast<UChar32>(code));
    if (combining_class != 0 && !is_in_unicode(kDecompositionsVersion, code)) {
      combining_class = 0;
    }
    if (combining_class == 0 || marks_.size() == kMostPendingMarks) {
      flush_marks();
    }
    if (has_category(code, U_GC_MN_MASK)) {
      return;
    }
    if (combining_class == 0) {
      write(code);
    } else {
      marks_.insert(std::ranges::upper_bound(marks_, combining_class, {}, &Mark::combining_class),
                    {code, combining_class});
    }
  }

  // Each character is lowered alone, so a final sigma gets no form of its own.
  void write(char32_t code) {
    constexpr char32_t kDottedCapitalI = 0x130;
    if (!options_.lowercase) {
      out_ += utf8_of(code);
    } else if (code == kDottedCapitalI) {
      out_ += "i\u0307";
    } else {
      out_ += utf8_of(u_tolower(static_cast<UChar32>(code)));
    }
  }

  BertNormalization options_;
  std::string& out_;
  const icu::Normalizer2* nfd_;
  std::vector<Mark> marks_;
};

}  // namespace

std::string bert_normalized(std::string_view text, const BertNormalization& options) {
  std::string out;
  out.reserve(text.size());
  BertNormalizer normalizer(options, out);
  for (size_t offset = 0; offset < text.size();) {
    constexpr size_t kBytesPerUnit = 16;
    interruption_point();
    for (const size_t end = std::min(text.size(), offset + kBytesPerUnit); offset < end;) {
      const auto [code, size] = character_at(text, offset);
      normalizer.push(code);
      offset += size;
    }
  }
  normalizer.flush_marks();
  return out;
}

bool is_bert_punctuation_beyond_ascii(char32_t code) {
  return has_category(code, U_GC_P_MASK);
}

}  // namespace egang
