/* A task becomes runnable, or has to queue again. */
#pragma once

#include "bpf/handover.h"
#include "bpf/seat.h"

static __always_inline bool is_per_cpu_kthread(const struct task_struct* p) {
  return (p->flags & PF_KTHREAD) && p->nr_cpus_allowed == 1;
}

s32 OPERATION(select_cpu, struct task_struct* p, s32 previous, u64 wake_flags) {
  const struct worker* worker = as_worker(p);
  if (worker) {
    const s32 seat = seat_of(worker);
    if (seat >= 0 && may_run_on(p, seat)) {
      /* So that no tenant is sent there in the meantime. */
      scx_bpf_test_and_clear_cpu_idle(seat);
      return seat;
    }
    return previous;
  }
  if (is_in_a_group(p)) {
    const struct member member = member_of(p);
    if (is_throttled(p, &member)) {
      return previous;
    }
  }
  s32 cpu = claim_idle_cpu(p, previous, true);
  if (cpu >= 0) {
    count(EGANG_COUNT_IDLE_WAKEUPS, 1);
    dsq_insert(p, local_queue(), config.slice_ns, 0);
    return cpu;
  }
  cpu = find_open_cpu(p, previous);
  return cpu >= 0 ? cpu : previous;
}

/* A per-CPU kernel thread runs next: other tasks, and the gang too, may be waiting for its work. */
static __always_inline void enqueue_kthread(struct task_struct* p, s32 cpu, u64 key, u64 flags) {
  struct cpu_state* state = state_of(cpu);
  dsq_insert(p, local_queue(), config.slice_ns, flags);
  if (state->seated) {
    recall(cpu);
  } else if (state->weight) {
    state->brief = true;
    preempt_for(cpu, key, 1);
    end_endless_turn(cpu);
  } else {
    scx_bpf_test_and_clear_cpu_idle(cpu);
  }
}

static __always_inline void enqueue_pinned(struct task_struct* p, s32 cpu, u64 key, bool urgent,
                                           u64 flags) {
  struct cpu_state* state = state_of(cpu);
  dsq_insert_vtime(p, pinned_queue(cpu), config.slice_ns, key, flags);
  end_endless_turn(cpu);
  /* Another CPU's credit is not ours to touch. It looks at its queue when its slice ends. */
  if (!urgent || cpu != scx_bpf_task_cpu(p)) {
    kick_for_queue(cpu, scx_bpf_task_cpu(p));
    if (state->seated && role_of(cpu) == EGANG_RESERVED) {
      recall(cpu);
    }
    return;
  }
  state->urgent = true;
  if (state->seated) {
    if (role_of(cpu) == EGANG_RESERVED || pinned_may_run(state, bpf_ktime_get_ns())) {
      recall(cpu);
    }
  } else if (scx_bpf_test_and_clear_cpu_idle(cpu)) {
    kick_if_idle(cpu);
  } else {
    preempt_for(cpu, key, 1);
  }
}

static __always_inline void enqueue_shared(struct task_struct* p, struct place place, u64 key,
                                           bool urgent, u64 flags) {
  const s32 here = scx_bpf_task_cpu(p);
  const u32 stretch = stretch_of(place.queue);
  dsq_insert_vtime(p, place.queue, (u64)stretch * config.slice_ns, key, flags);
  /* A task that makes room for a kernel thread will soon have its CPU back. */
  const bool interrupted = state_of(here)->brief && p == bpf_get_current_task_btf();
  const s32 idle = claim_idle_cpu(p, place.cpu, !interrupted);
  if (idle >= 0) {
    kick_if_idle(idle);
    return;
  }
  const s32 helped = loan_owner() ? find_helped_cpu(p) : -1;
  if (helped >= 0) {
    recall(helped);
  } else if (urgent) {
    preempt_for(place.cpu, key, stretch);
  }
  end_endless_turn(place.cpu);
  /* It may be on its way to idle, and have looked at the queue already. */
  if (place.cpu != here || (flags & KERNEL_ENUM(scx_enq_flags, SCX_ENQ_LAST))) {
    kick_for_queue(place.cpu, here);
  }
}

/* Where dispatch has sent the task that it took off this CPU, if it has and still may. */
static __always_inline s32 take_destination(const struct task_struct* p, struct cpu_state* state) {
  if (!state->moving || p != bpf_get_current_task_btf()) {
    return -1;
  }
  state->moving = false;
  return may_run_on(p, state->destination) && !cannot_migrate(p) ? state->destination : -1;
}

void OPERATION(enqueue, struct task_struct* p, u64 flags) {
  const s32 here = scx_bpf_task_cpu(p);
  const struct member member = member_of(p);
  bool waking = flags & KERNEL_ENUM(scx_enq_flags, SCX_ENQ_WAKEUP);
  struct worker* worker = as_worker(p);
  if (worker) {
    if (park_worker(p, worker, flags)) {
      count_out(member.tenant);
      return;
    }
    /* The gang may be waiting for its chunk. */
    waking = true;
  }
  count(EGANG_COUNT_QUEUED, 1);
  count_in(&member, p);
  if (is_throttled(p, &member)) {
    enqueue_throttled(p, &member, flags);
    return;
  }
  const s32 destination = take_destination(p, state_of(here));
  struct place place = {.cpu = destination, .queue = pinned_queue(destination)};
  if (destination < 0) {
    place = find_place(p, here);
  }
  const u64 key = queue_key(p, &member, cache_of(place.cpu), waking);
  if (waking && is_per_cpu_kthread(p)) {
    enqueue_kthread(p, here, key, flags);
    return;
  }
  note_cache(member.tenant, cache_of(place.cpu));
  const bool urgent = waking && (worker || may_preempt(p, &member));
  if (is_shared(place.queue)) {
    enqueue_shared(p, place, key, urgent, flags);
  } else {
    /* One that was stopped while it could not migrate is only passing through. */
    enqueue_pinned(p, place.cpu, key, urgent || (p->nr_cpus_allowed > 1 && cannot_migrate(p)),
                   flags);
  }
  if (!waking) {
    end_handover(here);
  }
}
