#pragma once

#include <fmt/core.h>

#include <stdexcept>
#include <string>
#include <system_error>
#include <utility>

namespace egang {

// A failure whose message is fit for the user: what was wrong, with which value, and what to do.
class Error : public std::runtime_error {
 public:
  template <typename... Arguments>
  explicit Error(fmt::format_string<Arguments...> format, Arguments&&... arguments)
      : std::runtime_error(fmt::format(format, std::forward<Arguments>(arguments)...)) {}
};

// strerror for threaded programs.
inline std::string errno_text(int code) {
  return std::generic_category().message(code);
}

}  // namespace egang
