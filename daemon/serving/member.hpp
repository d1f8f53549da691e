#pragma once

#include <list>
#include <memory>

#include "daemon/serving/cache/disk_cache.hpp"
#include "daemon/serving/late_mask.hpp"
#include "daemon/serving/models/loaded_model.hpp"
#include "daemon/serving/sequence.hpp"

namespace egang {

// A generation that has left the queue. It runs while it has a state; before that, and while it is
// paused, it waits for its model, for memory or for a prefix.
struct Member {
  Member(Generation& generation, DraftSources sources) : sequence(generation, std::move(sources)) {}

  Generation& generation() const { return sequence.generation(); }
  const Request& request() const { return generation().request(); }
  const ModelInfo& info() const { return *generation().model(); }
  bool holds_state() const { return sequence.state() != nullptr || read != nullptr; }

  Sequence sequence;
  Reservation memory;            // for its continuation
  LoadedModel* model = nullptr;  // while it holds a state
  std::unique_ptr<DiskRead> read;
  std::unique_ptr<LateMask> mask;
  // For a request that needs a batch of its own, while it holds a state.
  std::unique_ptr<Forward> forward;
  Reservation forward_memory;

  uint32_t rank = 0;          // how many of its caller's members are older
  bool is_runnable = false;   // it has the memory for its next step
  bool is_mid_step = false;   // its batch is suspended
  bool awaited_load = false;  // so the model is not unloaded before it has run
  bool is_frugal = false;     // it does without checkpoints and without a draft model
  std::optional<Clock::time_point> blocked_since;  // for want of memory
};

// In the order of arrival.
using Members = std::list<Member>;

}  // namespace egang
