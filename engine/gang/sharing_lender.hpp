#pragma once

#include <memory>

#include "engine/gang/lender.hpp"

namespace egang {

// The lender "none": it lends nothing and always works. Workers are ordinary threads.
class SharingLender final : public Lender {
 public:
  std::string_view name() const override { return "none"; }
  std::string obstacle() override { return {}; }
  std::unique_ptr<Loan> begin(const LoanRequest& request) override;

 private:
  std::unique_ptr<egang_region> region_ = make_private_region();
};

}  // namespace egang
