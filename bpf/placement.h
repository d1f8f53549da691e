/* Which CPU a tenant should go to. */
#pragma once

#include "bpf/loan.h"

/* A real-time task that holds a CPU for longer than this is not about to give it back. */
#define HOG_NS (20 * MS)

static __always_inline bool is_lent(s32 cpu) {
  return role_of(cpu) != EGANG_RESERVED && has_seat(cpu);
}

/* A lent core whose worker sleeps is open to tenants like any other. */
static __always_inline bool is_held(s32 cpu) {
  return READ_ONCE(state_of(cpu)->worker_awake) && is_lent(cpu);
}

static __always_inline bool is_hogged(s32 cpu) {
  const struct cpu_state* state = state_of(cpu);
  return READ_ONCE(state->awake) && !READ_ONCE(state->weight) &&
         is_before(READ_ONCE(state->charged_until) + HOG_NS, bpf_ktime_get_ns());
}

__noinline int is_open(s32 cpu) {
  const enum egang_role role = role_of(cpu);
  return role != EGANG_OFFLINE && role != EGANG_STATIC && !is_held(cpu) && !is_hogged(cpu);
}

/* An open CPU that the task may use, `near` or the next after it, or -1. */
static __always_inline s32 find_open_cpu(const struct task_struct* p, s32 near) {
  u32 step;
  if (may_run_on(p, near) && is_open(near)) {
    return near;
  }
  bpf_for(step, 1, config.cpus) {
    const s32 cpu = (s32)((near + step) % config.cpus);
    if (may_run_on(p, cpu) && is_open(cpu)) {
      return cpu;
    }
  }
  return -1;
}

/* For a task with no open CPU: the held or static one that is to serve it, or -1. */
static __always_inline s32 find_host_cpu(const struct task_struct* p, s32 near) {
  u32 step;
  bpf_for(step, 0, config.cpus) {
    const s32 cpu = (s32)((near + step) % config.cpus);
    if (may_run_on(p, cpu) && role_of(cpu) != EGANG_OFFLINE && !is_hogged(cpu)) {
      return cpu;
    }
  }
  return -1;
}

/* A reserved CPU on which only a helper runs, or -1. It is as good as idle. */
static __always_inline s32 find_helped_cpu(const struct task_struct* p) {
  u32 slot;
  if (!loan_owner()) {
    return -1;
  }
  bpf_for(slot, 0, EGANG_MAX_SLOTS) {
    const s32 cpu = loan.seats[cpu_index((s32)slot) % EGANG_MAX_SLOTS];
    if ((u32)cpu < config.cpus && role_of(cpu) == EGANG_RESERVED && state_of(cpu)->seated &&
        !state_of(cpu)->recall_deadline && may_run_on(p, cpu)) {
      return cpu;
    }
  }
  return -1;
}

static __always_inline s32 claim_idle_in_cache(const struct task_struct* p, s32 near,
                                               const struct cpumask* idle) {
  s32 cpu = near;
  bpf_repeat(EGANG_MAX_CPUS) {
    if (bpf_cpumask_test_cpu(cpu, idle) && may_run_on(p, cpu) && role_of(cpu) != EGANG_STATIC &&
        scx_bpf_test_and_clear_cpu_idle(cpu)) {
      return cpu;
    }
    cpu = config.cpu[cpu_index(cpu)].next_in_cache;
    if (cpu == near) {
      break;
    }
  }
  return -1;
}

/* A static CPU that is claimed here stays claimed until it next wakes, so it is seldom met. */
static __always_inline s32 claim_idle_anywhere(const struct task_struct* p, u64 flags) {
  bpf_repeat(config.static_cpus + 1) {
    const s32 cpu = scx_bpf_pick_idle_cpu(p->cpus_ptr, flags);
    if (cpu < 0 || role_of(cpu) != EGANG_STATIC) {
      return cpu;
    }
  }
  return -1;
}

/* Claims an idle CPU, or returns less than 0: a whole core before a sibling, and `near`'s cache
 * before another. */
static __always_inline s32 claim_idle_cpu(const struct task_struct* p, s32 near) {
  s32 cpu = -1;
  const struct cpumask* idle = scx_bpf_get_idle_cpumask();
  if (!bpf_cpumask_empty(idle)) {
    if (config.smt) {
      const struct cpumask* cores = scx_bpf_get_idle_smtmask();
      cpu = claim_idle_in_cache(p, near, cores);
      scx_bpf_put_idle_cpumask(cores);
      if (cpu < 0 && config.caches > 1) {
        cpu = claim_idle_anywhere(p, KERNEL_ENUM(scx_pick_idle_cpu_flags, SCX_PICK_IDLE_CORE));
      }
    }
    if (cpu < 0) {
      cpu = claim_idle_in_cache(p, near, idle);
    }
    if (cpu < 0) {
      cpu = claim_idle_anywhere(p, 0);
    }
  }
  scx_bpf_put_idle_cpumask(idle);
  return cpu;
}
