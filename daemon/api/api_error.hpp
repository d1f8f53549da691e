#pragma once

#include <stdexcept>
#include <string>
#include <utility>

#include "daemon/http/message.hpp"

namespace egang {

// A refusal, with what OpenAI's error object needs. An empty param or code becomes null.
class ApiError : public std::runtime_error {
 public:
  ApiError(unsigned status, const std::string& message, std::string param = {},
           std::string code = {})
      : std::runtime_error(message),
        status_(status),
        param_(std::move(param)),
        code_(std::move(code)) {}

  ReplyPart reply() const;

 private:
  unsigned status_;
  std::string param_;
  std::string code_;
};

}  // namespace egang
