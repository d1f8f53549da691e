#pragma once

#include <memory>
#include <string>

#include "engine/gang/lender.hpp"
#include "shared/topology.hpp"

namespace egang {

// Holds cores on a stock kernel: while a loan lasts, each worker but one is pinned and runs at the
// lowest SCHED_FIFO priority. The first CPU that the gang may use stays reserved.
class RtLender final : public Lender {
 public:
  // Of all the gangs that use one lock name, one at a time holds a loan.
  explicit RtLender(std::string lock_name = "egang-rt");

  std::string_view name() const override { return "rt"; }
  std::string obstacle() override { return obstacle_; }
  CpuSet reserved() override;
  std::unique_ptr<Loan> begin(const LoanRequest& request) override;

 private:
  std::string lock_name_;
  std::string obstacle_;
  Topology topology_;
  Breather breather_;
  std::unique_ptr<egang_region> region_ = make_private_region();
};

}  // namespace egang
