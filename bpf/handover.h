/*
 * A task that gives up its CPU is in no queue until that CPU has switched to the next. Timer ticks
 * are aligned, so other CPUs tend to choose in just that moment, tick after tick. They would run a
 * light task long before its turn. So a CPU says which virtual time is on its way to the queue.
 */
#pragma once

#include "bpf/vtime.h"

/* The latest handover in a cache. It is a hint, and a lost write costs one turn. */
struct handover {
  u64 vtime;
  u64 expires; /* 0 once the task has queued */
  s32 cpu;
} __attribute__((aligned(EGANG_CACHE_LINE)));

PRIVATE struct handover handovers[EGANG_MAX_CPUS];

static __always_inline struct handover* handover_near(s32 cpu) {
  return &handovers[cpu_index((s32)cache_of(cpu))];
}

static __always_inline bool is_under_way(const struct handover* handover, u64 now) {
  const u64 expires = READ_ONCE(handover->expires);
  return expires && is_before(now, expires);
}

/* Of two at once, the earlier task's is kept. */
static __always_inline void begin_handover(s32 cpu, u64 vtime, u64 now) {
  struct handover* handover = handover_near(cpu);
  if (!is_under_way(handover, now) || is_before(vtime, handover->vtime)) {
    handover->vtime = vtime;
    handover->cpu = cpu;
    WRITE_ONCE(handover->expires, now + config.slice_ns / 4);
  }
}

static __always_inline void end_handover(s32 cpu) {
  struct handover* handover = handover_near(cpu);
  if (handover->cpu == cpu) {
    WRITE_ONCE(handover->expires, 0);
  }
}

/* Whether another CPU is about to queue a task that is well before this virtual time. */
static __always_inline bool earlier_task_is_coming(s32 cpu, u64 vtime, u64 now) {
  const struct handover* handover = handover_near(cpu);
  return is_under_way(handover, now) && handover->cpu != cpu &&
         is_before(handover->vtime + credit(), vtime);
}
