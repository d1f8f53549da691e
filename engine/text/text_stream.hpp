#pragma once

#include <cstddef>
#include <span>
#include <string>
#include <string_view>

#include "engine/text/stop_strings.hpp"
#include "shared/utilities/utf8.hpp"

namespace egang {

// Turns the bytes of generated tokens into pieces that can be shown at once: each is valid UTF-8,
// and none holds any part of a stop string or what follows it. The flags of markers pass
// through, and a stop string does not see them.
class TextStream {
 public:
  explicit TextStream(std::span<const std::string> stop, size_t least_indent = 0)
      : stop_(stop, least_indent) {}

  std::string push(std::string_view bytes);

  // For bytes in which no stop string is looked for.
  std::string pass(std::string_view bytes);

  // Null until one has been found.
  const std::string* found_stop() const { return stop_.found_string(); }

  // What was held back in case it began a stop string or a character.
  std::string finish();

 private:
  std::string release(size_t count);

  StopStrings stop_;
  Utf8Repair repair_;
  std::string held_;
  size_t released_ = 0;
};

}  // namespace egang
