#include "engine/model/import/tokenizer_stages.hpp"

#include <algorithm>
#include <string>
#include <vector>

#include "engine/model/import/tokenizer_json.hpp"
#include "engine/text/charsmap.hpp"
#include "engine/text/tokenizer_keys.hpp"

namespace egang {
namespace {

std::string charsmap_from_base64(std::string_view text) {
  constexpr std::string_view kDigits =
      "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
  std::string bytes;
  uint32_t bits = 0;
  int count = 0;
  for (const char letter : text.substr(0, text.find_last_not_of('=') + 1)) {
    const size_t digit = kDigits.find(letter);
    if (digit == std::string_view::npos) {
      throw Error("the tokenizer is corrupt: its precompiled_charsmap is not Base64.");
    }
    bits = bits << 6 | digit;
    count += 6;
    if (count >= 8) {
      count -= 8;
      bytes += static_cast<char>(bits >> count);
    }
  }
  return bytes;
}

void write_charsmap(const nlohmann::json& step, GgufWriter& writer) {
  const std::string bytes =
      charsmap_from_base64(step.at("precompiled_charsmap").get<std::string>());
  // A corrupt map should stop the import, and not the first request.
  const Charsmap checked(bytes);
  writer.set_bytes("tokenizer.ggml.precompiled_charsmap", bytes);
}

std::vector<std::string> write_unigram_normalizer(const nlohmann::json& stage, GgufWriter& writer) {
  std::vector<std::string> names;
  for (const nlohmann::json& step : steps_of(stage, "normalizers")) {
    const auto add = [&](const char* name) {
      if (std::ranges::count(names, name) > 0) {
        refuse_part("repeated normalizer", step);
      }
      names.emplace_back(name);
    };
    const bool collapses =
        is_a(step, "Replace") && field_of(field_of(step, "pattern"), "Regex") == " {2,}";
    if (is_a(step, "Precompiled")) {
      add("charsmap");
      write_charsmap(step, writer);
    } else if (is_a(step, "Strip")) {
      for (const char* side : {"strip_left", "strip_right"}) {
        if (step.at(side).get<bool>()) {
          add(side);
        }
      }
    } else if (collapses && step.at("content") == " ") {
      add("collapse_spaces");
    } else if (collapses && step.at("content") == "▁") {
      add("collapse_spaces_to_marker");
    } else {
      refuse_part("normalizer", step);
    }
  }
  writer.set_strings(tokenizer_key::kNormalizerSteps, names);
  return names;
}

}  // namespace

void write_word_piece_stages(const nlohmann::json& file, GgufWriter& writer) {
  const nlohmann::json& splitter = field_of(file, "pre_tokenizer");
  if (const nlohmann::json steps = steps_of(splitter, "pretokenizers");
      steps.size() != 1 || !is_a(steps.front(), "BertPreTokenizer")) {
    refuse_part("pre_tokenizer", splitter);
  }
  nlohmann::json options;
  for (const nlohmann::json& step : steps_of(field_of(file, "normalizer"), "normalizers")) {
    if (!is_a(step, "BertNormalizer") || !options.is_null()) {
      refuse_part("normalizer", step);
    }
    options = step;
  }
  const auto flag = [&options](const char* name) {
    return !options.is_null() && options.at(name).get<bool>();
  };
  writer.set_bool(tokenizer_key::kCleanText, flag("clean_text"));
  writer.set_bool(tokenizer_key::kHandleChineseChars, flag("handle_chinese_chars"));
  writer.set_bool("tokenizer.ggml.normalizer.lowercase", flag("lowercase"));
  writer.set_bool(
      "tokenizer.ggml.normalizer.strip_accents",
      flag(field_of(options, "strip_accents").is_null() ? "lowercase" : "strip_accents"));
}

void write_unigram_stages(const nlohmann::json& file, GgufWriter& writer) {
  const std::vector<std::string> names =
      write_unigram_normalizer(field_of(file, "normalizer"), writer);
  const nlohmann::json& stage = field_of(file, "pre_tokenizer");
  const nlohmann::json steps = steps_of(stage, "pretokenizers");
  const bool splits = steps.size() == 2 && is_a(steps.front(), "WhitespaceSplit");
  if (steps.size() != (splits ? 2 : 1) || !is_a(steps.back(), "Metaspace")) {
    refuse_part("pre_tokenizer", stage);
  }
  const nlohmann::json& metaspace = steps.back();
  const std::string scheme = metaspace.value(
      "prepend_scheme", field_of(metaspace, "add_prefix_space") == false ? "never" : "always");
  if (field_of(metaspace, "replacement") != "▁" || !metaspace.value("split", true) ||
      (scheme != "always" && scheme != "never")) {
    refuse_part("pre_tokenizer", metaspace);
  }
  writer.set_bool("tokenizer.ggml.add_space_prefix", scheme == "always");
  writer.set_bool(tokenizer_key::kWhitespaceSplit, splits);
  writer.set_bool("tokenizer.ggml.remove_extra_whitespaces",
                  splits || std::ranges::any_of(names, [](const std::string& name) {
                    return name.starts_with("collapse_spaces");
                  }));
}

}  // namespace egang
