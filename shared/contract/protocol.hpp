// The protocol's operations on a region, which is the scheduler's map or ordinary memory. Other
// processes can write to the map, so nothing that is read here may decide a result or an address.
#pragma once

#include <atomic>
#include <bit>
#include <cstdint>
#include <memory>
#include <optional>
#include <span>

#include "shared/contract/region.h"

namespace egang {

// One bit for each worker slot.
using SlotMask = uint32_t;

constexpr SlotMask slot_bit(uint32_t slot) {
  return SlotMask{1} << slot;
}

constexpr SlotMask first_slots(uint32_t count) {
  return static_cast<SlotMask>((uint64_t{1} << count) - 1);
}

// What gang_begin won. Later operations use it to tell this loan from any other.
struct Ownership {
  uint64_t owner = 0;
  uint64_t epoch = 0;
};

inline std::atomic_ref<__u64> word(__u64& field) {
  return std::atomic_ref<__u64>(field);
}

inline std::unique_ptr<egang_region> make_private_region() {
  auto region = std::make_unique<egang_region>();
  region->abi_version = EGANG_ABI_VERSION;
  region->epoch = 1;
  return region;
}

// Returns nothing if another owner holds the gang, or if there is no core to lend.
inline std::optional<Ownership> gang_begin(egang_region& region, uint64_t owner,
                                           SlotMask lendable) {
  // I8: with nothing to lend, the region is not touched.
  if (lendable == 0) {
    return std::nullopt;
  }
  // I6: one owner. Pairs with the release of the owner in gang_end.
  __u64 nobody = 0;
  if (!word(region.owner).compare_exchange_strong(nobody, owner)) {
    return std::nullopt;
  }
  // I3: every earlier ack is stale from here on.
  const uint64_t epoch = word(region.epoch).fetch_add(1) + 1;
  word(region.active).store(epoch);
  return Ownership{.owner = owner, .epoch = epoch};
}

// I6, I7: each operation changes only what is still this loan's, so it may run twice, late, or
// beside the scheduler's own reclaim, and never disturbs the next owner.
inline void gang_end(egang_region& region, Ownership held) {
  __u64 epoch = held.epoch;
  if (!word(region.epoch).compare_exchange_strong(epoch, held.epoch + 1)) {
    return;
  }
  epoch = held.epoch;
  word(region.active).compare_exchange_strong(epoch, 0);
  __u64 owner = held.owner;
  word(region.owner).compare_exchange_strong(owner, 0);
}

inline bool loan_holds(egang_region& region, Ownership held) {
  return word(region.epoch).load(std::memory_order_relaxed) == held.epoch;
}

inline void renew_lease(egang_region& region) {
  word(region.lease).fetch_add(1, std::memory_order_relaxed);
}

// Lenders that have no scheduler grant the core with this. Pairs with is_granted.
inline void grant(egang_cpu_line& line, uint64_t epoch) {
  word(line.grant).store(epoch, std::memory_order_release);
}

inline bool is_granted(egang_cpu_line& line, uint64_t epoch) {
  return word(line.grant).load(std::memory_order_acquire) == epoch;
}

inline bool is_recalled(egang_cpu_line& line) {
  return word(line.recall).load(std::memory_order_relaxed) != 0;
}

// I5: the release orders the worker's resync before its ack. Pairs with the load in publish_latch.
inline void ack(egang_cpu_line& line, uint64_t epoch) {
  word(line.ack).store(epoch, std::memory_order_release);
}

struct LatchRequest {
  uint32_t step;
  SlotMask requested;
  // The calling worker, which has acked. It runs the step alone if no requested worker can.
  uint32_t fallback_slot;
};

// I4: the one site that reads acks. `lines` holds each slot's index into the region's CPU lines.
inline SlotMask publish_latch(egang_region& region, uint64_t epoch, LatchRequest request,
                              std::span<const uint16_t> lines) {
  SlotMask mask = 0;
  for (SlotMask rest = request.requested; rest != 0; rest &= rest - 1) {
    const auto slot = static_cast<uint32_t>(std::countr_zero(rest));
    // I2, I3: only a worker that acked this very epoch is latched.
    if (word(region.cpus[lines[slot]].ack).load(std::memory_order_acquire) == epoch) {
      mask |= slot_bit(slot);
    }
  }
  if (mask == 0) {
    mask = slot_bit(request.fallback_slot);
  }
  // I1, I4: the step's whole membership appears at once. Pairs with the load in read_latch.
  word(region.latch).store(uint64_t{request.step} << 32 | mask, std::memory_order_release);
  return mask;
}

// I4: the tag rejects the latch of any other step.
inline std::optional<SlotMask> read_latch(egang_region& region, uint32_t step) {
  const uint64_t latch = word(region.latch).load(std::memory_order_acquire);
  if (latch >> 32 != step) {
    return std::nullopt;
  }
  return static_cast<SlotMask>(latch);
}

}  // namespace egang
