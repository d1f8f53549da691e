#pragma once

#include "daemon/serving/member.hpp"

namespace egang {

// Where a member's state comes from, and where it goes: the prefix cache, a running member with the
// same prefix, or the disk. Only the batch scheduler's thread uses it.
class StateSource {
 public:
  struct Plan {
    PrefixMatch match{};
    bool is_cached = false;    // the match is the cache's, and not a member's
    uint32_t from_disk = 0;    // tokens, if the disk has clearly more than the match
    Member* leader = nullptr;  // another is about to compute more of the prefix, so it should wait
    uint32_t led_until = 0;
    uint64_t bytes = 0;  // that it needs to compute all its tokens
  };

  // With no `cache_bytes`, the cache may have half of the budget. The disk may be null.
  StateSource(MemoryLimit& limit, std::optional<uint64_t> cache_bytes, DiskCache* disk)
      : limit_(limit), cache_bytes_(cache_bytes), disk_(disk) {}

  PrefixCache& cache() { return cache_; }
  const PrefixCache& cache() const { return cache_; }

  // What the member has yet to reserve beside its state.
  static uint64_t extra_bytes(const Member& member);
  Plan plan(const Member& member, LoadedModel& model, Members& members);
  // Gives the member a state, or a DiskRead. `spare` is what the budget has beyond the plan, for
  // checkpoints and a draft model. Returns false if there was no room after all.
  bool carry_out(const Plan& plan, Member& member, LoadedModel& model, uint64_t spare);
  // Once the member's DiskRead is done.
  void finish_read(Member& member, uint64_t spare);
  // An encoding needs only its model and its extra bytes.
  void attach_encoding(Member& member, LoadedModel& model);

  // Gives a member that has a state the tiles that its tower has finished, and those in the cache.
  // Throws as Seeing::hand_over() does.
  void supply_pictures(Member& member);

  // Takes the state of a member that has ended.
  void retire(Member& member);
  // Frees its state, which it will compute again.
  static void pause(Member& member);

 private:
  uint64_t cache_limit() const { return cache_bytes_.value_or(limit_.ceiling() / 2); }
  std::optional<Prefix> take_or_fork(const PrefixQuery& query, const PrefixMatch& match,
                                     bool is_cached, uint32_t capacity);
  void attach(Member& member, Prefix prefix, uint32_t common, uint64_t spare);
  void mark_checkpoints(const Member& member, const Prefix& prefix, uint32_t common,
                        uint64_t& spare) const;
  void add_drafter(Member& member, uint64_t spare);

  MemoryLimit& limit_;
  std::optional<uint64_t> cache_bytes_;
  DiskCache* disk_;
  PrefixCache cache_;
};

}  // namespace egang
