// What a GGUF file says of an encoder. The importer writes it, and the loader and the daemon read
// it.
#pragma once

#include <cstdint>

namespace egang {

// GGUF's numbers for the key pooling_type.
namespace pooling_type {
constexpr uint32_t kNone = 0;
constexpr uint32_t kMean = 1;
constexpr uint32_t kFirst = 2;
constexpr uint32_t kLast = 3;
constexpr uint32_t kRank = 4;
}  // namespace pooling_type

// The dense layers after the pooling are dense_2 and on, after their places in modules.json.
constexpr uint32_t kFirstDenseLayer = 2;
constexpr uint32_t kMaxDenseLayers = 8;

// A text with {query} and {document} in it, for a reranker that was made of a chat model.
constexpr const char* kRerankTemplateKey = "tokenizer.chat_template.rerank";

// Only our imports have these. The first two are lists of one length.
constexpr const char* kPromptNamesKey = "egang.prompts.names";
constexpr const char* kPromptTextsKey = "egang.prompts.texts";
constexpr const char* kDefaultPromptKey = "egang.prompts.default";

}  // namespace egang
