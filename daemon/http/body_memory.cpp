#include "daemon/http/body_memory.hpp"

#include <algorithm>

namespace egang {
namespace {

// Such a body never waits for room, since all connections together cannot hold much in them.
constexpr size_t kSmallBodyBytes = size_t{32} << 10;

// A body that takes no more than half of what is left always leaves room for smaller ones. One
// with pictures may be larger than that ever is, and then counts as nearly half of all.
uint64_t share_of(const MemoryBudget* allowance, uint64_t bytes) {
  return allowance != nullptr ? std::min(bytes, std::max(kMaxBodyBytes, allowance->limit() / 8 * 3))
                              : bytes;
}

}  // namespace

bool has_room_for_body(const HttpService& service, uint64_t bytes) {
  const MemoryBudget* allowance = service.body_allowance;
  return bytes <= kSmallBodyBytes || allowance == nullptr ||
         allowance->has_room_for(2 * share_of(allowance, bytes));
}

void count_body(const HttpService& service, uint64_t bytes, HttpRequest& request) {
  if (!request.body_memory) {
    request.body_memory = std::make_shared<BodyMemory>(BodyMemory{
        {service.body_allowance, MemoryUse::kRequests}, {service.budget, MemoryUse::kRequests}});
  }
  request.body_memory->allowance.resize(share_of(service.body_allowance, bytes));
  request.body_memory->budget.resize(bytes);
}

bool are_bodies_over_allowance(const HttpService& service) {
  return service.body_allowance != nullptr && !service.body_allowance->has_room_for(0);
}

}  // namespace egang
