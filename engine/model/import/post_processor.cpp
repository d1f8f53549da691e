#include "engine/model/import/post_processor.hpp"

#include <algorithm>
#include <string>

#include "engine/model/import/tokenizer_json.hpp"
#include "engine/text/tokenizer_keys.hpp"

namespace egang {
namespace {

int32_t framing_token(const nlohmann::json& id, uint32_t vocabulary_size) {
  if (!id.is_number_unsigned() || id >= vocabulary_size) {
    throw Error(
        "the model cannot be imported: the post_processor in tokenizer.json has the id {:.20}, and "
        "the weights have {} tokens.",
        id.dump(), vocabulary_size);
  }
  return id;
}

// A template with one element for each token and for each text.
struct FlatTemplate {
  std::string texts;                       // their names in order, such as "AB"
  std::vector<std::vector<int32_t>> runs;  // the tokens before, between and after the texts
  std::vector<int64_t> types;
};

FlatTemplate flatten_template(const nlohmann::json& step, const char* name,
                              uint32_t vocabulary_size) {
  FlatTemplate flat;
  flat.runs.resize(1);
  for (const nlohmann::json& item : field_of(step, name)) {
    if (item.contains("Sequence")) {
      flat.texts += item.at("Sequence").at("id").get<std::string>();
      flat.types.push_back(item.at("Sequence").value("type_id", 0));
      flat.runs.emplace_back();
      continue;
    }
    const nlohmann::json& special = item.at("SpecialToken");
    const std::string spelling = special.at("id");
    for (const nlohmann::json& id : step.at("special_tokens").at(spelling).at("ids")) {
      flat.runs.back().push_back(framing_token(id, vocabulary_size));
      flat.types.push_back(special.value("type_id", 0));
    }
  }
  return flat;
}

PostProcessor read_template_processing(const nlohmann::json& step, uint32_t vocabulary_size) {
  const auto is_typed = [](int64_t type) { return type != 0; };
  const FlatTemplate single = flatten_template(step, "single", vocabulary_size);
  if (single.texts != "A" || single.runs.size() != 2 ||
      std::ranges::any_of(single.types, is_typed)) {
    refuse_part("post_processor's template", field_of(step, "single"));
  }
  PostProcessor result;
  result.prefix = single.runs[0];
  result.suffix = single.runs[1];

  // Many files have a template for pairs that nobody uses, so an odd one only rules out pairs.
  const FlatTemplate pair = flatten_template(step, "pair", vocabulary_size);
  if (pair.texts != "AB" || pair.runs.size() != 3 || pair.runs[0] != result.prefix ||
      pair.runs[2] != result.suffix) {
    return result;
  }
  const auto typed = std::ranges::find_if(pair.types, is_typed);
  if (typed != pair.types.end()) {
    const ptrdiff_t from = typed - pair.types.begin() - std::ssize(result.prefix) - 1;
    if (from < 0 || from > std::ssize(pair.runs[1]) ||
        std::count(typed, pair.types.end(), 1) != pair.types.end() - typed) {
      return result;
    }
    result.second_type_from = from;
  }
  result.separator = pair.runs[1];
  return result;
}

PostProcessor read_processor(const nlohmann::json& step, uint32_t vocabulary_size) {
  if (is_a(step, "TemplateProcessing")) {
    return read_template_processing(step, vocabulary_size);
  }
  if (!is_a(step, "BertProcessing") && !is_a(step, "RobertaProcessing")) {
    refuse_part("post_processor", step);
  }
  const int32_t cls = framing_token(step.at("cls").at(1), vocabulary_size);
  const int32_t sep = framing_token(step.at("sep").at(1), vocabulary_size);
  if (is_a(step, "BertProcessing")) {
    return {{cls}, {sep}, std::vector{sep}, 1};
  }
  return {{cls}, {sep}, std::vector{sep, sep}, std::nullopt};
}

}  // namespace

bool appends_tokens(const nlohmann::json& stage) {
  const nlohmann::json steps = steps_of(stage, "processors");
  return std::any_of(steps.begin(), steps.end(), [](const nlohmann::json& step) {
    const nlohmann::json& single = field_of(step, "single");
    return is_a(step, "BertProcessing") || is_a(step, "RobertaProcessing") ||
           (single.is_array() && single.size() > 1 && single.back().contains("SpecialToken"));
  });
}

PostProcessor read_post_processor(const nlohmann::json& stage, uint32_t vocabulary_size) {
  std::optional<PostProcessor> found;
  for (const nlohmann::json& step : steps_of(stage, "processors")) {
    // This one changes only the offsets of tokens.
    if (is_a(step, "ByteLevel")) {
      continue;
    }
    if (found) {
      refuse_part("second post_processor", step);
    }
    found = read_processor(step, vocabulary_size);
  }
  return found.value_or(PostProcessor());
}

void PostProcessor::write(GgufWriter& writer) const {
  writer.set_integers(tokenizer_key::kPrefix, prefix);
  writer.set_integers(tokenizer_key::kSuffix, suffix);
  if (separator) {
    writer.set_integers(tokenizer_key::kSeparator, *separator);
  }
  if (second_type_from) {
    writer.set_integer(tokenizer_key::kSecondTypeFrom, *second_type_from);
  }
  // The same under llama.cpp's keys, as far as they can say it.
  writer.set_bool("tokenizer.ggml.add_eos_token", !suffix.empty());
  if (separator && !separator->empty() && !suffix.empty() && separator->back() == suffix.back()) {
    writer.set_integer("tokenizer.ggml.seperator_token_id", separator->back());
    writer.set_bool("tokenizer.ggml.add_sep_token", separator->size() > 1);
  }
}

}  // namespace egang
