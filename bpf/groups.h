/*
 * cgroups: cpu.weight, cpu.idle and the budget of cpu.max.
 *
 * The tree is flattened, so that all tasks can wait in the same queues. A group's weight is divided
 * among those of its children that want to run, level by level. Take two groups under the root:
 *
 *     A, weight 100: two tasks          each counts as 100 * 1/2        = 50
 *     B, weight 300: C, weight 100      its one task as 300 * 100/300   = 100
 *                    D, weight 200      each of its four as 200 * 1/4   = 50
 *
 * That alone would let a group take more through tasks that take turns, or that exit before they
 * have paid. So each group has a virtual time too, which all its tasks advance, and a task that
 * wakes or is new may not start far behind it. A task that stays runnable pays for its own turns.
 * The group's floor would only erase the lag by which it goes before its lighter neighbours.
 *
 * A switch reads only the task's own group. A survey walks down from the root and leaves there all
 * that depends on the ancestors, after BOOKING_NS of a task's time and otherwise once in a tick.
 *
 * Settings are read from the kernel's task_group, because its callbacks tell of cpu.max only from
 * 6.17 and of cpu.idle only from 6.19. So a group needs no setting up and no removal either.
 */
#pragma once

#include "bpf/vtime.h"

/* A group past either limit counts as part of its nearest ancestor within them. */
#define MAX_GROUPS 8192
#define MAX_DEPTH 16

#define ROOT_GROUP 0
#define BOOKING_NS (MS / 2)
#define NO_QUOTA (~0ULL)

struct group {
  u64 serial;
  u64 address; /* of its task_group */
  u32 parent;
  u32 depth;
  u16 path[MAX_DEPTH]; /* from the root's child down to itself */

  /* Its settings, and the tick in which they were read. */
  u64 read_at;
  u64 quota;
  u64 period;
  u64 burst;
  u32 weight;
  bool idle;

  /* What the last survey found for the tasks directly in it. */
  bool background; /* it or an ancestor is idle */
  bool limited;    /* or has a quota */
  bool overdrawn;  /* or owes more than a whole period's worth */
  u32 fine_weight;
  u64 surveyed_at;
  u64 floor; /* the earliest virtual time for a task in its first turn */
  u64 waking_floor;
  u64 throttled_until; /* 0 while they may run */

  s64 active;  /* the weights of its children that want to run */
  s64 counted; /* what it adds to its parent's */
  u64 vtime;
  s64 budget;
  u64 period_end;
} __attribute__((aligned(EGANG_CACHE_LINE)));

/* By the kernel's id. */
struct {
  __uint(type, BPF_MAP_TYPE_ARRAY);
  __uint(max_entries, MAX_GROUPS);
  __type(key, u32);
  __type(value, struct group);
} groups SEC(".maps");

PRIVATE struct {
  bool in_use; /* or the tasks' records matter for another reason */
  /* Until then a queue may hold a task whose group is throttled. */
  u64 throttled_until;
} __attribute__((aligned(EGANG_CACHE_LINE))) all_groups;

static __always_inline struct group* group_at(u32 id) {
  return bpf_map_lookup_elem(&groups, &id);
}

static __always_inline const struct task_group* task_group_at(u64 address) {
  return bpf_core_cast((void*)address, struct task_group);
}

/* Two CPUs may do this at once, and write the same. Its last occupant left `active` at 0. */
static __always_inline void found_group(struct group* group, u32 id, u64 address, u32 parent_id) {
  const struct group* parent = group_at(parent_id);
  if (!parent) {
    return;
  }
  __builtin_memcpy(group->path, parent->path, sizeof(group->path));
  u32 level = parent->depth;
  barrier_var(level);
  group->path[level % MAX_DEPTH] = id;
  group->depth = parent->depth + 1;
  group->parent = parent_id;
  group->address = address;
  group->quota = NO_QUOTA;
  group->weight = NORMAL_WEIGHT;
  group->fine_weight = FINE_NORMAL_WEIGHT;
  group->vtime = machine_time();
  group->read_at = group->surveyed_at = 0;
  __sync_lock_test_and_set(&group->serial, task_group_at(address)->css.serial_nr);
}

__noinline u64 ancestor_address(u64 address, u32 generations) {
  u32 step;
  bpf_for(step, 0, generations) {
    address = (u64)BPF_CORE_READ((const struct task_group*)address, parent);
  }
  return address;
}

/* Sets up a group and its ancestors, as far as they are new, and returns its id. */
__noinline u32 meet_group(u64 address) {
  const u32 depth = task_group_at(address)->css.cgroup->level;
  u32 known = ROOT_GROUP;
  u32 level;
  WRITE_ONCE(all_groups.in_use, true);
  bpf_for(level, 0, depth < MAX_DEPTH ? depth : MAX_DEPTH) {
    const u64 ancestor = ancestor_address(address, depth - 1 - level);
    const u32 id = task_group_at(ancestor)->css.id;
    struct group* group = group_at(id);
    if (!group) {
      break;
    }
    if (group->serial != task_group_at(ancestor)->css.serial_nr) {
      found_group(group, id, ancestor, known);
    }
    known = id;
  }
  return known;
}

static __always_inline bool is_in_a_group(const struct task_struct* p) {
  return bpf_core_field_exists(p->sched_task_group) && p->sched_task_group->css.id > 1;
}

static __always_inline u32 group_id_of(const struct task_struct* p) {
  if (!is_in_a_group(p)) {
    return ROOT_GROUP;
  }
  const u32 id = p->sched_task_group->css.id;
  const struct group* group = group_at(id);
  if (group && group->serial == p->sched_task_group->css.serial_nr) {
    return id;
  }
  return meet_group((u64)BPF_CORE_READ(p, sched_task_group));
}

/*
 * Brings what a group adds to its parent up to date, and so on upwards. Whatever races, a parent's
 * sum is that of its children's `counted`, and the next survey corrects one that is out of date.
 */
__noinline int settle(u32 id) {
  bpf_repeat(2 * MAX_DEPTH) {
    struct group* group = group_at(id);
    if (!group || group->parent == ROOT_GROUP) {
      break;
    }
    struct group* parent = group_at(group->parent);
    const bool may_run = group->quota == NO_QUOTA || group->budget > 0;
    const bool active = READ_ONCE(group->active) > 0;
    const s64 weight = active && may_run ? group->weight : 0;
    if (!parent || weight == READ_ONCE(group->counted)) {
      break;
    }
    __sync_fetch_and_add(&parent->active,
                         weight - __sync_lock_test_and_set(&group->counted, weight));
    if (active == (READ_ONCE(group->active) > 0)) {
      id = group->parent;
    }
  }
  return 0;
}

static __always_inline void add_active(u32 id, s64 weight) {
  struct group* group = id == ROOT_GROUP ? NULL : group_at(id);
  if (group) {
    const s64 before = __sync_fetch_and_add(&group->active, weight);
    if (group->parent != ROOT_GROUP && (before == 0 || before + weight == 0)) {
      settle(id);
    }
  }
}

static __always_inline void read_settings(struct group* group, u64 now) {
  const struct task_group* source = task_group_at(group->address);
  u64 weight = NORMAL_WEIGHT;
  u64 quota = NO_QUOTA;
  u64 period = 0;
  if (bpf_core_field_exists(source->scx.weight)) {
    weight = (u64)source->scx.weight * NORMAL_WEIGHT / 100;
  } else if (bpf_core_field_exists(source->shares)) {
    weight = source->shares >> 10;
  }
  if (bpf_core_field_exists(source->scx.bw_quota_us)) {
    quota = source->scx.bw_quota_us == NO_QUOTA ? NO_QUOTA : source->scx.bw_quota_us * 1000;
    period = source->scx.bw_period_us * 1000;
    group->burst = source->scx.bw_burst_us * 1000;
  } else if (bpf_core_field_exists(source->cfs_bandwidth.quota)) {
    quota = source->cfs_bandwidth.quota;
    period = source->cfs_bandwidth.period;
    group->burst = source->cfs_bandwidth.burst;
  }
  group->idle = bpf_core_field_exists(source->idle) && source->idle > 0;
  group->weight = group->idle || weight < IDLE_WEIGHT ? IDLE_WEIGHT : weight;
  if (quota != group->quota || period != group->period) {
    /* As under EEVDF, a new limit starts a new period. */
    group->budget = (s64)quota;
    group->period_end = now + period;
    group->period = period;
    group->quota = quota;
  }
}

struct survey {
  /* What to book. */
  u64 now;
  u64 ran;
  u64 ran_with_rivals;
  u64 round; /* the virtual time of one slice of the task that ran, or 0 */

  /* Of the groups visited so far. */
  u64 fine_weight; /* the last one's; 0 at the root */
  s64 active;
  u64 floor;
  u64 waking_floor;
  u64 throttled_until;
  bool background;
  bool limited;
  bool overdrawn;
};

/* What overshoots a budget, since turns end at a tick, is paid from the next ones. */
static __always_inline void book_budget(struct group* group, struct survey* survey) {
  const u64 quota = group->quota;
  const u64 period = group->period;
  const u64 end = READ_ONCE(group->period_end);
  if (quota == NO_QUOTA || quota == 0 || period == 0) {
    return;
  }
  survey->limited = true;
  if (!is_before(survey->now, end)) {
    const u64 periods = (survey->now - end) / period + 1;
    if (__sync_val_compare_and_swap(&group->period_end, end, end + periods * period) == end) {
      const u64 room = quota + group->burst - group->budget;
      if ((s64)room > 0) {
        __sync_fetch_and_add(&group->budget, periods > room / quota ? room : periods * quota);
      }
    }
  }
  const s64 left = __sync_fetch_and_add(&group->budget, -(s64)survey->ran) - (s64)survey->ran;
  if (left <= 0) {
    const u64 until = READ_ONCE(group->period_end) + (u64)-left / quota * period;
    survey->throttled_until = at_least(survey->throttled_until ?: until, until);
    survey->overdrawn |= (u64)-left > quota + (u64)config.tick_ns * config.online_cpus;
  }
}

static __always_inline void book_vtime(struct group* group, struct survey* survey) {
  const u32 weight = survey->fine_weight;
  const u64 clock = machine_time();
  /* Two slices of the group's own time, for a light one. */
  const u64 margin = weight < FINE_NORMAL_WEIGHT ? virtual_ns(credit(), weight) : credit();
  u64 vtime = at_least(group->vtime, clock - most_lag(weight));
  if (survey->round) {
    /* A group that runs only because no task may starve must not pile up a debt without end. */
    vtime = at_most(vtime, clock + 4 * margin + 2 * survey->round);
    vtime += virtual_ns(survey->ran_with_rivals, weight);
    __sync_fetch_and_add(&group->vtime, vtime - READ_ONCE(group->vtime));
  }
  survey->floor = at_least(survey->floor, vtime - margin);
  survey->waking_floor = at_least(survey->waking_floor, vtime - 2 * margin - credit());
}

__noinline int visit_group(struct survey* survey, u32 id) {
  struct group* group = group_at(id);
  if (!survey || !group) {
    return 0;
  }
  const u64 tick = bpf_jiffies64();
  if (group->read_at != tick) {
    group->read_at = tick;
    read_settings(group, survey->now);
  }
  const u64 weight = group->weight;
  if (group->parent == ROOT_GROUP) {
    survey->fine_weight = weight << FINE_BITS;
  } else if (survey->active + (group->counted ? 0 : (s64)weight) > (s64)weight) {
    survey->fine_weight =
        survey->fine_weight * weight / (survey->active + (group->counted ? 0 : weight));
  }
  if (survey->fine_weight < LEAST_FINE_WEIGHT) {
    survey->fine_weight = LEAST_FINE_WEIGHT;
  }
  survey->active = group->active;
  survey->background |= group->idle;
  book_budget(group, survey);
  book_vtime(group, survey);
  if (group->parent != ROOT_GROUP) {
    settle(id);
  }
  return 0;
}

/* Charges a group and its ancestors for a task's time, and notes what follows for its tasks. */
__noinline int survey_group(u32 id, u64 ran, u64 ran_with_rivals, u64 round) {
  struct group* group = group_at(id);
  const u64 far_behind = machine_time() - 4 * credit();
  struct survey survey = {.now = bpf_ktime_get_ns(),
                          .ran = ran,
                          .ran_with_rivals = ran_with_rivals,
                          .round = round,
                          .floor = far_behind,
                          .waking_floor = far_behind};
  if (!group) {
    return 0;
  }
  for (u32 level = 0; level < MAX_DEPTH && level < group->depth; level++) {
    visit_group(&survey, group->path[level]);
  }
  group->fine_weight = survey.fine_weight;
  group->floor = survey.floor;
  group->waking_floor = survey.waking_floor;
  group->throttled_until = survey.throttled_until;
  group->background = survey.background;
  group->limited = survey.limited;
  group->overdrawn = survey.overdrawn;
  group->surveyed_at = bpf_jiffies64();
  if (survey.throttled_until && is_before(all_groups.throttled_until, survey.throttled_until)) {
    all_groups.throttled_until = survey.throttled_until;
  }
  return 0;
}

/* The group as surveyed within this tick, or NULL for the root. */
static __always_inline struct group* surveyed_group(u32 id) {
  struct group* group = id == ROOT_GROUP ? NULL : group_at(id);
  if (group && group->surveyed_at != bpf_jiffies64()) {
    survey_group(id, 0, 0, 0);
  }
  return group;
}
