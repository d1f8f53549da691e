#pragma once

#include <chrono>
#include <cstdint>
#include <string>

#include "engine/formats/gguf_parts.hpp"

namespace egang {

// What a list of models says of a model's file, or of all its parts.
struct FileFacts {
  explicit FileFacts(const GgufParts& parts);

  uint64_t bytes = 0;
  uint64_t parameters = 0;
  std::string quantization;  // such as Q4_K_M
  std::chrono::system_clock::time_point modified;
  std::string stamp;  // as GgufParts::stamp()
};

}  // namespace egang
