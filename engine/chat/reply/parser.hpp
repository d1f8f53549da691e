// Splits a reply into thoughts, text and calls as it arrives. The result is the same at any split.
#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "engine/chat/reply/format.hpp"

namespace egang {

struct ReplyEvent {
  enum class Kind : uint8_t { kThought, kText, kCall };

  Kind kind;
  std::string text{};
  // It is given only once it is whole, and has an id only if the model wrote one.
  ToolCall call{};
};

class ReplyParser {
 public:
  // The format must outlive it.
  static std::unique_ptr<ReplyParser> make(const ReplyFormat& format);

  virtual ~ReplyParser() = default;

  // Takes whole characters, and the flags of markers.
  std::vector<ReplyEvent> push(std::string_view text);
  // What was held back. A call that is not whole by now is dropped. `is_cut` says that a limit
  // ended the reply, and not the model.
  std::vector<ReplyEvent> finish(bool is_cut = false);

 protected:
  using Kind = ReplyEvent::Kind;

  explicit ReplyParser(const ReplyFormat& format) : format_(format) {}

  // Returns whether it got anywhere.
  virtual bool step() = 0;

  void emit(Kind kind, std::string_view text);
  void emit(ToolCall call) { events_.push_back({.kind = Kind::kCall, .call = std::move(call)}); }
  // Emits what comes before the first of the markers. Returns that one, or null while there is
  // none. With `trims`, the white space before a marker is held back with it.
  const std::string* emit_until(Kind kind, const std::vector<std::string>& markers, bool trims);
  // Takes what is held up to the end of that marker.
  std::string take_through(const std::string& marker);

  const ReplyFormat& format_;
  std::string held_;
  bool ended_ = false;
  bool is_cut_ = false;

 private:
  std::vector<ReplyEvent> events_;
};

std::unique_ptr<ReplyParser> make_tag_parser(const ReplyFormat& format);
std::unique_ptr<ReplyParser> make_channel_parser(const ReplyFormat& format);

}  // namespace egang
