#include "engine/chat/reply/markers.hpp"

namespace egang {

Markers::Markers(const Tokenizer& tokenizer, const ThoughtSyntax* thoughts,
                 const CallSyntax* calls) {
  for (const Tokenizer::Special* special : tokenizer.specials()) {
    const std::string& spelling = special->spelling;
    // Vocabularies also add line breaks and plain words.
    if (may_begin_marker(spelling.front()) &&
        (spelling.ends_with('>') || spelling.ends_with(']')) &&
        !tokenizer.ends_generation(special->token) &&
        ((thoughts != nullptr && is_marker_of(*thoughts, spelling)) ||
         (calls != nullptr && is_marker_of(*calls, spelling)))) {
      tokens_.emplace_back(special->token, kMarkerFlag + spelling);
    }
  }
}

std::string_view Markers::bytes_of(const Tokenizer& tokenizer, Token token) const noexcept {
  for (const auto& [marker, spelling] : tokens_) {
    if (marker == token) {
      return spelling;
    }
  }
  // The token for the flag's own byte gets another byte that UTF-8 never has.
  const std::string_view bytes = tokenizer.bytes_of(token);
  return bytes.starts_with(kMarkerFlag) ? "\xfe" : bytes;
}

std::string Markers::flagged(std::string_view text) const {
  std::string result;
  for (; !text.empty(); text.remove_prefix(1)) {
    for (const auto& [token, spelling] : tokens_) {
      if (text.starts_with(std::string_view(spelling).substr(1)) &&
          !result.ends_with(kMarkerFlag)) {
        result += kMarkerFlag;
      }
    }
    result += text.front();
  }
  return result;
}

std::vector<std::string> Markers::flagged_openings(const CallSyntax& syntax) const {
  std::vector<std::string> openings;
  for (const std::string_view opening : syntax.openings) {
    if (!opening.empty()) {
      openings.push_back(flagged(opening));
    }
  }
  return openings;
}

std::vector<std::string> Markers::used_by(const CallSyntax& syntax) const {
  std::vector<std::string> spellings;
  for (const auto& [token, spelling] : tokens_) {
    if (is_marker_of(syntax, spelling.substr(1))) {
      spellings.push_back(spelling.substr(1));
    }
  }
  return spellings;
}

}  // namespace egang
