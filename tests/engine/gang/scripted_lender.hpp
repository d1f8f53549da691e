#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <vector>

#include "engine/gang/gang.hpp"

namespace egang::test {

// The test plays the scheduler. It must outlive the gang.
struct Script {
  std::unique_ptr<egang_region> region = make_private_region();
  // Workers in these slots get their grant at once, and the others when the test writes it.
  SlotMask granted = ~SlotMask{0};
  std::atomic<bool> available = true;
  std::function<void(ProtocolPoint, uint32_t slot)> on_point;

  uint64_t epoch() const { return word(region->epoch).load(); }
  egang_cpu_line& line(uint32_t slot) const { return region->cpus[slot]; }
};

class ScriptedLender final : public Lender {
 public:
  explicit ScriptedLender(Script& script) : script_(script) {}

  std::string_view name() const override { return "scripted"; }
  std::string obstacle() override { return script_.available ? "" : "the script says no"; }

  std::unique_ptr<Loan> begin(const LoanRequest& request) override {
    const SlotMask all = first_slots(request.workers.size());
    Seating seating{.seated = all, .preferred = all};
    for (uint32_t slot = 0; slot < kMaxWorkers; ++slot) {
      seating.lines[slot] = slot;
    }
    const auto held = gang_begin(*script_.region, 1, all);
    return held ? std::make_unique<ScriptedLoan>(script_, *held, seating) : nullptr;
  }

 private:
  class ScriptedLoan final : public Loan {
   public:
    ScriptedLoan(Script& script, Ownership held, const Seating& seating)
        : Loan(*script.region, held, seating), script_(script) {}

    void take_seat(uint32_t slot) noexcept override {
      if ((script_.granted & slot_bit(slot)) != 0) {
        Loan::take_seat(slot);
      }
    }

    void note(ProtocolPoint point, uint32_t slot) noexcept override {
      if (script_.on_point) {
        script_.on_point(point, slot);
      }
    }

   private:
    Script& script_;
  };

  Script& script_;
};

// By default a stall counts only after so long that a slow machine does not look like one.
inline Gang scripted_gang(Script& script, uint32_t threads,
                          std::chrono::milliseconds stall_limit = std::chrono::seconds(30)) {
  std::vector<std::unique_ptr<Lender>> lenders;
  lenders.push_back(std::make_unique<ScriptedLender>(script));
  return Gang({.threads = threads, .stall_limit = stall_limit}, std::move(lenders));
}

}  // namespace egang::test
