#include "engine/text/infill_format.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "engine/formats/gguf.hpp"

namespace egang {
namespace {

using Words = std::initializer_list<std::string_view>;

// By one of its keys in the metadata, or else by its spelling.
std::optional<Token> find_marker(const GgufFile& file, Words keys, Words spellings) {
  const std::span<const std::string> all = file.get_strings("tokenizer.ggml.tokens");
  for (const std::string_view key : keys) {
    const int64_t id =
        file.find_integer(fmt::format("tokenizer.ggml.{}_token_id", key)).value_or(-1);
    if (id >= 0 && id < std::ssize(all)) {
      return id;
    }
  }
  const auto found = std::ranges::find_first_of(all, spellings);
  return found != all.end() ? std::optional<Token>(found - all.begin()) : std::nullopt;
}

}  // namespace

std::optional<InfillFormat> InfillFormat::of(const GgufFile& file, const Tokenizer& tokenizer) {
  // As Qwen and CodeGemma spell them, StarCoder and Granite, SantaCoder, DeepSeek, Code Llama, and
  // GLM.
  const auto prefix = find_marker(file, {"fim_pre", "prefix"},
                                  {"<|fim_prefix|>", "<fim_prefix>", "<fim-prefix>",
                                   "<｜fim▁begin｜>", "▁<PRE>", "<|code_prefix|>"});
  const auto suffix = find_marker(file, {"fim_suf", "suffix"},
                                  {"<|fim_suffix|>", "<fim_suffix>", "<fim-suffix>",
                                   "<｜fim▁hole｜>", "▁<SUF>", "<|code_suffix|>"});
  const auto middle = find_marker(file, {"fim_mid", "middle"},
                                  {"<|fim_middle|>", "<fim_middle>", "<fim-middle>",
                                   "<｜fim▁end｜>", "▁<MID>", "<|code_middle|>"});
  if (!prefix || !suffix || !middle) {
    return std::nullopt;
  }
  InfillFormat format(tokenizer);
  format.prefix_ = *prefix;
  format.suffix_ = *suffix;
  format.middle_ = *middle;
  format.repository_ = find_marker(file, {"fim_rep"}, {"<|repo_name|>", "<repo_name>"});
  format.file_ =
      find_marker(file, {"fim_sep"}, {"<|file_sep|>", "<file_sep>", "<|file_separator|>"});
  for (const std::optional<Token> marker :
       {prefix, suffix, middle, format.repository_, format.file_,
        find_marker(file, {"fim_pad"}, {"<|fim_pad|>", "<fim_pad>", "<fim-pad>"}),
        find_marker(file, {}, {"▁<EOT>", "<|EOT|>"})}) {
    if (marker) {
      format.markers_.push_back(*marker);
    }
  }
  return format;
}

void InfillFormat::append(std::string_view text, std::vector<Token>& ids) const {
  const auto may_match = [this](const Tokenizer::Special& special, size_t /*offset*/) {
    return !special.control && !special.is_ordinary &&
           std::ranges::count(markers_, special.token) == 0;
  };
  for (const Tokenizer::Piece& piece : tokenizer_->split(text, may_match)) {
    tokenizer_->encode_plainly(piece.text, ids);
    if (piece.then) {
      ids.push_back(*piece.then);
    }
  }
}

void InfillFormat::append_files(std::span<const InfillFile> files, std::vector<Token>& ids) const {
  if (repository_ && file_) {
    ids.push_back(*repository_);
    append("project\n", ids);
  }
  for (const InfillFile& file : files) {
    if (file_) {
      ids.push_back(*file_);
    }
    append(fmt::format("{}\n{}{}", file.name, file.text, file.text.ends_with('\n') ? "" : "\n"),
           ids);
  }
  if (file_) {
    ids.push_back(*file_);
    append("current\n", ids);
  }
}

InfillPrompt InfillFormat::encode(std::string_view prefix, std::string_view suffix,
                                  std::span<const InfillFile> others) const {
  std::vector<Token> ids;
  tokenizer_->add_bos(ids);
  if (!others.empty()) {
    append_files(others, ids);
  }
  ids.push_back(prefix_);
  append(prefix, ids);
  const auto cursor = static_cast<uint32_t>(ids.size());
  ids.push_back(suffix_);
  if (tokenizer_->adds_space()) {
    // The suffix goes on from the middle with no space, so a line break takes the added one.
    std::vector<Token> led;
    append(fmt::format("\n{}", suffix), led);
    ids.insert(ids.end(),
               led.begin() + std::min(std::ssize(tokenizer_->encode("\n")), std::ssize(led)),
               led.end());
  } else {
    append(suffix, ids);
  }
  ids.push_back(middle_);
  return {std::move(ids), cursor};
}

}  // namespace egang
