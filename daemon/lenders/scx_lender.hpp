#pragma once

#include <memory>
#include <mutex>
#include <string>

#include "engine/gang/bell.hpp"
#include "engine/gang/lender.hpp"

namespace egang {

// Borrows cores from scx_egang, and attaches again whenever the scheduler has been reloaded.
class ScxLender final : public Lender {
 public:
  explicit ScxLender(std::string socket_path = EGANG_SCHEDULER_SOCKET);

  std::string_view name() const override { return "scx"; }
  std::string obstacle() override;
  CpuSet reserved() override;
  void enrol(uint32_t slot) noexcept override;
  std::unique_ptr<Loan> begin(const LoanRequest& request) override;

 private:
  struct Attachment;
  class ScxLoan;

  std::shared_ptr<Attachment> attachment();

  std::string socket_path_;
  std::mutex mutex_;
  std::shared_ptr<Attachment> attachment_;
  std::string failure_;
  Clock::time_point next_attempt_;
};

}  // namespace egang
