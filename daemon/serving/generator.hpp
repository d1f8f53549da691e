#pragma once

#include <cstdint>
#include <functional>
#include <list>

#include "daemon/lenders/lenders.hpp"
#include "daemon/serving/batch_job.hpp"
#include "daemon/serving/generation.hpp"
#include "daemon/serving/prefix_cache.hpp"
#include "daemon/serving/request_queue.hpp"
#include "daemon/serving/served_model.hpp"
#include "daemon/serving/speculation/speculation.hpp"
#include "engine/gang/gang.hpp"
#include "engine/model/forward.hpp"

namespace egang {

constexpr uint32_t kMaxParallel = 64;

struct GeneratorOptions {
  uint32_t threads = 0;
  LendMode lend = LendMode::kAuto;
  // Called when a generation finds that the lender has changed. May be empty.
  std::function<void(const GangStatus&)> on_new_lender{};
  uint32_t parallel = 8;  // QueueLimits::running
  // For the prefix cache. By default, a quarter of the memory that is left, up to 2 GiB.
  std::optional<size_t> cache_bytes{};
  bool shares_cache = false;  // among all of a caller's requests, whatever their partition
  std::optional<std::chrono::seconds> timeout{};  // for every request
  bool speculates = true;
};

// A gang and the memory that it works in. One thread at a time calls run() or serve().
class Generator {
 public:
  // Starts the gang's threads, which inherit the caller's signal mask.
  Generator(const ModelInfo& served, GeneratorOptions options);

  // Blocks until the generation has ended. The caller passes the result to Generation::finish().
  GenerationResult run(Generation& generation);

  // Runs the queue's generations in one batch, which they join and leave between two tokens.
  void serve(RequestQueue& queue);

  // Safe from any thread.
  GangStatus status() const { return gang_.status(); }
  const GeneratorOptions& options() const { return options_; }
  const TokenCounts& counts() const { return counts_; }
  size_t cache_bytes() const { return cache_.bytes() + speculation_.cache_bytes(); }

 private:
  struct Member {
    Member(Generation& generation, const ModelInfo& served, PrefixCache::Found found,
           DraftSources sources);

    std::unique_ptr<SequenceState> state;
    Sequence sequence;
  };
  using Batch = std::list<Member>;

  void add(Generation& generation, Batch& batch);
  void admit(RequestQueue& queue, Batch& batch);
  void share_prompts(Batch& batch);
  void run_batch(Batch& batch, const std::atomic<Clock::time_point>* until);
  GenerationResult retire(Member& member);
  void notice_lender();

  const ModelInfo& served_;
  GeneratorOptions options_;
  Gang gang_;
  Forward forward_;
  size_t cache_budget_;
  PrefixCache cache_;
  Speculation speculation_;
  TokenCounts counts_;
  std::string lender_;
};

}  // namespace egang
