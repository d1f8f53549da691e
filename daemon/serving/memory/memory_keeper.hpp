#pragma once

#include <vector>

#include "daemon/serving/member.hpp"
#include "daemon/serving/models/model_registry.hpp"
#include "daemon/serving/state_source.hpp"

namespace egang {

// Decides who gets memory, and who gives it up. Only the batch scheduler's thread uses it.
//
// Members are served in order of priority: each caller's oldest first, then each one's second, and
// so on. When memory is short, it drops cached prefixes, then unloads idle towers and models, and
// then pauses the member that comes last. If nobody can run even so, the first member gets all that
// there is.
class MemoryKeeper {
 public:
  struct Parts {
    Members& members;
    ModelRegistry& registry;
    MemoryLimit& limit;
    MemoryWaiters& waiters;
    StateSource& states;
    DiskCache* disk;
  };

  explicit MemoryKeeper(Parts parts) : parts_(parts) {}

  // Before each turn. It gives back what is due, begins loads, gives members their states, and
  // marks those that can run.
  void provide();

  // Whether provide() should be called before the turn is over.
  bool has_work() const;
  // Whether there is an idle model that it could give back, or so many bytes of cache.
  bool holds_spare_memory(uint64_t least_cached) const;

 private:
  using Demand = ResidentModel::Demand;

  // How far one member, or nobody in particular, may go to get memory.
  struct Claimant {
    const Member* member = nullptr;
    Demand unloads = Demand::kIdle;
    std::function<bool(const Member&)> may_pause{};
    const SequenceState* spared = nullptr;
  };

  void sort_members();
  bool comes_before(const Member* left, const Member* right) const;
  uint64_t promised() const;
  uint64_t room() const;

  void give_back();
  bool free_something(const Claimant& claimant);
  std::vector<ResidentModel> residents(const Member* asker, bool expired = false) const;
  // A loaded model whose tower nobody needs, or null.
  LoadedModel* with_idle_tower() const;
  void unload(ModelId id, std::string_view reason);

  void end_failed_loads();
  bool let_grow(Member& member, const Claimant& claimant);
  bool let_see(Member& member, const Claimant& claimant);
  bool make_room(uint64_t bytes, const Claimant& claimant);
  bool let_in(Member& member, Claimant claimant);
  bool begin_load(Member& member, const Claimant& claimant);
  void serve(Member& member, const Claimant& claimant);
  bool is_anything_moving() const;
  void break_deadlock();

  Parts parts_;
  std::vector<Member*> order_;
  // While one member overdraws the budget, no other gets anything.
  const Generation* overdrawing_ = nullptr;
  std::optional<Clock::time_point> deadlocked_since_;
  Clock::time_point last_relief_{};
};

}  // namespace egang
