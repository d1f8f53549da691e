#include "engine/chat/reply/format.hpp"

namespace egang {

ReplyFormat::Start start_after(std::string_view prompt, std::optional<std::string_view> begun,
                               const ThoughtSyntax* thoughts) {
  using Start = ReplyFormat::Start;
  if (thoughts == nullptr) {
    return begun ? Start::kInAnswer : Start::kFresh;
  }
  if (begun) {
    const bool is_open = !thoughts->has_channels && begun->starts_with(thoughts->opening) &&
                         begun->find(thoughts->closing) == begun->npos;
    return is_open ? Start::kInThought : Start::kInAnswer;
  }
  prompt = prompt.substr(0, prompt.find_last_not_of(" \n") + 1);
  if (prompt.ends_with(thoughts->opening)) {
    return Start::kInThought;
  }
  return prompt.ends_with(thoughts->closing) ? Start::kAfterThought : Start::kFresh;
}

}  // namespace egang
