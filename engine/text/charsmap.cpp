#include "engine/text/charsmap.hpp"

#include <unicode/brkiter.h>
#include <unicode/utext.h>

#include <cstring>
#include <memory>
#include <new>

#include "engine/text/white_space.hpp"
#include "shared/utilities/error.hpp"
#include "shared/utilities/interruption.hpp"

namespace egang {
namespace {

// A unit with this bit is a leaf, and its other bits are the offset of a replacement.
constexpr uint32_t kLeafBit = 1U << 31;
constexpr uint32_t kHasLeafBit = 1U << 8;

// This bounds how much a text can grow. The longest replacement of NFKC has 33 bytes.
constexpr size_t kMaxReplacementBytes = 64;

// A node's child is at the node's own index, XOR this, XOR the child's byte. Its leaf has byte 0.
uint32_t children_offset(uint32_t unit) {
  return (unit >> 10) << ((unit & (1U << 9)) != 0 ? 8 : 0);
}

[[noreturn]] void refuse_charsmap(std::string_view why) {
  throw Error("the tokenizer is corrupt: its precompiled_charsmap {}.", why);
}

void require_icu_success(UErrorCode status) {
  if (U_FAILURE(status)) {
    throw Error("ICU cannot find the text's grapheme clusters: {}.", u_errorName(status));
  }
}

// A copy costs far less than loading the rules again.
std::unique_ptr<icu::BreakIterator> new_cluster_iterator() {
  static const std::unique_ptr<const icu::BreakIterator> kOriginal = [] {
    UErrorCode status = U_ZERO_ERROR;
    std::unique_ptr<const icu::BreakIterator> made(
        icu::BreakIterator::createCharacterInstance(icu::Locale::getRoot(), status));
    require_icu_success(status);
    return made;
  }();
  std::unique_ptr<icu::BreakIterator> copy(kOriginal->clone());
  if (!copy) {
    throw std::bad_alloc();
  }
  return copy;
}

}  // namespace

Charsmap::Charsmap(std::string_view bytes) {
  uint32_t trie_bytes = 0;
  if (bytes.size() < sizeof trie_bytes) {
    refuse_charsmap(fmt::format("has only {} bytes", bytes.size()));
  }
  std::memcpy(&trie_bytes, bytes.data(), sizeof trie_bytes);
  bytes.remove_prefix(sizeof trie_bytes);
  if (trie_bytes == 0 || trie_bytes % sizeof(uint32_t) != 0 || trie_bytes > bytes.size()) {
    refuse_charsmap(fmt::format("claims a trie of {} bytes out of {}", trie_bytes, bytes.size()));
  }
  units_.resize(trie_bytes / sizeof(uint32_t));
  std::memcpy(units_.data(), bytes.data(), trie_bytes);
  replacements_ = bytes.substr(trie_bytes);
  if (valid_utf8_prefix(replacements_) != replacements_.size()) {
    refuse_charsmap("has a replacement that is not UTF-8");
  }
  check_leaves();
}

void Charsmap::check_leaves() const {
  for (size_t index = 0; index < units_.size(); ++index) {
    if ((units_[index] & (kLeafBit | kHasLeafBit)) != kHasLeafBit) {
      continue;
    }
    const size_t leaf = index ^ children_offset(units_[index]);
    if (leaf >= units_.size()) {
      refuse_charsmap("has a leaf outside its trie");
    }
    const size_t start = units_[leaf] & ~kLeafBit;
    if (start >= replacements_.size() || (replacements_[start] & 0xc0) == 0x80) {
      refuse_charsmap(fmt::format("has no replacement at offset {}", start));
    }
    if (std::string_view(replacements_).substr(start, kMaxReplacementBytes + 1).find('\0') ==
        std::string_view::npos) {
      refuse_charsmap(
          fmt::format("has a replacement that does not end within {} bytes", kMaxReplacementBytes));
    }
  }
}

// That of the shortest key with which the text begins.
std::optional<std::string_view> Charsmap::replacement_of(std::string_view text) const {
  size_t index = children_offset(units_[0]);
  for (const char letter : text) {
    const auto byte = static_cast<uint8_t>(letter);
    index ^= byte;
    if (byte == 0 || index >= units_.size() || (units_[index] & (kLeafBit | 0xff)) != byte) {
      break;
    }
    const uint32_t unit = units_[index];
    index ^= children_offset(unit);
    if ((unit & kHasLeafBit) != 0) {
      return replacements_.c_str() + (units_[index] & ~kLeafBit);
    }
  }
  return std::nullopt;
}

// SentencePiece replaces the longest key at each place. But a model's reference is the `tokenizers`
// package, which replaces a short cluster whole, even if only its start is a key.
void Charsmap::append_cluster(std::string_view cluster, std::string& out) const {
  constexpr size_t kMaxWholeBytes = 5;
  if (const auto whole =
          cluster.size() <= kMaxWholeBytes ? replacement_of(cluster) : std::nullopt) {
    interruption_point();
    out += *whole;
    return;
  }
  while (!cluster.empty()) {
    interruption_point();
    const std::string_view character = cluster.substr(0, character_at(cluster, 0).size);
    out += replacement_of(character).value_or(character);
    cluster.remove_prefix(character.size());
  }
}

std::string Charsmap::normalized(std::string_view text) const {
  UErrorCode status = U_ZERO_ERROR;
  const icu::LocalUTextPointer source(
      utext_openUTF8(nullptr, text.data(), static_cast<int64_t>(text.size()), &status));
  const std::unique_ptr<icu::BreakIterator> clusters = new_cluster_iterator();
  clusters->setText(source.getAlias(), status);
  require_icu_success(status);
  std::string out;
  out.reserve(text.size());
  int32_t start = 0;
  for (int32_t end = clusters->next(); end != icu::BreakIterator::DONE; end = clusters->next()) {
    append_cluster(text.substr(start, end - start), out);
    start = end;
  }
  return out;
}

}  // namespace egang
