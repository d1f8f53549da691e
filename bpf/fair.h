/*
 * Fair turns. The task with the earliest virtual time runs next. Whenever a task starts, its time
 * is drawn to within two credits behind the clock, so that neither sleeping nor running on an
 * otherwise idle CPU counts for long.
 *
 * A busy task falls behind too, whenever another CPU starts a task that is a turn ahead of it. At a
 * twentieth of the normal weight, one turn of 3 ms is 60 ms of virtual time, or ten credits. To
 * erase that would cost the task its share. To leave it in the task's key would put the task ahead
 * of every sleeper. So the key is drawn up, and the difference is kept as the task's lag, which
 * pays for its next turns.
 */
#pragma once

#include "bpf/loan.h"
#include "bpf/tenant.h"

#define PROTECTION_NS (3 * MS / 2)

static __always_inline bool is_preempted_reader(const struct task_struct* p) {
  return bpf_core_field_exists(p->rcu_blocked_node) && p->rcu_blocked_node;
}

/* The whole kernel waits for a preempted RCU reader, so a low weight must not keep it out. It gets
 * its lead back as it starts, or a task that is often in the kernel would never pay. */
static __always_inline u64 defer_lead(struct task_struct* p, u64 key, u64 latest) {
  struct tenant* tenant = bpf_task_storage_get(&tenants, p, NULL, 0);
  if (tenant && is_before(latest, key)) {
    tenant->deferred_lead += key - latest;
  }
  return at_most(key, latest);
}

static __always_inline void restore_lead(struct cpu_state* state, struct task_struct* p) {
  struct tenant* tenant =
      is_preempted_reader(p) ? bpf_task_storage_get(&tenants, p, NULL, 0) : NULL;
  if (tenant) {
    state->vtime += tenant->deferred_lead;
    tenant->deferred_lead = 0;
  }
}

static __always_inline bool is_busy(const struct tenant* tenant) {
  return tenant && tenant->busy;
}

static __always_inline u64 draw_up(struct tenant* tenant, u32 weight, u64 vtime, u64 earliest) {
  if (is_busy(tenant) && is_before(vtime, earliest)) {
    tenant->lag = at_most(tenant->lag + earliest - vtime, most_lag(weight));
  }
  return at_least(vtime, earliest);
}

/* Takes the running task's virtual time back, as far as its lag and a credit allow. */
static __always_inline void repay_lag(struct cpu_state* state, s32 cpu, struct tenant* tenant) {
  const u64 earliest = clock_of(cache_of(cpu))->now - credit();
  if (tenant && tenant->lag && state->weight && is_before(earliest, state->vtime)) {
    /* Its weight may have risen since, and with it the time that this lag would buy. */
    const u64 lag = at_most(tenant->lag, most_lag(state->weight));
    const u64 repaid = at_most(lag, state->vtime - earliest);
    tenant->lag = lag - repaid;
    state->vtime -= repaid;
  }
}

static __always_inline void end_turn(struct tenant* tenant, bool runnable) {
  if (tenant) {
    tenant->busy = runnable;
    tenant->lag = runnable ? tenant->lag : 0;
  }
}

/* A sleeper gets twice the credit of a task that ran all along, and so goes ahead of it. */
static __always_inline u64 queue_key(struct task_struct* p, const struct member* member, u32 cache,
                                     bool waking) {
  const u64 clock = clock_of(cache)->now;
  struct tenant* tenant = member->tenant;
  const struct group* group = member->group;
  const u32 weight = fine_weight_of(member, p);
  u64 key =
      tenant && tenant->throttled ? clock + tenant->ahead_of_clock : vtime_in(cache, p, tenant);
  key = draw_up(tenant, weight, key, clock - (waking ? 2 * credit() : credit()));
  if (tenant) {
    tenant->fine_weight = weight;
    if (group && !tenant->busy) {
      /* A group's busy tasks put its time a round ahead, and a sleeper need not wait that out. */
      const u64 floor =
          waking ? group->waking_floor - virtual_ns(config.slice_ns, weight) : group->floor;
      key = at_least(key, from_machine_time(floor, cache));
    }
  }
  return is_preempted_reader(p) ? defer_lead(p, key, clock + credit()) : key;
}

static __always_inline void start_turn(struct cpu_state* state, s32 cpu, struct task_struct* p,
                                       const struct member* member, u64 now) {
  const u32 cache = cache_of(cpu);
  const u64 clock = clock_of(cache)->now;
  const u32 weight = fine_weight_of(member, p);
  u64 vtime =
      draw_up(member->tenant, weight, vtime_in(cache, p, member->tenant), clock - 2 * credit());
  /* In steps, since every CPU reads the clock's cache line. */
  if (is_before(clock + config.slice_ns / 4, vtime)) {
    if (!state->contended) {
      vtime = state->alone ? clock : vtime;
    } else if ((u32)p->nr_cpus_allowed >= config.online_cpus) {
      advance_clock(cache, vtime);
    } else {
      /* A light task in a corner of its own must not drag the clock away from all the others. */
      advance_clock(cache, at_most(vtime, clock + p->scx.slice + config.tick_ns));
    }
  }
  note_cache(member->tenant, cache);
  state->vtime = vtime;
  state->weight = weight;
  state->group = member->group_id;
  state->charged_until = now;
  state->unrivalled = state->alone && !state->contended;
  state->contended = false;
  state->alone = false;
  state->preempting = false;
  state->yielded = false;
}

__noinline int keep_running(struct task_struct* p __arg_trusted, s32 cpu, u64 now) {
  struct cpu_state* state = state_of(cpu);
  const struct member member = member_of(p);
  if (!state->seated) {
    count_in(&member, p);
  }
  end_turn(member.tenant, true);
  set_vtime(p, state->vtime);
  set_slice(p, config.slice_ns);
  start_turn(state, cpu, p, &member, now);
  return 0;
}

static __always_inline u64 running_vtime(const struct cpu_state* state, u64 now) {
  const u32 weight = state->weight;
  const s64 ran = (s64)(now - state->charged_until);
  return state->vtime + (weight && ran > 0 ? virtual_ns(ran, weight) : 0);
}

/* Time on a seat, or on a CPU that nobody else wanted, counts against quotas but not weights.
 * Returns whether a quota is overdrawn. */
__noinline int charge_groups(s32 cpu, struct tenant* tenant, u64 ran, bool exiting) {
  struct cpu_state* state = state_of(cpu);
  const struct group* group = group_at(state->group);
  if (!tenant || !group || !state->weight) {
    return 0;
  }
  const bool rivalled = !state->seated && !state->unrivalled;
  if (rivalled && !tenant->busy) {
    state->vtime = at_least(state->vtime, from_machine_time(group->floor, cache_of(cpu)));
  }
  tenant->unbooked += ran;
  if (tenant->unbooked >= BOOKING_NS || group->limited || exiting) {
    survey_group(state->group, tenant->unbooked, rivalled ? tenant->unbooked : 0,
                 virtual_ns(config.slice_ns, state->weight));
    tenant->unbooked = 0;
  }
  return group->overdrawn;
}

static __always_inline bool may_preempt(const struct task_struct* p, const struct member* member) {
  return p->policy != SCHED_BATCH && p->policy != SCHED_IDLE &&
         !(member->group && member->group->background);
}

/*
 * Lets a sleeper take the CPU from a task that is well ahead of it, but not twice within
 * PROTECTION_NS, or longer in a crowd. Otherwise a producer and its consumer would trade the CPU
 * for every message.
 */
static __always_inline void preempt_for(s32 cpu, u64 key, u32 stretch) {
  struct cpu_state* state = state_of(cpu);
  if (!state->weight || state->preempting) {
    return;
  }
  const u64 now = bpf_ktime_get_ns();
  if (is_before(now, state->protected_until) ||
      !is_before(key + credit(), running_vtime(state, now))) {
    return;
  }
  state->preempting = true;
  state->protected_until = now + (stretch > 1 ? 2 * PROTECTION_NS * stretch : PROTECTION_NS);
  count(EGANG_COUNT_PREEMPTIONS, 1);
  preempt(cpu);
}
