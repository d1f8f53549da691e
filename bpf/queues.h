/*
 * The queues of tenants, and the choice among them. Tasks share a queue only if they have the same
 * affinity, so a CPU never has to search one: it reads the head of each that is meant for it.
 */
#pragma once

#include "bpf/vtime.h"

/* With this many tasks waiting for each CPU, switching less is worth a looser order. */
#define CROWD 4
#define WARM_LOOKAHEAD 6
/* A queued task may have become unable to move. This many such tasks are passed over. */
#define STRAYS 4

/* A claim holds a hash of the affinity and, in these low bits, the second of its last use. */
#define STAMP_MASK 0xffffffULL
#define UNUSED_SECONDS 2
#define FREE_TASKS 0
#define NO_QUEUE (-1)

/* Index FREE_TASKS is for the tasks that may run anywhere, and needs no claim. */
struct cache_queues {
  u64 live; /* a bit for each other queue that may hold a task */
  u64 claims[QUEUES_PER_CACHE];
  u64 reach[QUEUES_PER_CACHE]; /* its affinity, folded into one word */
} __attribute__((aligned(EGANG_CACHE_LINE)));

PRIVATE struct cache_queues cache_queues[EGANG_MAX_CPUS];

static __always_inline struct cache_queues* queues_of(u32 cache) {
  return &cache_queues[cpu_index((s32)cache)];
}

static __always_inline u32 queue_index(u32 index) {
  barrier_var(index);
  return index % QUEUES_PER_CACHE;
}

static __always_inline u64 stamp_now(void) {
  return bpf_jiffies64() * config.tick_ns >> 30 & STAMP_MASK;
}

static __always_inline bool is_unused(u32 cache, u32 index, u64 claim) {
  return (!claim || ((stamp_now() - claim) & STAMP_MASK) > UNUSED_SECONDS) &&
         scx_bpf_dsq_nr_queued(shared_queue(cache, index)) <= 0;
}

/* The index of the cache's queue for this affinity, or NO_QUEUE if all are taken. */
__noinline int claim_queue(u32 cache, u64 hash, u64 reach) {
  struct cache_queues* queues = queues_of(cache);
  const u64 claim = (hash & ~STAMP_MASK) | stamp_now();
  u32 step;
  /* The first pass looks for the affinity's own queue, and the second for one to take over. */
  bpf_for(step, 0, 2 * QUEUES_PER_CACHE) {
    const u32 index = queue_index(step);
    const u64 seen = READ_ONCE(queues->claims[index]);
    const bool ours = (seen ^ claim) <= STAMP_MASK;
    if (index == FREE_TASKS ||
        (!ours && (step < QUEUES_PER_CACHE || !is_unused(cache, index, seen)))) {
      continue;
    }
    if (seen != claim) {
      const u64 found = __sync_val_compare_and_swap(&queues->claims[index], seen, claim);
      if (found != seen && (found ^ claim) > STAMP_MASK) {
        continue;
      }
      queues->reach[index] = reach;
    }
    if (!(READ_ONCE(queues->live) >> index & 1)) {
      __sync_fetch_and_or(&queues->live, 1ULL << index);
    }
    return (int)index;
  }
  return NO_QUEUE;
}

static __always_inline s32 queue_for(const struct task_struct* p, u32 cache) {
  const unsigned long* words = p->cpus_mask.bits;
  /* libbpf cannot relocate a load of part of an array whose length differs in the kernel. */
  barrier_var(words);
  u64 missing = 0;
  u64 hash = 0;
  u64 reach = 0;
#pragma unroll
  for (u32 word = 0; word < EGANG_MAX_CPUS / 64; word++) {
    if (word * 64 >= config.cpus) {
      break;
    }
    const u64 allowed = words[word] & config.online[word];
    missing |= allowed ^ config.online[word];
    reach |= allowed;
    hash = (hash ^ hash >> 32 ^ allowed ^ allowed >> 32) * 0x9e3779b97f4a7c15ULL;
  }
  return missing ? claim_queue(cache, hash, reach) : FREE_TASKS;
}

/* Spares the CPUs a look at a queue that nobody has used for a while. */
static __always_inline void retire_if_unused(u32 cache, u32 index) {
  struct cache_queues* queues = queues_of(cache);
  const u64 claim = READ_ONCE(queues->claims[queue_index(index)]);
  if (index != FREE_TASKS && is_unused(cache, index, claim)) {
    __sync_fetch_and_and(&queues->live, ~(1ULL << index));
    /* Pairs with claim_queue: either it sees the bit cleared, or we see its stamp. */
    if (READ_ONCE(queues->claims[queue_index(index)]) != claim) {
      __sync_fetch_and_or(&queues->live, 1ULL << index);
    }
  }
}

/* A bit for each of the cache's queues that may hold a task. */
static __always_inline u64 live_queues(u32 cache) {
  return READ_ONCE(queues_of(cache)->live) | 1ULL << FREE_TASKS;
}

#define FOR_EACH_LIVE_QUEUE(index, cache)                                   \
  bpf_for(index, 0, QUEUES_PER_CACHE) if (!(live_queues(cache) >> index)) { \
    break;                                                                  \
  }                                                                         \
  else if (live_queues(cache) >> index & 1)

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
  u32 seen = ZERO;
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

/* Runs the queue's first task, unless another CPU has taken it and the next is after `latest`. */
__noinline int run_first_until(u64 queue, s32 cpu, u64 latest) {
  struct task_struct* p;
  u32 passed = ZERO;
  if (stretch_of(queue) > 1 || !may_move_tasks(cpu)) {
    return run_first_or_warm(queue, cpu);
  }
  FOR_EACH_QUEUED(p, cursor, queue) {
    if (is_before(latest, p->scx.dsq_vtime) || passed++ > STRAYS) {
      break;
    }
    if (may_run_on(p, cpu) && dsq_move(&cursor, p, local_queue())) {
      return true;
    }
  }
  return false;
}

struct candidate {
  bool found;
  u64 queue;
  u64 vtime;
};

/* Makes the queue the candidate if its first task for this CPU is earlier. */
__noinline int consider(struct candidate* best, u64 queue, s32 cpu) {
  struct task_struct* p;
  u32 passed = ZERO;
  if (!best || scx_bpf_dsq_nr_queued(queue) <= 0) {
    return 0;
  }
  FOR_EACH_QUEUED(p, cursor, queue) {
    if (may_run_on(p, cpu)) {
      if (!best->found || is_before(p->scx.dsq_vtime, best->vtime)) {
        best->found = true;
        best->queue = queue;
        best->vtime = p->scx.dsq_vtime;
      }
      break;
    }
    if (++passed > STRAYS) {
      break;
    }
  }
  return 0;
}

__noinline int consider_cache(struct candidate* best, u32 cache, s32 cpu) {
  u32 index;
  FOR_EACH_LIVE_QUEUE(index, cache) {
    if (index == FREE_TASKS || queues_of(cache)->reach[queue_index(index)] >> (cpu & 63) & 1) {
      consider(best, shared_queue(cache, index), cpu);
    }
  }
  return 0;
}

/* The tenant that this CPU should run next. Only one with nothing to do looks at other caches. */
__noinline int find_tenant(struct candidate* best, s32 cpu, bool has_work) {
  u32 step;
  if (!best) {
    return 0;
  }
  consider(best, pinned_queue(cpu), cpu);
  if (role_of(cpu) == EGANG_STATIC) {
    return 0;
  }
  consider_cache(best, cache_of(cpu), cpu);
  if (config.caches > 1 && !has_work) {
    bpf_for(step, 1, config.caches) {
      if (best->found) {
        break;
      }
      consider_cache(best, (cache_of(cpu) + step) % config.caches, cpu);
    }
  }
  return 0;
}
