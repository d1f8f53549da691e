/*
 * The whole contract between the scheduler and a gang: the region that both map, the calls that a
 * gang makes into the scheduler, and the greeting with which the loader hands both over.
 * docs/protocol.md explains the operations.
 * Any change to this file's layouts needs a new ABI version.
 */
#pragma once

#ifndef __bpf__
#include <assert.h>
#include <linux/types.h>
#include <stddef.h>
#endif

#define EGANG_ABI_VERSION 1
#define EGANG_MAX_CPUS 1024
#define EGANG_MAX_SLOTS 32
#define EGANG_CACHE_LINE 64
#define EGANG_NO_CPU 0xffff

#define EGANG_SCHEDULER_SOCKET "/run/egang/scheduler.sock"

struct egang_cpu_line {
  __u64 grant;  /* scheduler: the epoch in which this CPU's worker was given the core */
  __u64 ack;    /* worker: the epoch that it has resynced to */
  __u64 recall; /* scheduler: not 0 while the worker should step aside */
  /* Scheduler, for measurements: when a tenant first ran after the worker last did, on
   * CLOCK_MONOTONIC. */
  __u64 returned_ns;
} __attribute__((aligned(EGANG_CACHE_LINE)));

struct egang_region {
  __u64 abi_version;
  __u64 epoch;  /* from 1; advances at the start and at the end of each loan */
  __u64 active; /* the epoch of the loan in force, or 0 */
  __u64 owner;  /* the owner's ticket, or 0 */
  __u64 lease;  /* the owner changes it while its work advances */
  /* The step's number in the high half, and its worker slots in the low half. */
  __u64 latch __attribute__((aligned(EGANG_CACHE_LINE)));
  struct egang_cpu_line cpus[EGANG_MAX_CPUS];
};

enum egang_command {
  /* Returns a ticket that only the calling process can use. */
  EGANG_JOIN = 1,
  /* Makes the calling thread the worker of one slot. */
  EGANG_ENROL = 2,
  /* Makes the scheduler read the region: a loan starts or ends, or a dead owner is noticed. */
  EGANG_DOORBELL = 3,
  /* Does nothing, while the scheduler is loaded. */
  EGANG_PING = 4,
};

enum egang_answer {
  EGANG_OK = 0,
  EGANG_BAD_CALL = 1,
  EGANG_NOT_LENT = 2, /* the caller has no loan after this doorbell */
  EGANG_UNLOADED = 3,
};

struct egang_call {
  __u32 command;
  __u32 slot;
  __u64 ticket;
  __u16 seats[EGANG_MAX_SLOTS]; /* each slot's CPU, or EGANG_NO_CPU */
};

enum egang_role {
  EGANG_OFFLINE = 0,
  EGANG_RESERVED = 1, /* never lent; a worker may help while it is idle */
  EGANG_LENDABLE = 2,
  EGANG_STATIC = 3,  /* kept for workers, also between jobs */
  EGANG_GENERAL = 4, /* beside static CPUs: for tenants alone */
};

/* Sent with two descriptors: the region's map and the program that takes calls. The version stays
 * first in every ABI. */
struct egang_greeting {
  __u32 abi_version;
  __u8 roles[EGANG_MAX_CPUS];
};

static_assert(sizeof(struct egang_cpu_line) == 64, "one cache line for each CPU");
static_assert(offsetof(struct egang_cpu_line, recall) == 16, "the line's layout");
static_assert(offsetof(struct egang_region, owner) == 24, "the header's layout");
static_assert(offsetof(struct egang_region, latch) == 64, "the latch has a line to itself");
static_assert(offsetof(struct egang_region, cpus) == 128, "the lines follow the latch");
static_assert(sizeof(struct egang_region) == 65664, "the region's size");
static_assert(sizeof(struct egang_call) == 80, "the call's size");
static_assert(sizeof(struct egang_greeting) == 1028, "the greeting's size");
