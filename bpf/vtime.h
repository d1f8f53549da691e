/*
 * Virtual time: what a task has run, divided by its weight. Each last-level cache has a clock that
 * follows the tasks that had to queue there, and the machine's clock keeps pace with the fastest.
 */
#pragma once

#include "bpf/state.h"

/* The kernel's weights for nice 0 and for SCHED_IDLE. */
#define NORMAL_WEIGHT 1024
#define IDLE_WEIGHT 3
/* A weight that is divided among a group's members keeps this many more bits. */
#define FINE_BITS 10
#define FINE_NORMAL_WEIGHT (NORMAL_WEIGHT << FINE_BITS)
#define LEAST_FINE_WEIGHT 64

struct clock {
  u64 now;
  u64 on_machine; /* how far it has come, in the machine's time */
} __attribute__((aligned(EGANG_CACHE_LINE)));

PRIVATE struct clock cache_clocks[EGANG_MAX_CPUS];
PRIVATE struct clock machine_clock;

/* How far behind its clock a task may fall. */
static __always_inline u64 credit(void) {
  return 2ULL * config.slice_ns;
}

static __always_inline u64 virtual_ns(u64 ran, u32 fine_weight) {
  return (ran < 1000 * MS ? ran : 1000 * MS) * FINE_NORMAL_WEIGHT / fine_weight;
}

/* The lag that is remembered for a task or a group. It is measured in slices at their own weight,
 * since one turn of a light task takes far more virtual time than a credit. */
static __always_inline u64 most_lag(u32 fine_weight) {
  return at_least(virtual_ns(8ULL * config.slice_ns, fine_weight), credit());
}

static __always_inline u32 nice_weight(const struct task_struct* p) {
  if (p->policy == SCHED_IDLE) {
    return IDLE_WEIGHT;
  }
  /* The kernel's p->scx.weight is too coarse: it is 1 for nice 19 and for SCHED_IDLE alike. */
  u32 level = p->static_prio - 100;
  barrier_var(level);
  return level < EGANG_NICE_LEVELS ? config.nice_weights[level] : NORMAL_WEIGHT;
}

static __always_inline struct clock* clock_of(u32 cache) {
  return &cache_clocks[config.caches == 1 ? 0 : cpu_index((s32)cache)];
}

static __always_inline u64 machine_time(void) {
  return config.caches == 1 ? clock_of(0)->now : machine_clock.now;
}

static __always_inline u64 from_machine_time(u64 vtime, u32 cache) {
  return config.caches == 1 ? vtime : vtime - machine_clock.now + clock_of(cache)->now;
}

static __always_inline void advance_clock(u32 cache, u64 to) {
  struct clock* clock = clock_of(cache);
  if (config.caches > 1) {
    clock->on_machine = at_least(clock->on_machine, machine_clock.now - credit()) + to - clock->now;
    machine_clock.now = at_least(machine_clock.now, clock->on_machine);
  }
  clock->now = to;
}
