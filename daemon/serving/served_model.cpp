#include "daemon/serving/served_model.hpp"

#include <algorithm>
#include <string_view>

#include "shared/error.hpp"

namespace egang {
namespace {

std::string name_of(std::string_view path) {
  constexpr std::string_view kExtension = ".gguf";
  if (path.ends_with(kExtension)) {
    path.remove_suffix(kExtension.size());
  }
  return std::string(path.substr(path.rfind('/') + 1));
}

uint32_t choose_context(uint32_t wanted, uint32_t trained) {
  if (wanted > trained) {
    throw Error("--ctx {} is more than the {} tokens that the model was trained for.", wanted,
                trained);
  }
  return wanted > 0 ? wanted : std::min(trained, kDefaultContext);
}

}  // namespace

ServedModel::ServedModel(const ServedModelOptions& options)
    : ServedModel(GgufFile(options.path), options) {}

ServedModel::ServedModel(const GgufFile& file, const ServedModelOptions& options)
    : name_(name_of(options.path)),
      model_(file, {.isa = parse_isa(options.isa)}),
      tokenizer_(read_vocabulary(file)),
      context_(choose_context(options.context, model_.config().trained_context)) {
  if (tokenizer_.size() > model_.config().vocabulary_size) {
    throw Error("{} is corrupt: its tokenizer has {} tokens, and its weights are for {}.",
                file.path(), tokenizer_.size(), model_.config().vocabulary_size);
  }
  try {
    chat_format_ = recognise_chat_format(read_vocabulary(file).chat_template, tokenizer_);
  } catch (const Error& error) {
    no_chat_reason_ = error.what();
  }
}

}  // namespace egang
