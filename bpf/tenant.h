/* What is kept about a task. A machine with one cache and no cgroups needs it only for a light
 * task, at a fork, at an exit, and for an RCU reader. */
#pragma once

#include "bpf/groups.h"

struct tenant {
  u32 counted_in; /* the group to whose active weight it adds */
  u32 counted;
  u32 fine_weight; /* when it last queued */
  u32 cache;       /* whose clock its virtual time follows */
  u64 unbooked;    /* time that its groups have not been charged yet */
  /* It has outlasted a turn since it woke or was made, and `lag` is what it is owed (fair.h). */
  bool busy;
  u64 lag;
  /* It has been throttled since it last ran. Its key is a time of day in that queue, so its place
   * among the others is kept here. */
  bool throttled;
  bool passing; /* it is at the front only to show itself, and its place is kept here too */
  s64 ahead_of_clock;
  u64 deferred_lead; /* what its key left out, since it was preempted as an RCU reader */
  /* For its children (heirs.h). */
  bool has_bequest;
  u64 bequest; /* in the machine's time */
  u64 runtime_at_fork;
};

struct {
  __uint(type, BPF_MAP_TYPE_TASK_STORAGE);
  __uint(map_flags, BPF_F_NO_PREALLOC);
  __type(key, int);
  __type(value, struct tenant);
} tenants SEC(".maps");

/* A task with its record and its group, either of which may be NULL. */
struct member {
  struct tenant* tenant;
  struct group* group;
  u32 group_id;
};

static __always_inline struct tenant* tenant_of(struct task_struct* p) {
  if (config.caches == 1 && !all_groups.in_use && !is_in_a_group(p) &&
      nice_weight(p) >= NORMAL_WEIGHT) {
    return NULL;
  }
  return bpf_task_storage_get(&tenants, p, NULL, 0);
}

static __always_inline struct member member_of(struct task_struct* p) {
  struct member member = {.tenant = tenant_of(p)};
  if (member.tenant) {
    member.group_id = group_id_of(p);
    member.group = surveyed_group(member.group_id);
  }
  return member;
}

/* Only under the task's run-queue lock. */
__noinline int recount(struct tenant* tenant, u32 group_id, u32 weight) {
  if (tenant) {
    add_active(group_id, weight);
    add_active(tenant->counted_in, -(s64)tenant->counted);
    tenant->counted_in = group_id;
    tenant->counted = weight;
  }
  return 0;
}

/* A task counts from when it has to queue, or outlasts a slice, until it sleeps. So one that finds
 * an idle CPU for a moment writes nothing that other CPUs share. */
static __always_inline void count_in(const struct member* member, const struct task_struct* p) {
  struct tenant* tenant = member->tenant;
  if (tenant && (tenant->counted_in != member->group_id ||
                 (member->group && tenant->counted != nice_weight(p)))) {
    recount(tenant, member->group_id, nice_weight(p));
  }
}

static __always_inline void count_out(struct tenant* tenant) {
  if (tenant && tenant->counted_in != ROOT_GROUP) {
    recount(tenant, ROOT_GROUP, 0);
  }
}

/* Its weight against every other task of the machine. */
static __always_inline u32 fine_weight_of(const struct member* member,
                                          const struct task_struct* p) {
  const u64 weight = nice_weight(p);
  const struct group* group = member->group;
  if (!group || !member->tenant) {
    return weight << FINE_BITS;
  }
  const s64 active =
      group->active + (member->tenant->counted_in == member->group_id ? 0 : (s64)weight);
  const u64 part = active > (s64)weight ? group->fine_weight * weight / active : group->fine_weight;
  return part > LEAST_FINE_WEIGHT ? part : LEAST_FINE_WEIGHT;
}

/* Its virtual time by this cache's clock. Not for a task in the throttled queue. */
static __always_inline u64 vtime_in(u32 cache, const struct task_struct* p,
                                    const struct tenant* tenant) {
  if (config.caches > 1 && tenant && tenant->cache != cache) {
    return p->scx.dsq_vtime - clock_of(tenant->cache)->now + clock_of(cache)->now;
  }
  return p->scx.dsq_vtime;
}

static __always_inline void note_cache(struct tenant* tenant, u32 cache) {
  if (config.caches > 1 && tenant) {
    tenant->cache = cache;
  }
}

/*
 * Whether the task is bound to its CPU for the moment. Some kernels disable migration around each
 * of our callbacks, which must not count: the least that the current task has ever shown is theirs.
 */
PRIVATE bool callbacks_leave_migration_on;

static __always_inline bool cannot_migrate(const struct task_struct* p) {
  const u32 depth = p->migration_disabled;
  if (p != bpf_get_current_task_btf()) {
    return depth > 0;
  }
  if (depth == 0 && !callbacks_leave_migration_on) {
    callbacks_leave_migration_on = true;
  }
  return depth > (callbacks_leave_migration_on ? 0 : 1);
}
