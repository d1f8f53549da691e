#pragma once

#include <cstdint>
#include <string_view>

#include "daemon/serving/generation.hpp"
#include "daemon/serving/served_model.hpp"

namespace egang {

enum class CompletionKind : uint8_t { kChat, kText };

struct CompletionRequest {
  CompletionKind kind;
  bool include_usage = false;
  GenerationRequest generation{};
};

// Checks and tokenizes a request's JSON body. Throws ApiError, naming the field, for one that
// cannot be honoured in full.
CompletionRequest parse_completion_request(CompletionKind kind, std::string_view body,
                                           const ServedModel& served);
GenerationRequest parse_probe_request(std::string_view body, const ServedModel& served);

}  // namespace egang
