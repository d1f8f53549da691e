#pragma once

#include <list>
#include <memory>

#include "daemon/serving/cache/disk_cache.hpp"
#include "daemon/serving/encoding.hpp"
#include "daemon/serving/late_mask.hpp"
#include "daemon/serving/models/loaded_model.hpp"
#include "daemon/serving/pictures/seeing.hpp"
#include "daemon/serving/sequence.hpp"

namespace egang {

// A generation that has left the queue. It runs while it has a state; before that, and while it is
// paused, it waits for its model, for memory or for a prefix. An encoding's state is its model.
struct Member {
  Member(Generation& generation, DraftSources sources) {
    if (generation.request().encoding() != nullptr) {
      encoding = std::make_unique<Encoding>(generation);
      work = encoding.get();
    } else {
      sequence = std::make_unique<Sequence>(generation, std::move(sources));
      work = sequence.get();
    }
  }

  Generation& generation() const { return work->generation(); }
  const Request& request() const { return generation().request(); }
  const ModelInfo& info() const { return *generation().model(); }
  bool holds_state() const {
    return sequence ? sequence->state() != nullptr || read != nullptr : model != nullptr;
  }
  // An input that is longer than the model's shared pack holds needs a pack of its own.
  bool needs_own_batch() const {
    return request().gang.needs_own_batch() ||
           (encoding && encoding->task().longest > info().footprint().pack_capacity);
  }

  // It is one of these two.
  std::unique_ptr<Sequence> sequence;
  std::unique_ptr<Encoding> encoding;
  Work* work;
  Reservation memory;            // for its continuation
  LoadedModel* model = nullptr;  // while it holds a state
  std::unique_ptr<DiskRead> read;
  std::unique_ptr<LateMask> mask;
  std::unique_ptr<Seeing> seeing;  // while it has one, that runs in place of its sequence
  // For a request that needs a batch of its own, while it holds a state.
  std::unique_ptr<Forward> forward;
  std::unique_ptr<EncoderForward> pack;
  Reservation forward_memory;

  uint32_t rank = 0;          // how many of its caller's members are older
  bool is_runnable = false;   // it has the memory for its next step
  bool is_mid_step = false;   // its batch is suspended
  bool awaited_load = false;  // so the model is not unloaded before it has run
  bool wants_tower = false;
  bool is_frugal = false;  // it does without checkpoints and without a draft model
  std::optional<Clock::time_point> blocked_since;  // for want of memory
};

// In the order of arrival.
using Members = std::list<Member>;

}  // namespace egang
