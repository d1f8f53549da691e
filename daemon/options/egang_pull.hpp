// Runs egang-pull, which fetches, imports and lists models. It is a program of its own so that the
// others link no network library.
#pragma once

#include <cstdint>
#include <functional>
#include <string>

namespace egang {

enum class Network : uint8_t { kAllowed, kForbidden };

struct PullProgress {
  std::string stage;
  std::string sha256;  // of the file that is being downloaded, if it is a large one
  uint64_t done = 0;
  uint64_t total = 0;
};

// In place of a bar on the terminal. If one of these throws, egang-pull is killed.
struct PullWatch {
  std::function<void(const PullProgress&)> on_progress{};
  std::function<void()> check{};  // called several times a second
};

// What egang-pull prints in one of its modes. Throws Error with the cause of its failure.
std::string ask_egang_pull(const char* mode, const std::string& model = "",
                           const std::string& type = "", Network network = Network::kAllowed,
                           const PullWatch& watch = {});

}  // namespace egang
