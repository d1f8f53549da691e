#pragma once

#include <algorithm>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "engine/chat/conversation.hpp"
#include "engine/chat/reply/markers.hpp"

namespace egang {

struct ToolChoice {
  enum class Kind : uint8_t { kAuto, kNone, kRequired };

  Kind kind = Kind::kAuto;
  bool parallel = true;
  std::vector<std::string> names{};  // if not all of the tools may be called

  bool allows(const std::string& name) const {
    return kind != Kind::kNone && (names.empty() || std::ranges::count(names, name) > 0);
  }
};

// What one reply may hold. By default it is all text.
struct ReplyFormat {
  // Where the prompt has left the model.
  enum class Start : uint8_t { kFresh, kInThought, kAfterThought, kInAnswer };

  const ThoughtSyntax* thoughts = nullptr;
  bool splits_thoughts = false;  // if not, they stay in the text
  Start start = Start::kFresh;
  const CallSyntax* calls = nullptr;
  std::vector<Tool> tools{};
  ToolChoice choice{};
  // The answer follows a schema or a grammar, so nothing in it is a marker.
  bool is_constrained = false;
  Markers markers{};

  bool has_channels() const { return thoughts != nullptr && thoughts->has_channels; }
  bool calls_only_first() const {
    return calls != nullptr && (calls->only_first || is_constrained);
  }
  // Whole calls at the end of a thought count, if nothing follows them.
  bool may_call_in_thought() const {
    return calls != nullptr && !calls_only_first() && splits_thoughts &&
           choice.kind != ToolChoice::Kind::kNone;
  }
};

// `begun` is the answer that the prompt ends in, if the caller began one.
ReplyFormat::Start start_after(std::string_view prompt, std::optional<std::string_view> begun,
                               const ThoughtSyntax* thoughts);

}  // namespace egang
