#pragma once

#include <map>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "daemon/serving/models/model_settings.hpp"
#include "engine/formats/gguf.hpp"
#include "engine/model/model.hpp"
#include "engine/text/framing.hpp"
#include "engine/text/tokenizer.hpp"

namespace egang {

// How texts become the tokens that an encoder's publisher gives it. An input is cut to `limit`
// tokens as the publisher cuts it.
class InputFormat {
 public:
  struct Query {
    std::string text;
    std::vector<Token> tokens;
  };

  // The tokenizer must outlive it. Throws Error for a file that lacks what the model needs.
  InputFormat(const GgufFile& file, const ModelConfig& config, const ModelSettings& settings,
              const Tokenizer& tokenizer);

  // The texts that may go before an input, by name, and the one that does if none is chosen.
  const std::map<std::string, std::string>& prompts() const { return prompts_; }
  const std::string& default_prompt() const { return default_prompt_; }

  FramedInput text(std::string_view text, uint32_t limit) const;
  FramedInput frame(std::span<const Token> text, uint32_t limit) const;
  // For tokens that have the special ones around them already. Nothing if they do not.
  std::optional<FramedInput> tokens(std::span<const Token> tokens, uint32_t limit) const;

  Query query(std::string_view text) const;
  // The document is first cut to `most_tokens`.
  FramedInput pair(const Query& query, std::string_view document, uint32_t most_tokens,
                   uint32_t limit) const;

  // A limit must be more than this.
  size_t added_tokens() const;

 private:
  void read_prompts(const GgufFile& file, const ModelConfig& config);
  void read_question(const GgufFile& file);
  std::vector<Token> ask(const Query& query, std::string_view document) const;

  const Tokenizer& tokenizer_;
  bool takes_pairs_;
  std::map<std::string, std::string> prompts_;
  std::string default_prompt_;
  std::optional<Token> missing_end_;
  // If the reranker is asked a question: its texts before the query, between the two, and after
  // the document.
  std::vector<std::string> question_;
  size_t closing_tokens_ = 0;
};

}  // namespace egang
