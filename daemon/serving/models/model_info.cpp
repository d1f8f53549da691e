#include "daemon/serving/models/model_info.hpp"

#include <algorithm>
#include <utility>

#include "daemon/serving/models/recommended_sampling.hpp"
#include "engine/formats/gguf_parts.hpp"
#include "shared/utilities/error.hpp"

namespace egang {
namespace {

// Control tokens and padding print nothing, so two models may differ in those.
void require_same_vocabulary(const Tokenizer& served, const std::string& draft_path) {
  const Tokenizer own(read_vocabulary(GgufFile(draft_path)));
  for (Token token = 0; token < std::max(served.size(), own.size()); ++token) {
    if (own.bytes_of(token) != served.bytes_of(token)) {
      throw Error(
          "{} cannot be this model's draft, since their vocabularies differ, first at token {}. "
          "Take a smaller model of the same family.",
          draft_path, token);
    }
  }
}

}  // namespace

std::string wrong_kind(const std::string& name, Head head) {
  return fmt::format("{} is {}.", name,
                     head == Head::kVector
                         ? "an embedding model, for /v1/embeddings and `egang embed`"
                     : head == Head::kScore ? "a reranker, for /v1/rerank"
                                            : "a model that generates text");
}

Footprint read_footprint(const GgufFile& file, const ModelSettings& settings, LoadOptions load) {
  ModelConfig config = Model::check(GgufParts(file));
  std::optional<ModelConfig> draft;
  if (settings.draft_path) {
    const GgufFile draft_file(*settings.draft_path);
    draft = Model::check(GgufParts(draft_file));
  }
  FoundTower tower = find_tower(settings, config);
  return {settings, std::move(config), std::move(draft), std::move(tower), load};
}

ModelInfo::ModelInfo(const GgufFile& file, ModelSettings settings, ModelPlacement placement)
    : settings_(std::move(settings)),
      placement_(std::move(placement)),
      footprint_(read_footprint(file, settings_, placement_.load)),
      memory_(placement_.budget, MemoryUse::kModels),
      file_(GgufParts(file)),
      tokenizer_(read_vocabulary(file)),
      recommended_sampling_(settings_.samples_as_recommended || settings_.sampling.empty()
                                ? egang::recommended_sampling(file, settings_.stored_parameters)
                                : OrderedJson::object()) {
  memory_.resize(footprint_.header_bytes);
  recommended_sampling_.update(settings_.sampling);
  if (tokenizer_.size() > config().vocabulary_size) {
    throw Error("{} is corrupt: its tokenizer has {} tokens, and its weights are for {}.",
                file.path(), tokenizer_.size(), config().vocabulary_size);
  }
  if (settings_.draft_path) {
    require_same_vocabulary(tokenizer_, *settings_.draft_path);
  }
  if (config().is_encoder()) {
    const size_t added =
        input_format_.emplace(file, config(), settings_, tokenizer_).added_tokens();
    if (footprint_.wanted_context <= added) {
      throw Error("{} adds {} tokens to each input, so a context of {} has no room for a text.",
                  file.path(), added, footprint_.wanted_context);
    }
    no_chat_reason_ = wrong_kind(name(), config().head);
    return;
  }
  infill_format_ = InfillFormat::of(file, tokenizer_);
  choose_chat_format(file);
  if (chat_format_) {
    const ChatTemplate& for_tools = chat_format_->template_for(true);
    const ThoughtSyntax* thoughts = chat_format_->template_for(false).thoughts();
    markers_ = Markers(tokenizer_, thoughts != nullptr ? thoughts : for_tools.thoughts(),
                       &for_tools.calls());
  }
}

const TokenTrie& ModelInfo::token_trie() const {
  std::call_once(has_trie_, [this] {
    std::vector<std::string> spellings;
    std::vector<Token> ends;
    for (Token token = 0; token < config().vocabulary_size; ++token) {
      spellings.emplace_back(markers_.bytes_of(tokenizer_, token));
      if (tokenizer_.ends_generation(token)) {
        ends.push_back(token);
      }
    }
    trie_.emplace(spellings, std::move(ends));
  });
  return *trie_;
}

// A template that the owner names has to work. The model's own may not, and it still completes
// text.
void ModelInfo::choose_chat_format(const GgufFile& file) {
  constexpr std::string_view kAdvice =
      "Choose one with --chat-format or --chat-template-file, or send a formatted prompt with "
      "--raw "
      "or to /v1/completions.";
  const TemplateSources own{file.find_string("tokenizer.chat_template").value_or(""),
                            file.find_string("tokenizer.chat_template.tool_use").value_or("")};
  has_chat_template_ = !own.usual.empty() || settings_.template_file;
  if (settings_.chat_format != "auto") {
    chat_format_ = ChatFormat::named(settings_.chat_format, tokenizer_);
    return;
  }
  if (!has_chat_template_) {
    no_chat_reason_ = fmt::format("the model has no chat template. {}{}", kAdvice, file.advice());
    return;
  }
  try {
    if (settings_.template_file && settings_.template_source.empty()) {
      throw Error("it is empty");
    }
    chat_format_.emplace(settings_.template_file ? TemplateSources{settings_.template_source} : own,
                         tokenizer_);
  } catch (const Error& error) {
    if (settings_.template_file) {
      throw Error("the chat template {} cannot be read: {}.", *settings_.template_file,
                  error.what());
    }
    no_chat_reason_ =
        fmt::format("the model's chat template cannot be read: {}. {}", error.what(), kAdvice);
  }
}

}  // namespace egang
