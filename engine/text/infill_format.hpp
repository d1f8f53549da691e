#pragma once

#include <optional>
#include <span>
#include <string>
#include <vector>

#include "engine/text/tokenizer.hpp"

namespace egang {

// Another file of the project, which the model sees before the one that it completes.
struct InfillFile {
  std::string name;
  std::string text;
};

struct InfillPrompt {
  std::vector<Token> tokens;
  uint32_t cursor = 0;  // how many of them reach to the end of the text before the cursor
};

// How a model is asked to fill in the middle of a text: prefix, suffix, and then the middle.
class InfillFormat {
 public:
  // Nothing for a model that has no such tokens. The tokenizer must outlive it.
  static std::optional<InfillFormat> of(const GgufFile& file, const Tokenizer& tokenizer);

  // No text becomes a control token, or one of the format's own.
  InfillPrompt encode(std::string_view prefix, std::string_view suffix,
                      std::span<const InfillFile> others) const;

  // Beside the model's usual end tokens, each of these ends the middle.
  const std::vector<Token>& markers() const { return markers_; }

 private:
  explicit InfillFormat(const Tokenizer& tokenizer) : tokenizer_(&tokenizer) {}

  void append(std::string_view text, std::vector<Token>& ids) const;
  void append_files(std::span<const InfillFile> files, std::vector<Token>& ids) const;

  const Tokenizer* tokenizer_;
  Token prefix_ = 0;
  Token suffix_ = 0;
  Token middle_ = 0;
  std::optional<Token> repository_;
  std::optional<Token> file_;
  std::vector<Token> markers_;
};

}  // namespace egang
