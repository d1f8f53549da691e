/* A CPU chooses what to run next. */
#pragma once

#include "bpf/handover.h"
#include "bpf/sweep.h"

/* Books the running task's time up to now. A seated worker's virtual time stands still. */
static __always_inline void charge(struct cpu_state* state, s32 cpu, struct task_struct* p,
                                   struct tenant* tenant, u64 now) {
  /* A quota that ends an endless turn was set since the last round, and binds only from then. */
  const u64 ran =
      state->endless ? at_most(now - state->charged_until, SWEEP_NS) : now - state->charged_until;
  /* A gang that does not keep its own quota goes on as tenants, which can be throttled. */
  if (state->group != ROOT_GROUP && charge_groups(cpu, tenant, ran, p->flags & PF_EXITING) &&
      as_worker(p)) {
    reclaim(loan_owner());
  }
  if (state->seated) {
    count(EGANG_COUNT_WORKER_NS, ran);
  } else if (!state->endless) {
    state->vtime = running_vtime(state, now);
    repay_lag(state, cpu, tenant);
  }
  if (state->serving) {
    state->pinned_credit -= (s64)ran;
    if (state->pinned_credit < -2 * OVERDRAFT_NS) {
      state->pinned_credit = -2 * OVERDRAFT_NS;
    }
  }
  state->busy_ns += ran;
  state->charged_until = now;
}

/* Whether a tenant whose slice has ended may stay, if nobody is ahead of it. */
static __always_inline bool may_stay(struct task_struct* p, struct cpu_state* state, s32 cpu) {
  if (!may_run_on(p, cpu) || (state->yielded && as_worker(p))) {
    return false;
  }
  return role_of(cpu) != EGANG_STATIC || find_open_cpu(p, cpu) < 0;
}

/*
 * Sends a task that has this CPU to itself through enqueue, and returns whether it has: for a
 * better CPU, or for this very one, since the kernel stops the tick only as a turn begins.
 */
static __always_inline bool send_off(struct task_struct* p, struct cpu_state* state, s32 cpu,
                                     u64 now) {
  s32 destination = -1;
  if ((config.smt || config.hybrid) && p->nr_cpus_allowed > 1 && !cannot_migrate(p)) {
    destination = claim_better_cpu(p, cpu, now);
    count(EGANG_COUNT_MOVED, destination >= 0);
  }
  if (destination < 0 && config.tickless && may_run_endlessly(cpu)) {
    destination = cpu;
  }
  state->destination = destination;
  state->moving = destination >= 0;
  return state->moving;
}

enum choice { NOBODY_WAITS, RUNS_ANOTHER, KEEPS_ITS_TURN };

/* Runs the earliest tenant that waits, unless the one that ran last may stay and is earlier. */
__noinline int choose_tenant(s32 cpu, bool may_keep, u64 now) {
  struct cpu_state* state = state_of(cpu);
  const bool throttling = some_group_is_throttled(now);
  /* The common case needs no comparison. */
  if (!may_keep && !throttling && role_of(cpu) != EGANG_STATIC && !queues_of(cache_of(cpu))->live &&
      scx_bpf_dsq_nr_queued(pinned_queue(cpu)) <= 0) {
    state->contended = run_first_or_warm(shared_queue(cache_of(cpu), FREE_TASKS), cpu);
    if (state->contended || config.caches == 1) {
      return state->contended ? RUNS_ANOTHER : NOBODY_WAITS;
    }
  }
  /* Another CPU may take the candidate first, or it may turn out to be throttled. */
  for (u32 attempt = 0; attempt < 3; attempt++) {
    struct candidate best = {};
    find_tenant(&best, cpu, may_keep);
    if (!best.found) {
      state->alone = true;
      return NOBODY_WAITS;
    }
    if (throttling && throttle_head(best.queue, cpu, now) > 0) {
      continue;
    }
    state->contended = true;
    if (may_keep && !state->yielded) {
      if (earlier_task_is_coming(cpu, at_most(state->vtime, best.vtime), now)) {
        /* It chooses again at once. */
        state->contended = false;
        preempt(cpu);
        return KEEPS_ITS_TURN;
      }
      if (is_before(state->vtime, best.vtime)) {
        return KEEPS_ITS_TURN;
      }
      begin_handover(cpu, state->vtime, now);
      if (run_first_until(best.queue, cpu, best.vtime + credit())) {
        return RUNS_ANOTHER;
      }
      end_handover(cpu);
    } else if (run_first_or_warm(best.queue, cpu)) {
      return RUNS_ANOTHER;
    }
    state->contended = false;
  }
  if (throttling && !may_keep) {
    scx_bpf_kick_cpu(cpu, 0);
  }
  return KEEPS_ITS_TURN;
}

/* Runs the earliest tenant, which may be `staying`, the one that ran last. */
static __always_inline bool dispatch_tenant(struct cpu_state* state, s32 cpu,
                                            struct task_struct* staying, u64 now) {
  const enum choice choice = choose_tenant(cpu, staying != NULL, now);
  if (choice == RUNS_ANOTHER) {
    return true;
  }
  if (!staying || (choice == NOBODY_WAITS && send_off(staying, state, cpu, now))) {
    return false;
  }
  keep_running(staying, cpu, now);
  return true;
}

/* Whether the task that ran last has to queue, whoever else waits. */
static __always_inline bool must_leave(struct task_struct* p, const struct cpu_state* state) {
  const struct group* group = state->group == ROOT_GROUP ? NULL : group_at(state->group);
  /* The tick may have stopped for an endless turn, and only a new turn starts it again. */
  return state->endless || (group && group->throttled_until && !is_exempt(p));
}

void OPERATION(dispatch, s32 cpu, struct task_struct* prev) {
  struct cpu_state* state = state_of(cpu);
  const u64 now = bpf_ktime_get_ns();
  if (may_move_tasks(cpu)) {
    if (answer_alarm(now)) {
      review_throttled(now);
      sweep_machine(now);
    }
    if (state->sweep_soon || !is_before(now, state->next_sweep)) {
      sweep(cpu, now);
      sweep_machine(now);
    }
  }
  struct task_struct* staying = NULL;
  state->moving = false;
  if (prev && state->weight && (prev->scx.flags & KERNEL_ENUM(scx_ent_flags, SCX_TASK_QUEUED))) {
    charge(state, cpu, prev, tenant_of(prev), now);
    staying = must_leave(prev, state) ? NULL : prev;
  }
  follow_load(state, cpu, now);

  const bool seat = has_seat(cpu);
  const bool lent = seat && role_of(cpu) != EGANG_RESERVED;
  if (staying && state->seated) {
    if (seat && state->granted_loan == loan.serial) {
      if (!must_step_aside(state, cpu, now) ||
          !(lent ? serve_pinned(state, cpu, now)
                 : choose_tenant(cpu, false, now) == RUNS_ANOTHER)) {
        keep_running(staying, cpu, now);
      }
      return;
    }
    /* Its loan is over, so it queues again as whatever it is now. */
    staying = NULL;
  }
  if (lent && dispatch_on_lent_core(state, cpu, staying, now)) {
    return;
  }
  /* A turn that pinned tasks are owed outlasts the loan, or short loans would never pay it. */
  state->serving = role_of(cpu) != EGANG_RESERVED && state->pinned_credit > 0 &&
                   (state->recall_deadline || (state->serving && staying));
  if (staying && !may_stay(staying, state, cpu)) {
    staying = NULL;
  }
  if (!dispatch_tenant(state, cpu, staying, now) && seat) {
    run_worker(state, cpu);
  }
}
