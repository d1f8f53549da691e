#pragma once

#include <stdexcept>
#include <string>
#include <utility>

#include "daemon/http/message.hpp"
#include "shared/utilities/ordered_json.hpp"

namespace egang {

class ApiError : public std::runtime_error {
 public:
  ApiError(unsigned status, const std::string& message, std::string param = {},
           std::string code = {})
      : std::runtime_error(message), refusal_{status, message, std::move(param), std::move(code)} {}

  const Refusal& refusal() const { return refusal_; }

 private:
  Refusal refusal_;
};

// An empty param or code becomes null.
OrderedJson openai_error(const Refusal& refusal);
OrderedJson anthropic_error(const Refusal& refusal);
OrderedJson ollama_error(const Refusal& refusal);

}  // namespace egang
