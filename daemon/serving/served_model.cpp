#include "daemon/serving/served_model.hpp"

#include <algorithm>

#include "daemon/serving/recommended_sampling.hpp"
#include "engine/formats/gguf_parts.hpp"
#include "shared/utilities/error.hpp"
#include "shared/utilities/progress_bar.hpp"

namespace egang {
namespace {

uint32_t choose_context(const ModelSettings& options, uint32_t trained) {
  const uint32_t wanted = options.context;
  if (wanted > trained) {
    throw Error("--ctx {} is more than the {} tokens that the model was trained for.", wanted,
                trained);
  }
  if (wanted > 0) {
    return wanted;
  }
  const OrderedJson stored = options.stored_parameters.value("num_ctx", OrderedJson());
  const bool is_stored = stored.is_number_unsigned() && stored > 0;
  return std::min<uint64_t>(trained, is_stored ? stored.get<uint64_t>() : kDefaultContext);
}

}  // namespace

ModelInfo::ModelInfo(const ModelSettings& options) : ModelInfo(GgufFile(options.path), options) {}

ModelInfo::ModelInfo(const GgufFile& file, const ModelSettings& options)
    : options_(options),
      name_(options.name.empty() ? model_name_of(options.path) : options.name),
      model_(file, {.isa = parse_isa(options.isa), .progress = progress_bar("loading")}),
      tokenizer_(read_vocabulary(file)),
      context_(choose_context(options, model_.config().trained_context)),
      recommended_sampling_(egang::recommended_sampling(file, options.stored_parameters)) {
  if (tokenizer_.size() > model_.config().vocabulary_size) {
    throw Error("{} is corrupt: its tokenizer has {} tokens, and its weights are for {}.",
                file.path(), tokenizer_.size(), model_.config().vocabulary_size);
  }
  if (options.draft_path) {
    draft_.emplace(*options.draft_path, tokenizer_, model_.isa());
  }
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
    for (Token token = 0; token < model_.config().vocabulary_size; ++token) {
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
  has_chat_template_ = !own.usual.empty() || options_.template_file;
  if (options_.chat_format != "auto") {
    chat_format_ = ChatFormat::named(options_.chat_format, tokenizer_);
    return;
  }
  if (!has_chat_template_) {
    no_chat_reason_ = fmt::format("the model has no chat template. {}{}", kAdvice, file.advice());
    return;
  }
  try {
    if (options_.template_file && options_.template_source.empty()) {
      throw Error("it is empty");
    }
    chat_format_.emplace(options_.template_file ? TemplateSources{options_.template_source} : own,
                         tokenizer_);
  } catch (const Error& error) {
    if (options_.template_file) {
      throw Error("the chat template {} cannot be read: {}.", *options_.template_file,
                  error.what());
    }
    no_chat_reason_ =
        fmt::format("the model's chat template cannot be read: {}. {}", error.what(), kAdvice);
  }
}

}  // namespace egang
