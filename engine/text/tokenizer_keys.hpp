// GGUF keys of our own, for what tokenizer.json says and llama.cpp's keys cannot. The importer
// writes them. In other files they are absent, and the family's usual values apply.
#pragma once

namespace egang::tokenizer_key {

// Lists of tokens: prefix, text, suffix; or prefix, first text, separator, second text, suffix.
// A file that has a prefix and no separator takes no pairs.
constexpr const char* kPrefix = "tokenizer.ggml.framing.prefix";
constexpr const char* kSeparator = "tokenizer.ggml.framing.separator";
constexpr const char* kSuffix = "tokenizer.ggml.framing.suffix";
// How many of the separator's tokens still have type 0. Absent if all tokens have type 0.
constexpr const char* kSecondTypeFrom = "tokenizer.ggml.framing.second_type_from";

// The special tokens that are looked for after normalization.
constexpr const char* kNormalizedTokens = "tokenizer.ggml.normalized_token_ids";

// WordPiece.
constexpr const char* kCleanText = "tokenizer.ggml.normalizer.clean_text";
constexpr const char* kHandleChineseChars = "tokenizer.ggml.normalizer.handle_chinese_chars";
constexpr const char* kMaxWordCharacters = "tokenizer.ggml.max_input_chars_per_word";

// Unigram. The steps are names from the table in normalizer.cpp.
constexpr const char* kNormalizerSteps = "tokenizer.ggml.normalizer.steps";
constexpr const char* kWhitespaceSplit = "tokenizer.ggml.whitespace_split";
// For scores that need more than 32 bits: what to add to the bits of each, once it is a double.
constexpr const char* kScoreResiduals = "tokenizer.ggml.score_residuals";
// The score of a token that was added to the vocabulary, and is no piece of the model.
constexpr float kScoreOfNoPiece = -1e9F;

}  // namespace egang::tokenizer_key
