/*
 * scx_egang schedules every normal task, and lends whole cores to one gang of workers.
 *
 * Tenants, which is to say all other tasks, share the CPUs by weighted virtual time (fair.h). A
 * waking tenant takes an idle CPU if there is one (placement.h), and otherwise queues with its
 * last-level cache and preempts a task that has run much more than it. A tenant that only one CPU
 * can serve queues there.
 *
 * While a loan lasts (loan.h), each worker has a seat (seat.h). On a lent core it goes before
 * every tenant, and the tenants move elsewhere. Those that cannot move get a fixed share of the
 * core, for which the worker is recalled: it is asked to yield, and preempted after a short grace
 * if it does not. Per-CPU kernel threads need no share. On a reserved CPU the worker is a helper,
 * and goes after every tenant. A core whose worker sleeps is an ordinary core.
 *
 * Rounds over the queues (sweep.h) bound every wait, whatever the weights and the gang do.
 *
 * Where it does badly: cgroup weights and quotas are ignored, and so are NUMA distances. Tasks on a
 * busy machine move freely within a cache. Where affinities split the machine into parts that are
 * each overloaded, nice weights hold only roughly. A real-time hog starves what is pinned beside
 * it.
 */
#include "bpf/sweep.h"

char LICENSE[] SEC("license") = "GPL";

/* Priorities below this belong to the real-time, deadline and stop classes. */
#define FIRST_NORMAL_PRIORITY 100

struct egang_exit exit_info;

/* Wakes the loader when the scheduler exits. */
struct {
  __uint(type, BPF_MAP_TYPE_RINGBUF);
  __uint(max_entries, 4096);
} exit_events SEC(".maps");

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
  s32 cpu = claim_idle_cpu(p, previous);
  if (cpu >= 0) {
    count(EGANG_COUNT_IDLE_WAKEUPS, 1);
    dsq_insert(p, local_queue(), config.slice_ns, 0);
    return cpu;
  }
  cpu = find_open_cpu(p, previous);
  return cpu >= 0 ? cpu : previous;
}

/* A per-CPU kernel thread runs next: other tasks, and the gang too, may be waiting for its work. */
static __always_inline void enqueue_kthread(struct task_struct* p, s32 cpu, u64 flags) {
  struct cpu_state* state = state_of(cpu);
  dsq_insert(p, local_queue(), config.slice_ns, flags);
  if (state->seated) {
    recall(cpu);
  } else if (state->weight) {
    preempt_for(cpu, queue_key(p, true), 1);
  } else {
    scx_bpf_test_and_clear_cpu_idle(cpu);
  }
}

static __always_inline void enqueue_pinned(struct task_struct* p, s32 cpu, bool waking, u64 flags) {
  struct cpu_state* state = state_of(cpu);
  const u64 key = queue_key(p, waking);
  dsq_insert_vtime(p, pinned_queue(cpu), config.slice_ns, key, flags);
  /* Another CPU's credit is not ours to touch. It looks at its queue when its slice ends. */
  if (!waking || cpu != scx_bpf_task_cpu(p)) {
    kick_for_queue(cpu, scx_bpf_task_cpu(p));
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

static __always_inline void enqueue_shared(struct task_struct* p, s32 open, bool waking,
                                           u64 flags) {
  const u64 key = queue_key(p, waking);
  const u64 queue = shared_queue(cache_of(open));
  const u32 stretch = stretch_of(queue);
  dsq_insert_vtime(p, queue, (u64)stretch * config.slice_ns, key, flags);
  const s32 idle = claim_idle_cpu(p, open);
  if (idle >= 0) {
    kick_if_idle(idle);
    return;
  }
  const s32 helped = find_helped_cpu(p);
  if (helped >= 0) {
    recall(helped);
  } else if (waking) {
    preempt_for(open, key, stretch);
  }
  /* It may be on its way to idle, and have looked at the queue already. */
  if (open != scx_bpf_task_cpu(p) || (flags & KERNEL_ENUM(scx_enq_flags, SCX_ENQ_LAST))) {
    kick_for_queue(open, scx_bpf_task_cpu(p));
  }
}

void OPERATION(enqueue, struct task_struct* p, u64 flags) {
  const s32 here = scx_bpf_task_cpu(p);
  bool waking = flags & KERNEL_ENUM(scx_enq_flags, SCX_ENQ_WAKEUP);
  struct worker* worker = as_worker(p);
  if (worker) {
    if (park_worker(p, worker, flags)) {
      return;
    }
    /* The gang may be waiting for its chunk. */
    waking = true;
  }
  count(EGANG_COUNT_QUEUED, 1);
  if (waking && is_per_cpu_kthread(p)) {
    enqueue_kthread(p, here, flags);
    return;
  }
  s32 host = here;
  if (p->nr_cpus_allowed > 1) {
    const s32 open = find_open_cpu(p, here);
    host = open < 0 ? find_host_cpu(p, here) : -1;
    if (host < 0) {
      enqueue_shared(p, open < 0 ? here : open, waking, flags);
      return;
    }
  }
  enqueue_pinned(p, host, waking, flags);
}

/* Books the running task's time up to now. A seated worker's virtual time stands still. */
static __always_inline void charge(struct cpu_state* state, u64 now) {
  const u64 ran = now - state->charged_until;
  if (state->seated) {
    count(EGANG_COUNT_WORKER_NS, ran);
  } else {
    state->vtime = running_vtime(state, now);
  }
  if (state->serving) {
    state->pinned_credit -= (s64)ran;
    if (state->pinned_credit < -2 * OVERDRAFT_NS) {
      state->pinned_credit = -2 * OVERDRAFT_NS;
    }
  }
  state->charged_until = now;
}

/* Whether a tenant whose slice has ended may stay, if nobody is ahead of it. */
static __always_inline bool may_stay(struct task_struct* p, struct cpu_state* state, s32 cpu) {
  if (!may_run_on(p, cpu) || (state->yielded && as_worker(p))) {
    return false;
  }
  return role_of(cpu) != EGANG_STATIC || find_open_cpu(p, cpu) < 0;
}

/* Runs the earliest tenant, which may be `staying`, the one that ran last. */
static __always_inline bool dispatch_tenant(struct cpu_state* state, s32 cpu,
                                            struct task_struct* staying, u64 now) {
  /* The common case needs no comparison. */
  if (!staying && config.caches == 1 && role_of(cpu) != EGANG_STATIC &&
      scx_bpf_dsq_nr_queued(pinned_queue(cpu)) <= 0) {
    state->contended = run_first_or_warm(shared_queue(0), cpu);
    return state->contended;
  }
  /* Another CPU may take the candidate first. */
  for (u32 attempt = 0; attempt < 3; attempt++) {
    struct candidate best = {};
    find_tenant(&best, cpu);
    if (!best.found) {
      state->alone = true;
      break;
    }
    state->contended = true;
    if (staying && !state->yielded && is_before(state->vtime, best.vtime)) {
      break;
    }
    if (run_first_or_warm(best.queue, cpu)) {
      return true;
    }
    state->contended = false;
  }
  if (staying) {
    keep_running(staying, state, now);
  }
  return staying != NULL;
}

void OPERATION(dispatch, s32 cpu, struct task_struct* prev) {
  struct cpu_state* state = state_of(cpu);
  const u64 now = bpf_ktime_get_ns();
  if ((state->sweep_soon || !is_before(now, state->next_sweep)) && may_move_tasks(cpu)) {
    sweep(cpu, now);
  }
  struct task_struct* staying = NULL;
  if (prev && state->weight && (prev->scx.flags & KERNEL_ENUM(scx_ent_flags, SCX_TASK_QUEUED))) {
    charge(state, now);
    staying = prev;
  }

  const bool seat = has_seat(cpu);
  const bool lent = seat && role_of(cpu) != EGANG_RESERVED;
  if (staying && state->seated) {
    if (seat && state->granted_loan == loan.serial) {
      if (!must_step_aside(state, cpu, now) ||
          !(lent ? serve_pinned(state, cpu) : dispatch_tenant(state, cpu, NULL, now))) {
        keep_running(staying, state, now);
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

void OPERATION(running, struct task_struct* p) {
  const s32 cpu = scx_bpf_task_cpu(p);
  struct cpu_state* state = state_of(cpu);
  const u64 now = bpf_ktime_get_ns();
  start_turn(state, p, now);
  state->awake = true;
  state->bumped = false;

  const struct worker* worker = as_worker(p);
  if (worker && seat_of(worker) == cpu && (worker->parked || role_of(cpu) != EGANG_RESERVED)) {
    seat_worker(state, cpu, now);
    return;
  }
  state->recall_deadline = 0;
  if (is_per_cpu_kthread(p)) {
    return;
  }
  if (state->handed_back && !worker) {
    struct egang_cpu_line* line = line_of(cpu);
    state->handed_back = false;
    if (line) {
      WRITE_ONCE(line->returned_ns, now);
    }
  }
  /* This tenant was on its way here when the worker woke. */
  if (is_held(cpu) && !state->serving && config.acquire_by_preempting) {
    preempt(cpu);
  }
}

void OPERATION(stopping, struct task_struct* p, bool runnable) {
  struct cpu_state* state = state_of(scx_bpf_task_cpu(p));
  if (state->weight) {
    charge(state, bpf_ktime_get_ns());
    set_vtime(p, state->vtime);
  }
  /* With slice left it would wait on this CPU for the real-time task to finish. */
  state->bumped = runnable && p->scx.slice > 0;
  if (state->bumped) {
    set_slice(p, 0);
  }
  if (state->seated && !runnable) {
    state->worker_awake = false;
  } else if (state->seated && state->recall_deadline && !state->yielded) {
    count(EGANG_COUNT_FORCED, 1);
  }
  state->handed_back |= state->seated;
  state->seated = false;
  state->weight = 0;

  if (!runnable && (p->flags & PF_EXITING)) {
    const struct worker* worker = as_worker(p);
    if (worker) {
      reclaim(worker->ticket);
    }
  }
}

bool OPERATION(yield, struct task_struct* from, struct task_struct* to) {
  if (!to) {
    state_of(scx_bpf_task_cpu(from))->yielded = true;
    set_slice(from, 0);
  }
  return false;
}

void OPERATION(enable, struct task_struct* p) {
  set_vtime(p, vclock.now);
}

void OPERATION(update_idle, s32 cpu, bool idle) {
  struct cpu_state* state = state_of(cpu);
  if (!idle && !state->weight) {
    state->charged_until = bpf_ktime_get_ns();
  }
  state->awake = !idle;
  state->alone |= idle;
}

/*
 * Frees the tasks that were about to run where a real-time task has come first. The loader picks
 * either this operation or the tracepoint below, as the kernel allows.
 */
void OPERATION(cpu_release, s32 cpu, struct scx_cpu_release_args* args) {
  scx_bpf_reenqueue_local___old();
}

SEC("tp_btf/sched_switch")
int BPF_PROG(egang_on_switch, bool preempted, struct task_struct* prev, struct task_struct* next) {
  if (next->prio < FIRST_NORMAL_PRIORITY) {
    scx_bpf_reenqueue_local___v2___new();
  }
  return 0;
}

static __always_inline s32 init_timer(void* map, u32 key, void* callback) {
  struct timer* slot = bpf_map_lookup_elem(map, &key);
  if (!slot) {
    return -ENOMEM;
  }
  const long failure = bpf_timer_init(&slot->timer, map, CLOCK_MONOTONIC);
  return (s32)(failure ? failure : bpf_timer_set_callback(&slot->timer, callback));
}

static __always_inline s32 init_cpu(s32 cpu) {
  s32 failure = scx_bpf_create_dsq(pinned_queue(cpu), -1);
  if (!failure) {
    failure = scx_bpf_create_dsq(worker_queue(cpu), -1);
  }
  return failure ? failure : init_timer(&grace_timers, cpu, on_grace_timer);
}

SEC("struct_ops.s/init")
s32 BPF_PROG(egang_init) {
  struct egang_region* region = the_region();
  u32 index;
  if (!region) {
    return -ENOMEM;
  }
  region->abi_version = EGANG_ABI_VERSION;
  region->epoch = 1;
  bpf_for(index, 0, config.caches) {
    const s32 failure = scx_bpf_create_dsq(shared_queue(index), -1);
    if (failure) {
      return failure;
    }
  }
  bpf_for(index, 0, config.cpus) {
    const s32 failure = init_cpu((s32)index);
    if (failure) {
      return failure;
    }
  }
  return init_timer(&lease_timer, 0, on_lease_timer);
}

void OPERATION(exit, struct scx_exit_info* info) {
  struct egang_region* region = the_region();
  const u64 event = 1;
  WRITE_ONCE(loan.unloaded, true);
  WRITE_ONCE(loan.owner, LOAN_CHANGING);
  /* The owner sees that its loan is lost, and carries on without us. */
  if (region) {
    __sync_fetch_and_add(&region->epoch, 1);
  }
  bpf_probe_read_kernel_str(exit_info.reason, sizeof(exit_info.reason), info->reason);
  bpf_probe_read_kernel_str(exit_info.message, sizeof(exit_info.message), info->msg);
  bpf_probe_read_kernel_str(exit_info.dump, sizeof(exit_info.dump), info->dump);
  exit_info.code = info->exit_code;
  __sync_lock_test_and_set(&exit_info.kind, (s32)info->kind);
  bpf_ringbuf_output(&exit_events, (void*)&event, sizeof(event), 0);
}

/* The loader adds the flags and the watchdog's time. */
SEC(".struct_ops.link")
struct sched_ext_ops egang_ops = {
    .select_cpu = (void*)egang_select_cpu,
    .enqueue = (void*)egang_enqueue,
    .dispatch = (void*)egang_dispatch,
    .running = (void*)egang_running,
    .stopping = (void*)egang_stopping,
    .yield = (void*)egang_yield,
    .update_idle = (void*)egang_update_idle,
    .cpu_release = (void*)egang_cpu_release,
    .enable = (void*)egang_enable,
    .init = (void*)egang_init,
    .exit = (void*)egang_exit,
    .exit_dump_len = EGANG_DUMP_BYTES,
    .name = "egang",
};
