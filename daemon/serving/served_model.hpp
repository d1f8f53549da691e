#pragma once

#include <cstdint>
#include <mutex>
#include <optional>
#include <span>
#include <string>
#include <utility>
#include <vector>

#include "daemon/serving/speculation/draft_model.hpp"
#include "engine/chat/chat_format.hpp"
#include "engine/chat/reply/markers.hpp"
#include "engine/model/model.hpp"
#include "engine/sampling/grammar/token_trie.hpp"
#include "engine/text/tokenizer.hpp"

namespace egang {

// Whether thoughts are set apart from the text.
enum class ReasoningFormat : uint8_t { kAuto, kSplit, kInline };

struct ModelSettings {
  std::string path;
  std::string name{};  // in place of the file's
  std::string isa = "auto";
  uint32_t context = 0;  // 0 takes the model's own, up to kDefaultContext
  std::string chat_format = "auto";
  std::optional<std::string> template_file{};
  std::string template_source{};  // what that holds
  std::optional<std::string> draft_path{};
  // What Ollama stores beside a model's file, from its Modelfile.
  std::string stored_system{};
  OrderedJson stored_parameters = OrderedJson::object();

  // For requests that say nothing else.
  ReasoningFormat reasoning_format = ReasoningFormat::kAuto;
  std::optional<uint32_t> thought_budget{};
  bool samples_as_recommended = false;
  bool has_chosen_sampling = false;  // with --sampling
};

constexpr uint32_t kDefaultContext = 8192;

// All that comes from a model's file. It is immutable, so threads share it.
class ModelInfo {
 public:
  // Throws Error, naming the cause, for a file or an option that cannot be served.
  explicit ModelInfo(const ModelSettings& options);

  const ModelSettings& options() const { return options_; }
  const std::string& name() const { return name_; }
  const Model& model() const { return model_; }
  const Tokenizer& tokenizer() const { return tokenizer_; }
  const DraftModel* draft() const { return draft_ ? &*draft_ : nullptr; }
  uint32_t context() const { return context_; }

  // Null where the model can only complete raw text, and then no_chat_reason() says why.
  const ChatFormat* chat_format() const { return chat_format_ ? &*chat_format_ : nullptr; }
  const std::string& no_chat_reason() const { return no_chat_reason_; }
  bool has_chat_template() const { return has_chat_template_; }
  // Those that any of its replies may have.
  const Markers& all_markers() const { return markers_; }
  // The tokens as a grammar sees them. The first call builds it.
  const TokenTrie& token_trie() const;
  // As a request's fields.
  const OrderedJson& recommended_sampling() const { return recommended_sampling_; }
  // For a conversation that has no system message. Empty if there is none.
  const std::string& default_system() const { return options_.stored_system; }
  // The tokens that must never be sampled, in ascending order.
  std::span<const Token> suppressed_tokens() const { return tokenizer_.suppressed(); }

 private:
  ModelInfo(const GgufFile& file, const ModelSettings& options);

  void choose_chat_format(const GgufFile& file);

  ModelSettings options_;
  std::string name_;
  Model model_;
  Tokenizer tokenizer_;
  std::optional<DraftModel> draft_;
  uint32_t context_;
  OrderedJson recommended_sampling_;
  std::optional<ChatFormat> chat_format_;
  Markers markers_;
  mutable std::once_flag has_trie_;
  mutable std::optional<TokenTrie> trie_;
  std::string no_chat_reason_;
  bool has_chat_template_ = false;
};

}  // namespace egang
