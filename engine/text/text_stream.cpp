#include "engine/text/text_stream.hpp"

#include <algorithm>

#include "engine/text/marker.hpp"

namespace egang {

// `count` is of the bytes that are no flags.
std::string TextStream::release(size_t count) {
  std::string text;
  std::string_view rest = held_;
  while (count > 0 && !rest.empty()) {
    if (rest.front() == kMarkerFlag) {
      text += repair_.finish() + kMarkerFlag;
      rest.remove_prefix(1);
    }
    const std::string_view plain = rest.substr(0, std::min(count, rest.find(kMarkerFlag)));
    text += repair_.push(plain);
    rest.remove_prefix(plain.size());
    count -= plain.size();
    released_ += plain.size();
  }
  held_.erase(0, held_.size() - rest.size());
  return text;
}

std::string TextStream::push(std::string_view bytes) {
  held_ += bytes;
  stop_.feed(without_flags(bytes));
  return release(std::max(stop_.clear_bytes(), released_) - released_);
}

std::string TextStream::pass(std::string_view bytes) {
  if (bytes.empty()) {
    return {};
  }
  const std::string text = release(SIZE_MAX);
  // The stop strings never see these bytes, so they do not count as released.
  const size_t seen = released_;
  held_ = bytes;
  const std::string passed = release(SIZE_MAX);
  released_ = seen;
  return text + passed;
}

std::string TextStream::finish() {
  const std::string text = stop_.found() ? std::string() : release(SIZE_MAX);
  held_.clear();
  return text + repair_.finish();
}

}  // namespace egang
