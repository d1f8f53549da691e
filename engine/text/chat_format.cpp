#include "engine/text/chat_format.hpp"

#include <array>

#include "shared/error.hpp"

namespace egang {
namespace {

constexpr std::array kRecognisers = {recognise_chatml};
constexpr std::string_view kAdvice = "Send a formatted prompt with --raw or to /v1/completions.";

}  // namespace

std::unique_ptr<ChatFormat> recognise_chat_format(std::string_view chat_template,
                                                  const Tokenizer& tokenizer) {
  if (chat_template.empty()) {
    throw Error("the model has no chat template. {}", kAdvice);
  }
  for (const auto recognise : kRecognisers) {
    if (std::unique_ptr<ChatFormat> format = recognise(chat_template, tokenizer)) {
      return format;
    }
  }
  throw Error("the model's chat template is not one that is supported (ChatML). {}", kAdvice);
}

}  // namespace egang
