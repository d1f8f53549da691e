#pragma once

#include <cstdint>
#include <functional>

#include "daemon/lenders/lenders.hpp"
#include "daemon/serving/generation.hpp"
#include "daemon/serving/served_model.hpp"
#include "engine/gang/gang.hpp"
#include "engine/model/forward.hpp"

namespace egang {

struct GeneratorOptions {
  uint32_t threads = 0;
  LendMode lend = LendMode::kAuto;
  // Called when a generation finds that the lender has changed. May be empty.
  std::function<void(const GangStatus&)> on_new_lender{};
};

// A gang and the memory that it works in. It runs one generation at a time.
class Generator {
 public:
  // Starts the gang's threads, which inherit the caller's signal mask.
  Generator(const ServedModel& served, GeneratorOptions options);

  // Blocks until the generation has ended. The caller passes the result to Generation::finish().
  GenerationResult run(Generation& generation);

  // Safe from any thread.
  GangStatus status() const { return gang_.status(); }

 private:
  void notice_lender();

  const ServedModel& served_;
  GeneratorOptions options_;
  Gang gang_;
  KvCache cache_;
  Forward forward_;
  std::string lender_;
};

}  // namespace egang
