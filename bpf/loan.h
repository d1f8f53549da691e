/*
 * Who holds the cores, and how a loan starts and ends.
 *
 * The region is untrusted. A value from it is compared or copied back, and is never an index, a
 * bound or a time. What is lent, and to whom, is kept here.
 */
#pragma once

#include "bpf/state.h"

#define LEASE_NS (1000 * MS)
#define LEASE_CHECK_NS (250 * MS)

/* No ticket has this value. */
#define LOAN_CHANGING (~0ULL)

struct {
  __uint(type, BPF_MAP_TYPE_ARRAY);
  __uint(map_flags, BPF_F_MMAPABLE);
  __uint(max_entries, 1);
  __type(key, u32);
  __type(value, struct egang_region);
} region_map SEC(".maps");

/* Exists only for threads that enrolled. A child does not inherit it. */
struct worker {
  u64 ticket;
  u32 slot;
  bool parked; /* it came through its CPU's worker queue */
};

struct {
  __uint(type, BPF_MAP_TYPE_TASK_STORAGE);
  __uint(map_flags, BPF_F_NO_PREALLOC);
  __type(key, int);
  __type(value, struct worker);
} workers SEC(".maps");

struct {
  __uint(type, BPF_MAP_TYPE_ARRAY);
  __uint(max_entries, 1);
  __type(key, u32);
  __type(value, struct timer);
} lease_timer SEC(".maps");

struct loan {
  u64 owner; /* a ticket, LOAN_CHANGING or 0 */
  u64 serial;
  u64 epoch;
  __u16 seats[EGANG_MAX_SLOTS];

  u64 lease __attribute__((aligned(EGANG_CACHE_LINE)));
  u64 renewed_at;
  u64 refuse_until;
  u64 tickets;
  u64 timer_armed;
  /* An owner that the region names and that has no loan. */
  u64 squatter;
  u64 squatting_since;
  bool unloaded;
} __attribute__((aligned(EGANG_CACHE_LINE)));

PRIVATE struct loan loan;

static __always_inline struct egang_region* the_region(void) {
  const u32 key = 0;
  return bpf_map_lookup_elem(&region_map, &key);
}

static __always_inline struct egang_cpu_line* line_of(s32 cpu) {
  struct egang_region* region = the_region();
  return region ? &region->cpus[cpu_index(cpu)] : NULL;
}

/* The ticket of the loan in force, or 0. */
static __always_inline u64 loan_owner(void) {
  const u64 owner = READ_ONCE(loan.owner);
  return owner == LOAN_CHANGING ? 0 : owner;
}

static __always_inline bool has_seat(s32 cpu) {
  return loan_owner() && READ_ONCE(state_of(cpu)->loan) == READ_ONCE(loan.serial);
}

/* The task's record, if it is a worker of the loan in force. */
static __always_inline struct worker* as_worker(struct task_struct* p) {
  const u64 owner = loan_owner();
  if (!owner || (u32)owner != (u32)p->tgid) {
    return NULL;
  }
  struct worker* worker = bpf_task_storage_get(&workers, p, NULL, 0);
  return worker && worker->ticket == owner ? worker : NULL;
}

static __always_inline s32 seat_of(const struct worker* worker) {
  const u32 cpu = READ_ONCE(loan.seats[worker->slot % EGANG_MAX_SLOTS]);
  return cpu < config.cpus ? (s32)cpu : -1;
}

/* I7: every way out of a loan comes through here. Returns whether this call ended it. */
__noinline int end_loan(u64 owner) {
  if (!owner || __sync_val_compare_and_swap(&loan.owner, owner, LOAN_CHANGING) != owner) {
    return false;
  }
  struct egang_region* region = the_region();
  if (region) {
    /* I3, I6: gang_end's operations, which change nothing if the owner has taken them. */
    __sync_val_compare_and_swap(&region->epoch, loan.epoch, loan.epoch + 1);
    __sync_val_compare_and_swap(&region->active, loan.epoch, 0);
    __sync_val_compare_and_swap(&region->owner, owner, 0);
  }
  for (u32 slot = 0; slot < EGANG_MAX_SLOTS; slot++) {
    const s32 cpu = loan.seats[slot];
    if ((u32)cpu >= config.cpus) {
      continue;
    }
    /* A worker that still runs or waits here becomes a tenant at the CPU's next decision. */
    struct cpu_state* state = state_of(cpu);
    state->sweep_soon = true;
    if (READ_ONCE(state->worker_awake)) {
      preempt(cpu);
    }
  }
  __sync_lock_test_and_set(&loan.owner, 0);
  return true;
}

/* Ends a loan that its owner did not end. */
static __always_inline void reclaim(u64 owner) {
  if (end_loan(owner)) {
    count(EGANG_COUNT_RECLAIMS, 1);
  }
}

/* The timer runs only while there is a loan or a squatter, so an idle machine stays asleep. */
static __always_inline void arm_lease_timer(void) {
  const u32 key = 0;
  struct timer* lease = bpf_map_lookup_elem(&lease_timer, &key);
  if (lease && !__sync_lock_test_and_set(&loan.timer_armed, 1)) {
    bpf_timer_start(&lease->timer, LEASE_CHECK_NS, 0);
  }
}

static __always_inline void check_loan(struct egang_region* region, u64 owner, u64 now) {
  const u64 lease = READ_ONCE(region->lease);
  if (lease != loan.lease) {
    loan.lease = lease;
    loan.renewed_at = now;
  }
  if (READ_ONCE(region->owner) != owner || READ_ONCE(region->active) != loan.epoch ||
      is_before(loan.renewed_at + LEASE_NS, now)) {
    reclaim(owner);
  }
}

/* Frees the gang from an owner that stopped before its doorbell, or that never existed. */
static __always_inline void check_squatter(struct egang_region* region, u64 named, u64 now) {
  if (named != loan.squatter) {
    loan.squatter = named;
    loan.squatting_since = now;
  } else if (named && is_before(loan.squatting_since + LEASE_NS, now)) {
    __sync_fetch_and_add(&region->epoch, 1);
    WRITE_ONCE(region->active, 0);
    WRITE_ONCE(region->abi_version, EGANG_ABI_VERSION);
    __sync_val_compare_and_swap(&region->owner, named, 0);
  }
}

static int on_lease_timer(void* map, u32* key, struct timer* lease) {
  struct egang_region* region = the_region();
  if (!region || READ_ONCE(loan.unloaded)) {
    return 0;
  }
  /* Pairs with arm_lease_timer: either we see the new loan, or its doorbell arms the timer. */
  __sync_lock_test_and_set(&loan.timer_armed, 0);
  const u64 now = bpf_ktime_get_ns();
  const u64 owner = loan_owner();
  const u64 named = READ_ONCE(region->owner);
  if (owner) {
    check_loan(region, owner, now);
  } else {
    check_squatter(region, named, now);
  }
  if (owner || named) {
    arm_lease_timer();
  }
  return 0;
}

/* Gives a slot its CPU, unless the CPU takes no worker or has one already. */
__noinline int assign_seat(u32 slot, u32 cpu) {
  struct cpu_state* state = state_of((s32)cpu);
  struct egang_cpu_line* line = line_of((s32)cpu);
  const enum egang_role role = cpu < config.cpus ? role_of((s32)cpu) : EGANG_OFFLINE;
  const bool vacant = role != EGANG_OFFLINE && role != EGANG_GENERAL && state->loan != loan.serial;
  if (slot >= EGANG_MAX_SLOTS || !line) {
    return 0;
  }
  loan.seats[slot] = vacant ? cpu : EGANG_NO_CPU;
  if (vacant) {
    WRITE_ONCE(state->loan, loan.serial);
    WRITE_ONCE(line->recall, 0);
  }
  return 0;
}

static __always_inline int answer_doorbell(struct egang_call* call, u64 ticket) {
  struct egang_region* region = the_region();
  if (!region) {
    return EGANG_NOT_LENT;
  }
  end_loan(ticket);
  const u64 now = bpf_ktime_get_ns();
  const u64 named = READ_ONCE(region->owner);
  const u64 epoch = READ_ONCE(region->active);
  if (named != ticket || !epoch || is_before(now, loan.refuse_until) ||
      __sync_val_compare_and_swap(&loan.owner, 0, LOAN_CHANGING) != 0) {
    if (named) {
      arm_lease_timer();
    }
    return EGANG_NOT_LENT;
  }
  loan.serial++;
  loan.epoch = epoch;
  loan.renewed_at = now;
  loan.squatter = 0;
#pragma unroll
  for (u32 slot = 0; slot < EGANG_MAX_SLOTS; slot++) {
    assign_seat(slot, call->seats[slot]);
  }
  /* Publishes the seats. Pairs with loan_owner. */
  __sync_lock_test_and_set(&loan.owner, ticket);
  arm_lease_timer();
  count(EGANG_COUNT_LOANS, 1);
  return EGANG_OK;
}

/*
 * A ticket holds its process's id as the kernel knows it, and a thread can enrol only itself, so
 * neither a PID namespace nor a reused id can make a stranger a worker.
 */
SEC("syscall")
int egang_take_call(struct egang_call* call) {
  struct task_struct* caller = bpf_get_current_task_btf();
  const u32 process = caller->tgid;
  const u64 ticket = call->ticket;
  const u32 command = call->command;
  if (READ_ONCE(loan.unloaded)) {
    return EGANG_UNLOADED;
  }
  if (command == EGANG_PING) {
    return EGANG_OK;
  }
  if (command == EGANG_JOIN) {
    call->ticket = __sync_fetch_and_add(&loan.tickets, 1) << 32 | process;
    return EGANG_OK;
  }
  if ((u32)ticket != process) {
    return EGANG_BAD_CALL;
  }
  if (command == EGANG_DOORBELL) {
    return answer_doorbell(call, ticket);
  }
  const u32 slot = call->slot;
  if (command != EGANG_ENROL || slot >= EGANG_MAX_SLOTS) {
    return EGANG_BAD_CALL;
  }
  struct worker* worker =
      bpf_task_storage_get(&workers, caller, NULL, BPF_LOCAL_STORAGE_GET_F_CREATE);
  if (!worker) {
    return EGANG_BAD_CALL;
  }
  worker->slot = slot;
  worker->ticket = ticket;
  return EGANG_OK;
}
