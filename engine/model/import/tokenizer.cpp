#include "engine/model/import/tokenizer.hpp"

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>
#include <map>
#include <optional>
#include <unordered_map>
#include <vector>

#include "engine/formats/gguf_token_type.hpp"
#include "engine/formats/json_file.hpp"
#include "engine/model/import/generation.hpp"
#include "engine/model/import/post_processor.hpp"
#include "engine/model/import/tokenizer_json.hpp"
#include "engine/model/import/tokenizer_stages.hpp"
#include "engine/text/tokenizer_keys.hpp"
#include "shared/utilities/error.hpp"

namespace egang {
namespace {

using Json = nlohmann::json;

struct Pattern {
  std::string_view pre_tokenizer;
  std::string_view regex;
};

constexpr std::array kPatterns = {
    Pattern{"qwen2", R"((?i:'s|'t|'re|'ve|'m|'ll|'d)|[^\r\n\p{L}\p{N}]?\p{L}+|\p{N})"
                     R"(| ?[^\s\p{L}\p{N}]+[\r\n]*|\s*[\r\n]+|\s+(?!\S)|\s+)"},
    Pattern{"llama-bpe", R"((?i:'s|'t|'re|'ve|'m|'ll|'d)|[^\r\n\p{L}\p{N}]?\p{L}+|\p{N}{1,3})"
                         R"(| ?[^\s\p{L}\p{N}]+[\r\n]*|\s*[\r\n]+|\s+(?!\S)|\s+)"},
    Pattern{"qwen35", R"((?i:'s|'t|'re|'ve|'m|'ll|'d)|[^\r\n\p{L}\p{N}]?[\p{L}\p{M}]+|\p{N})"
                      R"(| ?[^\s\p{L}\p{M}\p{N}]+[\r\n]*|\s*[\r\n]+|\s+(?!\S)|\s+)"},
    Pattern{"gpt-4o",
            R"([^\r\n\p{L}\p{N}]?[\p{Lu}\p{Lt}\p{Lm}\p{Lo}\p{M}]*[\p{Ll}\p{Lm}\p{Lo}\p{M}]+)"
            R"((?i:'s|'t|'re|'ve|'m|'ll|'d)?)"
            R"(|[^\r\n\p{L}\p{N}]?[\p{Lu}\p{Lt}\p{Lm}\p{Lo}\p{M}]+[\p{Ll}\p{Lm}\p{Lo}\p{M}]*)"
            R"((?i:'s|'t|'re|'ve|'m|'ll|'d)?)"
            R"(|\p{N}{1,3}| ?[^\s\p{L}\p{N}]+[\r\n/]*|\s*[\r\n]+|\s+(?!\S)|\s+)"},
    Pattern{"tekken",
            R"([^\r\n\p{L}\p{N}]?[\p{Lu}\p{Lt}\p{Lm}\p{Lo}\p{M}]*[\p{Ll}\p{Lm}\p{Lo}\p{M}]+)"
            R"(|[^\r\n\p{L}\p{N}]?[\p{Lu}\p{Lt}\p{Lm}\p{Lo}\p{M}]+[\p{Ll}\p{Lm}\p{Lo}\p{M}]*)"
            R"(|\p{N}| ?[^\s\p{L}\p{N}]+[\r\n/]*|\s*[\r\n]+|\s+(?!\S)|\s+)"},
};

enum class ModelType : uint8_t { kBpe, kWordPiece, kUnigram };

// Older files do not name the type.
ModelType type_of_model(const Json& model) {
  const Json& type = field_of(model, "type");
  if (model.contains("merges")) {
    return ModelType::kBpe;
  }
  if (type.is_null() ? model.contains("max_input_chars_per_word") : type == "WordPiece") {
    return ModelType::kWordPiece;
  }
  if (type.is_null() ? field_of(model, "vocab").is_array() : type == "Unigram") {
    return ModelType::kUnigram;
  }
  refuse_part("model", type);
}

std::string_view name_pre_tokenizer(const Json& stage) {
  const Json steps = steps_of(stage, "pretokenizers");
  if (steps.empty() || steps.size() > 2 || !is_a(steps.back(), "ByteLevel") ||
      steps.back().value("add_prefix_space", false)) {
    refuse_part("pre_tokenizer", stage);
  }
  const bool has_gpt2_words = steps.back().value("use_regex", true);
  const Json& first = steps.front();
  if (has_gpt2_words && steps.size() == 1) {
    return "gpt-2";
  }
  if (has_gpt2_words && is_a(first, "Digits") && first.value("individual_digits", false)) {
    return "smollm";
  }
  for (const Pattern& pattern : kPatterns) {
    if (!has_gpt2_words && field_of(field_of(first, "pattern"), "Regex") == pattern.regex) {
      return pattern.pre_tokenizer;
    }
  }
  refuse_part("pre_tokenizer", stage);
}

class TokenizerImport {
 public:
  TokenizerImport(Json file, uint32_t size, GgufWriter& writer)
      : file_(std::move(file)),
        model_(file_.at("model")),
        writer_(writer),
        size_(size),
        type_(type_of_model(model_)) {
    read_tokens();
    const Json& post_processor = field_of(file_, "post_processor");
    if (type_ != ModelType::kBpe || appends_tokens(post_processor)) {
      framing_ = read_post_processor(post_processor, size_);
      framing_->write(writer_);
      refuse_inexact_options();
      write_normalized_tokens();
    }
    if (type_ == ModelType::kWordPiece) {
      write_word_piece();
    } else if (type_ == ModelType::kUnigram) {
      write_unigram();
    } else if (model_.value("byte_fallback", false)) {
      write_sentence_piece();
    } else {
      write_byte_bpe();
    }
    writer_.set_strings("tokenizer.ggml.tokens", spellings_);
    writer_.set_integers("tokenizer.ggml.token_type", kinds_);
  }

  // A token as tokenizer_config.json spells it, or else as config.json numbers it.
  std::optional<uint32_t> find(const Json& spelled, const Json& numbered) const {
    const Json& spelling = spelled.is_object() ? field_of(spelled, "content") : spelled;
    if (spelling.is_string() && ids_.contains(spelling)) {
      return ids_.at(spelling);
    }
    const Json& id = numbered.is_array() && !numbered.empty() ? numbered.front() : numbered;
    return id.is_number_unsigned() && id < size_ ? std::optional(id.get<uint32_t>()) : std::nullopt;
  }

  // Absent for a chat model's tokenizer, which puts at most a BOS around a text.
  const std::optional<PostProcessor>& framing() const { return framing_; }

  // The token that the tokenizer puts before a text.
  std::optional<uint32_t> leading_token() const {
    if (framing_) {
      return framing_->prefix.empty() ? std::nullopt
                                      : std::optional<uint32_t>(framing_->prefix.front());
    }
    for (const Json& step : steps_of(field_of(file_, "post_processor"), "processors")) {
      if (is_a(step, "TemplateProcessing")) {
        return find(field_of(field_of(step.at("single").at(0), "SpecialToken"), "id"), {});
      }
    }
    return std::nullopt;
  }

 private:
  void add(const std::string& spelling, const Json& id, int32_t kind) {
    if (!id.is_number_unsigned() || id.get<uint64_t>() >= size_) {
      throw Error(
          "the model cannot be imported: tokenizer.json has the id {:.20}, and the weights "
          "have {} tokens.",
          id.dump(), size_);
    }
    spellings_[id] = spelling;
    kinds_[id] = kind;
    ids_[spelling] = id;
  }

  void read_tokens() {
    // The weights are often padded past the vocabulary.
    for (uint32_t id = 0; id < size_; ++id) {
      spellings_.push_back(fmt::format("[PAD{}]", id));
    }
    kinds_.assign(size_, token_type::kUnused);
    const Json& vocabulary = model_.at("vocab");
    if (type_ == ModelType::kUnigram) {
      for (size_t id = 0; id < vocabulary.size(); ++id) {
        add(vocabulary.at(id).at(0), id, token_type::kNormal);
      }
    } else {
      for (auto entry = vocabulary.begin(); entry != vocabulary.end(); ++entry) {
        add(entry.key(), *entry, token_type::kNormal);
      }
    }
    std::map<std::string, std::vector<int32_t>> strips = {{"lstrip", {}}, {"rstrip", {}}};
    for (const Json& token : field_of(file_, "added_tokens")) {
      const std::string spelling = token.at("content");
      // A text model may share its tokenizer with one that has a marker for images too.
      if (token.value("special", false) && token.at("id").is_number_unsigned() &&
          token.at("id") >= size_) {
        continue;
      }
      // Some files leave a marker unmarked, and a message must not be able to spell it.
      const bool control =
          token.value("special", false) || (spelling.starts_with("<|") && spelling.ends_with("|>"));
      // Gemma adds its runs of spaces, which have to be printed as such.
      const bool spaces = model_.value("byte_fallback", false) && spelling.starts_with("▁");
      add(spelling, token.at("id"),
          control  ? token_type::kControl
          : spaces ? token_type::kNormal
                   : token_type::kUserDefined);
      for (auto& [side, tokens] : strips) {
        if (field_of(token, side.c_str()) == true) {
          tokens.push_back(token.at("id"));
        }
      }
    }
    for (const auto& [side, tokens] : strips) {
      if (!tokens.empty()) {
        writer_.set_integers(fmt::format("tokenizer.ggml.{}_token_ids", side), tokens);
      }
    }
  }

  void refuse_inexact_options() const {
    for (const Json& token : field_of(file_, "added_tokens")) {
      if (field_of(token, "single_word") == true) {
        refuse_part("added token with single_word", field_of(token, "content"));
      }
    }
    if (type_ != ModelType::kBpe) {
      return;
    }
    for (const char* option : {"dropout", "continuing_subword_prefix", "end_of_word_suffix"}) {
      const Json& value = field_of(model_, option);
      if (!value.is_null() && value != 0 && value != Json::string_t()) {
        refuse_part(option, value);
      }
    }
  }

  // With BPE, added tokens are always looked for before normalization, as in chat models.
  void write_normalized_tokens() {
    std::vector<int32_t> tokens;
    for (const Json& token : field_of(file_, "added_tokens")) {
      if (field_of(token, "normalized") == true && token.at("id") < size_) {
        tokens.push_back(token.at("id"));
      }
    }
    if (type_ != ModelType::kBpe && !tokens.empty()) {
      writer_.set_integers(tokenizer_key::kNormalizedTokens, tokens);
    }
  }

  void write_unknown(const std::optional<uint32_t>& unknown, const char* key) {
    if (!unknown) {
      refuse_part(key, field_of(model_, key));
    }
    writer_.set_integer("tokenizer.ggml.unknown_token_id", *unknown);
  }

  // As in llama.cpp's files, a piece that starts a word gets a marker, and the others lose theirs.
  void write_word_piece() {
    if (const Json& prefix = model_.at("continuing_subword_prefix"); prefix != "##") {
      refuse_part("continuing_subword_prefix", prefix);
    }
    const Json& most = model_.at("max_input_chars_per_word");
    if (!most.is_number_unsigned() || most > UINT32_MAX) {
      refuse_part("max_input_chars_per_word", most);
    }
    // Only ordinary tokens are pieces here. An added token with punctuation could never be one,
    // and one that is looked for after normalization has been found before.
    for (const Json& token : field_of(file_, "added_tokens")) {
      const std::string spelling = token.at("content");
      if (field_of(token, "normalized") != true && model_.at("vocab").contains(spelling) &&
          spelling.find_first_of("[]<>|") == std::string::npos) {
        refuse_part("added token that is also a word piece", spelling);
      }
    }
    for (uint32_t id = 0; id < size_; ++id) {
      std::string& spelling = spellings_[id];
      if (kinds_[id] != token_type::kNormal) {
        continue;
      }
      // Respelled, it would read as the start of a word.
      if (spelling.starts_with("##▁") && spelling != "##▁") {
        refuse_part("word piece", spelling);
      }
      if (spelling.starts_with("##")) {
        spelling.erase(0, 2);
      } else if (!spelling.empty()) {
        spelling.insert(0, "▁");
      }
    }
    writer_.set_string("tokenizer.ggml.model", "bert");
    writer_.set_integer(tokenizer_key::kMaxWordCharacters, most);
    write_unknown(find(field_of(model_, "unk_token"), {}), "unk_token");
    write_word_piece_stages(file_, writer_);
  }

  void write_unigram() {
    if (field_of(model_, "byte_fallback") == true) {
      refuse_part("Unigram model's byte_fallback", true);
    }
    std::vector<float> scores;
    std::vector<int32_t> residuals;
    for (const Json& piece : model_.at("vocab")) {
      const double score = piece.at(1);
      // Within these bounds a float is near enough for the residual to fit.
      if (score != 0 && (std::abs(score) < 1e-30 || std::abs(score) > 1e8)) {
        refuse_part("score", piece);
      }
      scores.push_back(static_cast<float>(score));
      residuals.push_back(static_cast<int32_t>(std::bit_cast<uint64_t>(score) -
                                               std::bit_cast<uint64_t>(double{scores.back()})));
    }
    if (std::ranges::any_of(residuals, [](int32_t residual) { return residual != 0; })) {
      residuals.resize(size_);
      writer_.set_integers(tokenizer_key::kScoreResiduals, residuals);
    }
    scores.resize(size_, tokenizer_key::kScoreOfNoPiece);
    writer_.set_string("tokenizer.ggml.model", "t5");
    writer_.set_floats("tokenizer.ggml.scores", scores);
    write_unknown(find({}, field_of(model_, "unk_id")), "unk_id");
    write_unigram_stages(file_, writer_);
  }

  // Older files have a merge as "a b", and newer ones as ["a", "b"].
  std::vector<std::string> merges() const {
    std::vector<std::string> merges;
    for (const Json& merge : model_.at("merges")) {
      merges.push_back(merge.is_string()
                           ? merge.get<std::string>()
                           : merge.at(0).get<std::string>() + " " + merge.at(1).get<std::string>());
    }
    return merges;
  }

  void write_byte_bpe() {
    bool composes = false;
    for (const Json& step : steps_of(field_of(file_, "normalizer"), "normalizers")) {
      if (!is_a(step, "NFC")) {
        refuse_part("normalizer", step);
      }
      composes = true;
    }
    writer_.set_bool("tokenizer.ggml.normalizer.nfc", composes);
    writer_.set_string("tokenizer.ggml.model", "gpt2");
    const std::string name(name_pre_tokenizer(field_of(file_, "pre_tokenizer")));
    const bool always_merges = field_of(model_, "ignore_merges") == false;
    writer_.set_string("tokenizer.ggml.pre",
                       name == "llama-bpe" && always_merges ? "smaug-bpe" : name);
    writer_.set_strings("tokenizer.ggml.merges", merges());
  }

  // It merges the pair whose token has the best score, so an earlier merge gives a better one.
  void write_sentence_piece() {
    std::vector<float> scores(size_, -1e9F);
    float score = 0;
    for (std::string merge : merges()) {
      std::erase(merge, ' ');
      if (const auto id = ids_.find(merge); id != ids_.end()) {
        scores[id->second] = std::max(scores[id->second], --score);
      }
    }
    for (int byte = 0; byte < 256; ++byte) {
      if (const auto id = ids_.find(fmt::format("<0x{:02X}>", byte)); id != ids_.end()) {
        kinds_[id->second] = token_type::kByte;
      }
    }
    if (const std::optional<uint32_t> unknown = find(field_of(model_, "unk_token"), {})) {
      kinds_[*unknown] = token_type::kUnknown;
    }
    const bool prepends = prepends_space();
    const bool like_gemma = !prepends && splits_at_spaces(field_of(file_, "pre_tokenizer"));
    writer_.set_string("tokenizer.ggml.model", like_gemma ? "gemma4" : "llama");
    writer_.set_floats("tokenizer.ggml.scores", scores);
    writer_.set_bool("tokenizer.ggml.add_space_prefix", prepends);
    if (like_gemma) {
      writer_.set_strings("tokenizer.ggml.merges", merges());
    }
  }

  // Gemma's does, but its normalizer has left none.
  static bool splits_at_spaces(const Json& step) {
    return is_a(step, "Split") && field_of(field_of(step, "pattern"), "String") == " ";
  }

  bool prepends_space() const {
    bool prepends = false;
    for (const Json& step : steps_of(field_of(file_, "normalizer"), "normalizers")) {
      if (!is_a(step, "Prepend") && !is_a(step, "Replace")) {
        refuse_part("normalizer", step);
      }
      prepends |= is_a(step, "Prepend");
    }
    for (const Json& step : steps_of(field_of(file_, "pre_tokenizer"), "pretokenizers")) {
      if (splits_at_spaces(step) && !field_of(file_, "normalizer").is_null()) {
        continue;
      }
      if (!is_a(step, "Metaspace")) {
        refuse_part("pre_tokenizer", step);
      }
      prepends |= field_of(step, "prepend_scheme") != "never";
    }
    return prepends;
  }

  Json file_;
  const Json& model_;
  GgufWriter& writer_;
  uint32_t size_;
  ModelType type_;
  std::optional<PostProcessor> framing_;
  std::vector<std::string> spellings_;
  std::vector<int32_t> kinds_;
  std::unordered_map<std::string, uint32_t> ids_;
};

}  // namespace

void import_tokenizer(const std::filesystem::path& folder, const Json& config,
                      uint32_t vocabulary_size, GgufWriter& writer) try {
  const TokenizerImport tokenizer(read_json_object(folder / "tokenizer.json"), vocabulary_size,
                                  writer);
  const Json settings = read_optional_json_object(folder / "tokenizer_config.json");
  const std::optional<uint32_t> leading = tokenizer.leading_token();
  const std::optional<uint32_t> bos =
      leading ? leading
              : tokenizer.find(field_of(settings, "bos_token"), field_of(config, "bos_token_id"));
  if (bos) {
    writer.set_integer("tokenizer.ggml.bos_token_id", *bos);
  }
  const std::optional<PostProcessor>& framing = tokenizer.framing();
  std::vector<int32_t> ends = listed_ends(folder, config, vocabulary_size);
  std::optional<uint32_t> eos =
      tokenizer.find(field_of(settings, "eos_token"), field_of(config, "eos_token_id"));
  // add_eos_token refers to this key. Qwen3-Embedding appends another token than its eos_token.
  if (framing && !framing->suffix.empty()) {
    if (eos) {
      ends.push_back(static_cast<int32_t>(*eos));
    }
    eos = framing->suffix.back();
  }
  if (eos) {
    writer.set_integer("tokenizer.ggml.eos_token_id", *eos);
  }
  if (!ends.empty()) {
    writer.set_integers("tokenizer.ggml.eos_token_ids", ends);
  }
  const Json& asked = field_of(settings, "add_bos_token");
  writer.set_bool("tokenizer.ggml.add_bos_token",
                  bos && (asked.is_boolean() ? asked.get<bool>() : leading.has_value()));
  import_generation(folder, config, vocabulary_size, writer);
} catch (const Json::exception& error) {
  throw Error("the tokenizer in {} is corrupt: {}", folder.string(), error.what());
}

}  // namespace egang
