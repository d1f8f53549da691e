#include "engine/text/normalizer.hpp"

#include <algorithm>
#include <array>

#include "engine/text/bert_text.hpp"
#include "engine/text/charsmap.hpp"
#include "engine/text/nfc.hpp"
#include "engine/text/white_space.hpp"
#include "shared/utilities/error.hpp"
#include "shared/utilities/interruption.hpp"

namespace egang {
namespace {

// Replaces each run of two spaces or more.
std::string with_spaces_collapsed(std::string_view text, std::string_view replacement) {
  std::string out;
  for (size_t run = text.find("  "); run != std::string_view::npos; run = text.find("  ")) {
    interruption_point(1 + run / 256);
    out.append(text.substr(0, run)).append(replacement);
    text.remove_prefix(std::min(text.find_first_not_of(' ', run), text.size()));
  }
  return out.append(text);
}

struct SpaceStep {
  std::string_view name;
  std::string (*apply)(std::string_view text);
};

constexpr std::array kSpaceSteps = {
    SpaceStep{"strip_left",
              [](std::string_view text) { return std::string(without_leading_space(text)); }},
    SpaceStep{"strip_right",
              [](std::string_view text) { return std::string(without_trailing_space(text)); }},
    SpaceStep{"collapse_spaces",
              [](std::string_view text) { return with_spaces_collapsed(text, " "); }},
    SpaceStep{"collapse_spaces_to_marker",
              [](std::string_view text) { return with_spaces_collapsed(text, kSpaceMarker); }}};

}  // namespace

Normalizer::Normalizer(const Vocabulary& vocabulary) {
  if (vocabulary.normalizes_to_nfc) {
    steps_.emplace_back(to_nfc);
  }
  if (vocabulary.bert_normalization) {
    steps_.emplace_back([options = *vocabulary.bert_normalization](std::string_view text) {
      return bert_normalized(text, options);
    });
  }
  for (const std::string& name : vocabulary.normalizer_steps) {
    const auto* step = std::ranges::find(kSpaceSteps, name, &SpaceStep::name);
    // A map that is applied again and again could make a text grow without bounds.
    if (std::ranges::count(vocabulary.normalizer_steps, name) > 1) {
      throw Error("the tokenizer is not supported: its normalizer repeats the step '{}'.",
                  excerpt(name, kMaxQuotedBytes));
    }
    if (step != kSpaceSteps.end()) {
      steps_.emplace_back(step->apply);
    } else if (name == "charsmap") {
      steps_.emplace_back([map = Charsmap(vocabulary.charsmap)](std::string_view text) {
        return map.normalized(text);
      });
    } else {
      throw Error("the tokenizer is not supported: its normalizer has the step '{}'.",
                  excerpt(name, kMaxQuotedBytes));
    }
  }
}

std::string_view Normalizer::apply(std::string_view text, std::string& storage) const {
  for (const auto& step : steps_) {
    storage = step(text);
    text = storage;
  }
  return text;
}

}  // namespace egang
