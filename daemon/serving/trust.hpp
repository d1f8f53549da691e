#pragma once

#include <sys/types.h>

#include <cstdint>
#include <map>
#include <optional>

#include "engine/gang/lender.hpp"

namespace egang {

// Each caller's trust weight, from 1 to kFullTrust.
struct TrustTable {
  uint32_t others = kFullTrust;
  std::map<uid_t, uint32_t> users{};

  uint32_t weight_of(std::optional<uid_t> caller) const {
    const auto found = caller ? users.find(*caller) : users.end();
    return found != users.end() ? found->second : others;
  }
};

}  // namespace egang
