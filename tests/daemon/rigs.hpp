// Tiny models behind a whole engine, or behind only its batches.
#pragma once

#include <list>
#include <string>
#include <vector>

#include "daemon/serving/batch_job.hpp"
#include "daemon/serving/engine.hpp"
#include "tests/support/paths.hpp"
#include "tests/support/replay.hpp"
#include "tests/support/tiny_model.hpp"

namespace egang::test {

using Tokens = std::vector<Token>;

// They are ordinary tokens, and the same for the same count.
Tokens words(uint32_t count);
Tokens joined(std::initializer_list<Tokens> parts);
// It may be cached.
Request greedy(Tokens prompt, uint32_t max_tokens = 4);
Request uncached(Request request);

// Returns the file's path.
std::string save_tiny(const TempDir& folder, const std::string& variant, uint32_t seed = 1);

struct Outcome {
  Request request;
  Tokens tokens;
  std::vector<std::pair<Token, float>> logprobs;
  GenerationResult result;
};

Outcome await_outcome(const std::shared_ptr<Generation>& generation);

// Its models load on demand. The machine has plenty of memory, unless the options say otherwise.
class EngineRig {
 public:
  EngineRig(const std::vector<std::string>& variants, EngineOptions options);

  Engine& engine() { return *engine_; }
  const TempDir& folder() const { return folder_; }
  // Ends the engine, and starts another on the same files.
  void restart(EngineOptions options);

  std::shared_ptr<Generation> submit(Request request, ModelId model = 0);
  Outcome run(Request request, ModelId model = 0) {
    return await_outcome(submit(std::move(request), model));
  }

 private:
  TempDir folder_;
  std::vector<ModelSettings> models_;
  std::unique_ptr<Engine> engine_;
};

// One model, whose jobs the test runs itself. Every draft token is worth a row.
class BareRig {
 public:
  explicit BareRig(const std::string& variant, const std::string& draft = "",
                   uint32_t draft_seed = 1);

  const ModelInfo& info() const { return *info_; }

  // The member has its state, from the cache where that has one.
  Member& add(Members& members, Request request, std::unique_ptr<DraftSource> source = nullptr);
  BatchJob job_of(std::span<Sequence* const> sequences, bool speculates = true);
  // Runs jobs until all have ended, and then retires them.
  std::vector<Outcome> finish(Members& members, const std::function<void(BatchJob&)>& run,
                              bool speculates = true);
  // With no cache and no draft, on this thread.
  Outcome alone(Request request);

 private:
  TempDir folder_;
  MemoryLimit limit_;
  std::shared_ptr<const ModelInfo> info_;
  LoadedModel model_;
  StateSource states_;
  std::list<Generation> generations_;
  std::atomic<Clock::time_point> never_{Clock::time_point::max()};
  TokenCounts counts_;
  RowCosts costs_ = RowCosts::fixed(0);
};

}  // namespace egang::test
