#pragma once

#include <map>
#include <memory>
#include <set>
#include <vector>

#include "daemon/serving/member.hpp"
#include "daemon/serving/models/model_registry.hpp"
#include "daemon/serving/turn_job.hpp"
#include "engine/gang/gang.hpp"

namespace egang {

// Forms batches, and gives each its turns on the gang. A batch has the runnable members of one
// model, or one member that needs a batch of its own. Each caller gets an equal share of the time,
// which its batches divide. Only the batch scheduler's thread uses it.
class BatchTurns {
 public:
  struct Hooks {
    const std::atomic<Clock::time_point>& turn_end;
    std::function<void(Clock::time_point)> end_turn_at;
    std::function<void()> on_watch;  // as in JobOptions
  };

  BatchTurns(Gang& gang, ModelRegistry& registry, bool speculates, Hooks hooks)
      : gang_(gang), registry_(registry), speculates_(speculates), hooks_(std::move(hooks)) {}

  // Runs one turn. Returns false if no member can run.
  bool run_one(Members& members);

 private:
  struct Batch {
    std::vector<Member*> members;
    std::unique_ptr<TurnJob> job;  // while it is suspended
    double served = 0;             // in seconds, divided by its share
  };

  void form_batches(Members& members);
  double share_of(const Batch& batch) const;
  void publish_prefill(const Members& members);
  std::unique_ptr<TurnJob> job_for(const Batch& batch) const;
  void run(Batch& batch);

  Gang& gang_;
  ModelRegistry& registry_;
  bool speculates_;
  Hooks hooks_;
  std::map<const void*, Batch> batches_;  // by model, or by its one member
  std::set<ModelId> prefilling_;
  double least_served_ = 0;
};

}  // namespace egang
