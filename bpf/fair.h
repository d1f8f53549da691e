/*
 * Weighted virtual time. A task's time advances by what it runs, divided by its weight, and the
 * earliest task runs next. One clock for the machine follows the tasks that had to queue. Whenever
 * a task starts, its time is drawn to within one credit behind that clock, so that neither sleeping
 * nor running on an otherwise idle CPU counts for long.
 */
#pragma once

#include "bpf/state.h"

#define PROTECTION_NS (3 * MS / 2)
/* With this many tasks waiting for each CPU, switching less is worth a looser order. */
#define CROWD 4
#define WARM_LOOKAHEAD 6

PRIVATE struct {
  u64 now;
} __attribute__((aligned(EGANG_CACHE_LINE))) vclock;

static __always_inline u64 credit(void) {
  return 2ULL * config.slice_ns;
}

static __always_inline u64 at_least(u64 vtime, u64 floor) {
  return is_before(vtime, floor) ? floor : vtime;
}

/* A sleeper gets twice the credit of a task that ran all along, and so goes ahead of it. */
static __always_inline u64 queue_key(const struct task_struct* p, bool waking) {
  const u64 key = at_least(p->scx.dsq_vtime, vclock.now - (waking ? 2 * credit() : credit()));
  /* The whole kernel waits for a preempted RCU reader, so a low weight must not keep it out. */
  if (bpf_core_field_exists(p->rcu_blocked_node) && p->rcu_blocked_node &&
      is_before(vclock.now + credit(), key)) {
    return vclock.now + credit();
  }
  return key;
}

static __always_inline void start_turn(struct cpu_state* state, struct task_struct* p, u64 now) {
  u64 vtime = at_least(p->scx.dsq_vtime, vclock.now - 2 * credit());
  /* In steps, since every CPU reads the clock's cache line. */
  if (is_before(vclock.now + config.slice_ns / 4, vtime)) {
    if (!state->contended) {
      vtime = state->alone ? vclock.now : vtime;
    } else if ((u32)p->nr_cpus_allowed >= config.online_cpus) {
      vclock.now = vtime;
    } else {
      /* A light task in a corner of its own must not drag the clock away from all the others. */
      const u64 limit = vclock.now + config.slice_ns;
      vclock.now = is_before(vtime, limit) ? vtime : limit;
    }
  }
  state->vtime = vtime;
  state->weight = p->scx.weight;
  state->charged_until = now;
  state->contended = false;
  state->alone = false;
  state->preempting = false;
  state->yielded = false;
}

static __always_inline void keep_running(struct task_struct* p, struct cpu_state* state, u64 now) {
  set_vtime(p, state->vtime);
  set_slice(p, config.slice_ns);
  start_turn(state, p, now);
}

static __always_inline u64 running_vtime(const struct cpu_state* state, u64 now) {
  const u32 weight = state->weight;
  const s64 ran = (s64)(now - state->charged_until);
  return state->vtime + (weight && ran > 0 ? (u64)ran * 100 / weight : 0);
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

/* By how much turns are longer: 2 in a crowd, 4 in one of twice that size, and otherwise 1. */
static __always_inline u32 stretch_of(u64 queue) {
  const s32 crowd = (s32)(CROWD * config.online_cpus / config.caches);
  const s32 waiting = scx_bpf_dsq_nr_queued(queue);
  if (waiting < crowd) {
    return 1;
  }
  return waiting < 2 * crowd ? 2 : 4;
}

/*
 * Runs the queue's first task, unless in a crowd one just behind it was last on this CPU. That one
 * still has its cache here, and the kernel need not lock another CPU's run queue to fetch it.
 */
__noinline int run_first_or_warm(u64 queue, s32 cpu) {
  struct task_struct* p;
  u64 latest = 0;
  u32 seen = 0;
  if (stretch_of(queue) == 1 || !may_move_tasks(cpu)) {
    return dsq_run_first(queue);
  }
  FOR_EACH_QUEUED(p, cursor, queue) {
    if (seen == 0) {
      latest = p->scx.dsq_vtime + config.slice_ns;
    }
    if (is_before(latest, p->scx.dsq_vtime) || ++seen > WARM_LOOKAHEAD) {
      break;
    }
    if (scx_bpf_task_cpu(p) == cpu && may_run_on(p, cpu) && dsq_move(&cursor, p, local_queue())) {
      return true;
    }
  }
  return dsq_run_first(queue);
}

struct candidate {
  bool found;
  u64 queue;
  u64 vtime;
};

/* Makes the queue the candidate if its first task for this CPU is earlier by more than `margin`. */
__noinline int consider(struct candidate* best, u64 queue, s32 cpu, u64 margin) {
  struct task_struct* p;
  if (!best || scx_bpf_dsq_nr_queued(queue) <= 0) {
    return 0;
  }
  FOR_EACH_QUEUED(p, cursor, queue) {
    if (!may_run_on(p, cpu)) {
      continue;
    }
    if (!best->found || is_before(p->scx.dsq_vtime + margin, best->vtime)) {
      best->found = true;
      best->queue = queue;
      best->vtime = p->scx.dsq_vtime;
    }
    break;
  }
  return 0;
}

/* The tenant that this CPU should run next. Another cache's must be earlier by a whole credit. */
__noinline int find_tenant(struct candidate* best, s32 cpu) {
  struct cpu_state* state = state_of(cpu);
  u32 turn;
  if (!best) {
    return 0;
  }
  consider(best, pinned_queue(cpu), cpu, 0);
  if (role_of(cpu) == EGANG_STATIC) {
    return 0;
  }
  consider(best, shared_queue(cache_of(cpu)), cpu, 0);
  if (config.caches > 1) {
    /* A CPU with work looks at one other cache each time, and one without looks at all. */
    bpf_for(turn, 0, config.caches) {
      state->remote_cache = (state->remote_cache + 1) % config.caches;
      consider(best, shared_queue(state->remote_cache), cpu, credit());
      if (best->found) {
        break;
      }
    }
  }
  return 0;
}
