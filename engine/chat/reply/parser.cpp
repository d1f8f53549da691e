#include "engine/chat/reply/parser.hpp"

#include <algorithm>
#include <utility>

namespace egang {

std::unique_ptr<ReplyParser> ReplyParser::make(const ReplyFormat& format) {
  return format.has_channels() ? make_channel_parser(format) : make_tag_parser(format);
}

std::vector<ReplyEvent> ReplyParser::push(std::string_view text) {
  held_ += text;
  while (!held_.empty() && step()) {
  }
  return std::exchange(events_, {});
}

std::vector<ReplyEvent> ReplyParser::finish(bool is_cut) {
  is_cut_ = is_cut;
  ended_ = true;
  return push("");
}

void ReplyParser::emit(Kind kind, std::string_view text) {
  std::string plain = without_flags(text);
  if (!events_.empty() && events_.back().kind == kind) {
    events_.back().text += plain;
  } else if (!plain.empty()) {
    events_.push_back({kind, std::move(plain)});
  }
}

const std::string* ReplyParser::emit_until(Kind kind, const std::vector<std::string>& markers,
                                           bool trims) {
  const std::string* found = nullptr;
  size_t end = 0;
  for (; end < held_.size(); ++end) {
    const std::string_view rest = std::string_view(held_).substr(end);
    const auto marker = std::ranges::find_if(markers, [&](std::string_view one) {
      return rest.starts_with(one) || (!ended_ && one.starts_with(rest));
    });
    if (marker != markers.end()) {
      found = rest.starts_with(*marker) ? &*marker : nullptr;
      break;
    }
  }
  while (trims && (found != nullptr || !ended_) && end > 0 && is_soft(held_[end - 1])) {
    --end;
  }
  emit(kind, std::string_view(held_).substr(0, end));
  held_.erase(0, end);
  return found;
}

std::string ReplyParser::take_through(const std::string& marker) {
  std::string taken = held_.substr(0, held_.find(marker) + marker.size());
  held_.erase(0, taken.size());
  return taken;
}

}  // namespace egang
