#pragma once

#include <memory>

#include "daemon/serving/request.hpp"

namespace egang {

// Whose prompts may share memory. No two callers' do, so neither a hit nor its speed tells anyone
// of another's text.
struct PrefixOwner {
  explicit PrefixOwner(const Request& request)
      : caller(request.caller),
        partition(request.cache.partition),
        choices(request.cache.choices),
        is_cacheable(request.is_cacheable()) {}

  bool shares_with(const PrefixOwner& other) const {
    return (choices && choices == other.choices) ||
           (is_cacheable && other.is_cacheable && caller == other.caller &&
            partition == other.partition);
  }

  Caller caller;
  CachePartition partition;
  std::shared_ptr<ChoiceGroup> choices;
  bool is_cacheable;
};

}  // namespace egang
