#pragma once

#include <memory>
#include <optional>

#include "daemon/serving/prefix_cache.hpp"
#include "daemon/serving/sequence.hpp"
#include "daemon/serving/served_model.hpp"
#include "daemon/serving/speculation/draft_controller.hpp"

namespace egang {

// What a generator keeps for drafting from one request to the next: the measured costs, and a draft
// model's workspace and cache.
class Speculation {
 public:
  // `forward` is the served model's, and `cache_bytes` is for the draft model alone.
  Speculation(const ModelInfo& served, const ForwardOptions& forward, size_t cache_bytes);

  // None for a request that has to take one token in each step.
  DraftSources sources_for(const Request& request);
  // Once it has ended.
  void retire(Sequence& sequence);

  SpeculationTools tools() { return {&costs_, draft_ ? &draft_->forward : nullptr}; }
  // Safe from any thread.
  size_t cache_bytes() const { return draft_ ? draft_->cache.bytes() : 0; }

 private:
  struct Draft {
    Draft(const ModelInfo& served, ForwardOptions options, size_t cache_bytes);

    Forward forward;
    PrefixCache cache;
  };

  const ModelInfo& served_;
  RowCosts costs_;
  std::optional<Draft> draft_;
};

}  // namespace egang
