/* Slow rounds over the queues, for the tasks that the quick decisions would leave waiting. */
#pragma once

#include "bpf/seat.h"

#define SWEEP_NS (100 * MS)
/* Whatever its weight, a task that has waited this long goes to the front. */
#define STARVING_NS (1000 * MS)

PRIVATE struct {
  u64 next;
} __attribute__((aligned(EGANG_CACHE_LINE))) machine_sweep;

static __always_inline u64 waited_ns(const struct task_struct* p) {
  const s64 ticks = (s64)(bpf_jiffies64() - p->scx.runnable_at);
  return ticks > 0 ? (u64)ticks * config.tick_ns : 0;
}

/* Lets the workers that have waited this long for a core go on as tenants, so that each can see
 * that its loan has ended, or at least satisfies the watchdog. */
__noinline int release_workers(s32 cpu, u64 after_ns) {
  struct task_struct* p;
  if (scx_bpf_dsq_nr_queued(worker_queue(cpu)) <= 0) {
    return 0;
  }
  FOR_EACH_QUEUED(p, cursor, worker_queue(cpu)) {
    if (waited_ns(p) < after_ns) {
      break;
    }
    struct worker* worker = bpf_task_storage_get(&workers, p, NULL, 0);
    if (worker) {
      worker->parked = false;
    }
    write_recall(cpu, 1);
    if (dsq_move_vtime(&cursor, p, shared_queue(cache_of(cpu)), queue_key(p, true))) {
      state_of(cpu)->worker_awake = false;
      kick_if_idle(scx_bpf_task_cpu(p));
    }
  }
  return 0;
}

__noinline int promote_starving(u64 queue, u64 now) {
  struct task_struct* p;
  const u64 front = vclock.now - 3 * credit();
  FOR_EACH_QUEUED(p, cursor, queue) {
    const u64 waited = waited_ns(p);
    if (waited > config.overload_ns && queue < pinned_queue(0)) {
      loan.refuse_until = now + config.overload_ns;
    }
    if (waited > STARVING_NS && is_before(front, p->scx.dsq_vtime)) {
      dsq_move_vtime(&cursor, p, queue, front);
      count(EGANG_COUNT_PROMOTIONS, 1);
    }
  }
  return 0;
}

/* Takes over the queued tasks that may run on this closed CPU and on no open one. */
__noinline int adopt_captives(s32 cpu, u64 queue) {
  struct task_struct* p;
  FOR_EACH_QUEUED(p, cursor, queue) {
    if (may_run_on(p, cpu) && find_open_cpu(p, cpu) < 0) {
      dsq_move_vtime(&cursor, p, pinned_queue(cpu), p->scx.dsq_vtime);
    }
  }
  return 0;
}

/* Hands back the tasks that this CPU took over and that have an open CPU again. */
__noinline int release_captives(s32 cpu) {
  struct task_struct* p;
  FOR_EACH_QUEUED(p, cursor, pinned_queue(cpu)) {
    const s32 open = p->nr_cpus_allowed > 1 ? find_open_cpu(p, cpu) : -1;
    if (open >= 0 && dsq_move_vtime(&cursor, p, shared_queue(cache_of(open)), p->scx.dsq_vtime)) {
      const s32 idle = claim_idle_anywhere(p, 0);
      if (idle >= 0) {
        kick_if_idle(idle);
      }
    }
  }
  return 0;
}

__noinline int sweep(s32 cpu, u64 now) {
  struct cpu_state* state = state_of(cpu);
  u32 index;
  state->sweep_soon = false;
  state->next_sweep = now + SWEEP_NS;
  if (!has_seat(cpu)) {
    release_workers(cpu, 0);
    state->worker_awake = false;
  }
  promote_starving(pinned_queue(cpu), now);
  release_captives(cpu);
  if (!is_open(cpu)) {
    bpf_for(index, 0, config.caches) {
      adopt_captives(cpu, shared_queue(index));
    }
  }

  const u64 due = READ_ONCE(machine_sweep.next);
  if (is_before(now, due) ||
      __sync_val_compare_and_swap(&machine_sweep.next, due, now + SWEEP_NS) != due) {
    return 0;
  }
  bpf_for(index, 0, config.caches) {
    promote_starving(shared_queue(index), now);
  }
  if (is_before(now, loan.refuse_until)) {
    reclaim(loan_owner());
  }
  bpf_for(index, 0, config.cpus) {
    release_workers((s32)index, has_seat((s32)index) ? STARVING_NS : 0);
    if (is_hogged((s32)index)) {
      release_captives((s32)index);
    }
  }
  return 0;
}
