/*
 * scx_egang schedules every normal task, and lends whole cores to one gang of workers.
 *
 * Tenants, which is to say all other tasks, share the CPUs by weighted virtual time (fair.h), with
 * the weights and quotas of their cgroups (groups.h, throttle.h). A waking tenant takes an idle CPU
 * if there is one (idle.h), and otherwise queues with its last-level cache (placement.h, queues.h)
 * and preempts a task that has run much more than it. A tenant that only one CPU can serve queues
 * there. Tenants change cache for an idle CPU, or when an imbalance lasts (balance.h).
 *
 * While a loan lasts (loan.h), each worker has a seat (seat.h). On a lent core it goes before
 * every tenant, and the tenants move elsewhere. Those that cannot move get a fixed share of the
 * core, for which the worker is recalled: it is asked to yield, and preempted after a short grace
 * if it does not. Per-CPU kernel threads need no share. On a reserved CPU the worker is a helper,
 * and goes after every tenant. A core whose worker sleeps is an ordinary core.
 *
 * Rounds over the queues (sweep.h) keep starving tasks alive, whatever the weights and the gang do.
 *
 * Where it does badly: NUMA distances and autogroups are ignored. Tasks on a busy machine move
 * freely within a cache. Where affinities split a cache into parts that are each overloaded,
 * weights hold only roughly. A real-time hog starves what is pinned beside it.
 */
#include "bpf/dispatch.h"
#include "bpf/enqueue.h"
#include "bpf/heirs.h"

char LICENSE[] SEC("license") = "GPL";

/* Priorities below this belong to the real-time, deadline and stop classes. */
#define FIRST_NORMAL_PRIORITY 100

struct egang_exit exit_info;

/* Wakes the loader when the scheduler exits. */
struct {
  __uint(type, BPF_MAP_TYPE_RINGBUF);
  __uint(max_entries, 4096);
} exit_events SEC(".maps");

void OPERATION(running, struct task_struct* p) {
  const s32 cpu = scx_bpf_task_cpu(p);
  struct cpu_state* state = state_of(cpu);
  const u64 now = bpf_ktime_get_ns();
  const struct member member = member_of(p);
  if (member.tenant) {
    member.tenant->throttled = false;
    if (member.tenant->counted_in != member.group_id) {
      count_out(member.tenant);
    }
  }
  start_turn(state, cpu, p, &member, now);
  if (member.tenant && member.tenant->passing) {
    member.tenant->passing = false;
    state->vtime = clock_of(cache_of(cpu))->now + member.tenant->ahead_of_clock;
    preempt(cpu);
  }
  restore_lead(state, p);
  state->awake = true;
  state->bumped = false;
  state->brief = false;

  const struct worker* worker = as_worker(p);
  if (worker && seat_of(worker) == cpu && (worker->parked || role_of(cpu) != EGANG_RESERVED)) {
    seat_worker(state, cpu, now);
    return;
  }
  state->recall_deadline = 0;
  if (is_per_cpu_kthread(p)) {
    return;
  }
  if (is_throttled(p, &member)) {
    preempt(cpu);
  } else if (config.tickless && state->destination == cpu && may_run_endlessly(cpu)) {
    state->endless = true;
    set_slice(p, ENDLESS_SLICE);
    set_level(state, cpu, SCX_CPUPERF_ONE);
    ask_for_sweeps(now);
  }
  state->destination = -1;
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
  const s32 cpu = scx_bpf_task_cpu(p);
  struct cpu_state* state = state_of(cpu);
  struct tenant* tenant = tenant_of(p);
  if (state->weight) {
    charge(state, cpu, p, tenant, bpf_ktime_get_ns());
    set_vtime(p, state->vtime);
    if (p->flags & PF_EXITING) {
      bequeath(state, cpu, p);
    }
  }
  end_turn(tenant, runnable);
  if (!runnable) {
    count_out(tenant);
  }
  /* With slice left it would wait on this CPU for the real-time task to finish. */
  state->bumped = runnable && p->scx.slice > 0;
  if (state->bumped || state->endless) {
    set_slice(p, 0);
  }
  state->endless = false;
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

/* A task for which there is no memory is scheduled as if it were in no group. */
SEC("struct_ops.s/init_task")
s32 BPF_PROG(egang_init_task, struct task_struct* p, struct scx_init_task_args* args) {
  bpf_task_storage_get(&tenants, p, NULL, BPF_LOCAL_STORAGE_GET_F_CREATE);
  return 0;
}

void OPERATION(enable, struct task_struct* p) {
  place_newcomer(p, (s32)bpf_get_smp_processor_id());
}

void OPERATION(disable, struct task_struct* p) {
  count_out(tenant_of(p));
}

void OPERATION(update_idle, s32 cpu, bool idle) {
  struct cpu_state* state = state_of(cpu);
  if (!idle && !state->weight) {
    state->charged_until = bpf_ktime_get_ns();
    state->woke_at = state->charged_until;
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
  state_of(cpu)->level = SCX_CPUPERF_ONE;
  state_of(cpu)->destination = -1;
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
  bpf_for(index, 0, config.caches * QUEUES_PER_CACHE) {
    const s32 failure = scx_bpf_create_dsq(shared_queue(0, index), -1);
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
  return scx_bpf_create_dsq(THROTTLED_QUEUE, -1)
             ?: init_timer(&alarm_timer, 0, on_alarm) ?: init_timer(&lease_timer, 0, on_lease_timer);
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
    .init_task = (void*)egang_init_task,
    .enable = (void*)egang_enable,
    .disable = (void*)egang_disable,
    .init = (void*)egang_init,
    .exit = (void*)egang_exit,
    .exit_dump_len = EGANG_DUMP_BYTES,
    .name = "egang",
};
