#include "engine/model/import/tokenizer.hpp"

#include <algorithm>
#include <array>
#include <map>
#include <optional>
#include <unordered_map>
#include <vector>

#include "engine/formats/gguf_token_type.hpp"
#include "engine/formats/json_file.hpp"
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

[[noreturn]] void refuse(std::string_view part, const Json& value) {
  throw Error("the model cannot be imported: the {} in tokenizer.json is not supported: {:.200}",
              part, value.dump(-1, ' ', true));
}

// A stage of the tokenizer is one step, a sequence of them, or null.
Json steps_of(const Json& stage, const char* list) {
  if (field_of(stage, "type") == "Sequence") {
    return stage.at(list);
  }
  return stage.is_null() ? Json::array() : Json::array({stage});
}

bool is_a(const Json& step, const char* type) {
  return field_of(step, "type") == type;
}

std::string_view name_pre_tokenizer(const Json& stage) {
  const Json steps = steps_of(stage, "pretokenizers");
  if (steps.empty() || steps.size() > 2 || !is_a(steps.back(), "ByteLevel") ||
      steps.back().value("add_prefix_space", false)) {
    refuse("pre_tokenizer", stage);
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
  refuse("pre_tokenizer", stage);
}

class TokenizerImport {
 public:
  TokenizerImport(Json file, uint32_t size, GgufWriter& writer)
      : file_(std::move(file)), model_(file_.at("model")), writer_(writer), size_(size) {
    if (!model_.contains("merges")) {
      refuse("model", field_of(model_, "type"));
    }
    read_tokens();
    if (model_.value("byte_fallback", false)) {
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

  // The token that the tokenizer puts before a text.
  std::optional<uint32_t> leading_token() const {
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
    for (auto entry = vocabulary.begin(); entry != vocabulary.end(); ++entry) {
      add(entry.key(), *entry, token_type::kNormal);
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
        refuse("normalizer", step);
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
        refuse("normalizer", step);
      }
      prepends |= is_a(step, "Prepend");
    }
    for (const Json& step : steps_of(field_of(file_, "pre_tokenizer"), "pretokenizers")) {
      if (splits_at_spaces(step) && !field_of(file_, "normalizer").is_null()) {
        continue;
      }
      if (!is_a(step, "Metaspace")) {
        refuse("pre_tokenizer", step);
      }
      prepends |= field_of(step, "prepend_scheme") != "never";
    }
    return prepends;
  }

  Json file_;
  const Json& model_;
  GgufWriter& writer_;
  uint32_t size_;
  std::vector<std::string> spellings_;
  std::vector<int32_t> kinds_;
  std::unordered_map<std::string, uint32_t> ids_;
};

// Each of these files may have one end token or a list.
std::vector<int32_t> listed_ends(const std::filesystem::path& folder, const Json& config,
                                 uint32_t vocabulary_size) {
  const Json generation = read_optional_json_object(folder / "generation_config.json");
  std::vector<int32_t> ends;
  for (const Json* object : {&config, &field_of(config, "text_config"), &generation}) {
    // A number iterates as a list of one.
    for (const Json& id : field_of(*object, "eos_token_id")) {
      if (id.is_number_unsigned() && id < vocabulary_size) {
        ends.push_back(id);
      }
    }
  }
  return ends;
}

// `name` is "default" or "tool_use".
std::string chat_template_of(const std::filesystem::path& folder, const Json& settings,
                             const std::string& name) {
  const bool is_default = name == "default";
  const std::filesystem::path file =
      folder /
      (is_default ? "chat_template.jinja" : "additional_chat_templates/" + name + ".jinja");
  if (std::filesystem::exists(file)) {
    return read_text_file(file);
  }
  const Json& given = field_of(settings, "chat_template");
  if (given.is_string()) {
    return is_default ? given : "";
  }
  const auto named = std::find_if(given.begin(), given.end(), [&name](const Json& one) {
    return field_of(one, "name") == name;
  });
  return named != given.end() ? named->at("template").get<std::string>() : "";
}

// Under llama.cpp's keys.
void import_suppressed(const Json& generation, uint32_t vocabulary_size, GgufWriter& writer) {
  std::vector<int32_t> tokens;
  for (const Json& token : field_of(generation, "suppress_tokens")) {
    if (token.is_number_unsigned() && token < vocabulary_size) {
      tokens.push_back(token);
    }
  }
  if (!tokens.empty()) {
    writer.set_integers("tokenizer.ggml.suppress_tokens", tokens);
  }
}

void import_sampling(const Json& generation, GgufWriter& writer) {
  for (const auto& [own, key] : {std::pair("temperature", "temp"),
                                 {"top_p", "top_p"},
                                 {"min_p", "min_p"},
                                 {"repetition_penalty", "penalty_repeat"}}) {
    if (const Json& value = field_of(generation, own); value.is_number()) {
      writer.set_float(fmt::format("general.sampling.{}", key), value.get<float>());
    }
  }
  if (const Json& top_k = field_of(generation, "top_k"); top_k.is_number_unsigned()) {
    writer.set_integer("general.sampling.top_k", top_k.get<uint32_t>());
  }
  if (field_of(generation, "do_sample") == false) {
    writer.set_float("general.sampling.temp", 0);
  }
}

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
  if (const auto eos =
          tokenizer.find(field_of(settings, "eos_token"), field_of(config, "eos_token_id"))) {
    writer.set_integer("tokenizer.ggml.eos_token_id", *eos);
  }
  if (const auto ends = listed_ends(folder, config, vocabulary_size); !ends.empty()) {
    writer.set_integers("tokenizer.ggml.eos_token_ids", ends);
  }
  const Json& asked = field_of(settings, "add_bos_token");
  writer.set_bool("tokenizer.ggml.add_bos_token",
                  bos && (asked.is_boolean() ? asked.get<bool>() : leading.has_value()));
  for (const auto& [name, key] : {std::pair("default", "tokenizer.chat_template"),
                                  {"tool_use", "tokenizer.chat_template.tool_use"}}) {
    if (const std::string text = chat_template_of(folder, settings, name); !text.empty()) {
      writer.set_string(key, text);
    }
  }
  const Json generation = read_optional_json_object(folder / "generation_config.json");
  import_suppressed(generation, vocabulary_size, writer);
  import_sampling(generation, writer);
} catch (const Json::exception& error) {
  throw Error("the tokenizer in {} is corrupt: {}", folder.string(), error.what());
}

}  // namespace egang
