#include "tests/daemon/rigs.hpp"

#include <catch2/catch_test_macros.hpp>
#include <thread>

namespace egang::test {
namespace {

MemoryReading plenty() {
  return {.available = uint64_t{64} << 30};
}

Outcome outcome_of(const Generation& generation, GenerationResult result) {
  Outcome outcome{generation.request(),
                  {generation.tokens().begin(), generation.tokens().end()},
                  {},
                  std::move(result)};
  for (size_t index = 0; index < outcome.tokens.size(); ++index) {
    for (const Logprob entry : generation.logprobs(index)) {
      outcome.logprobs.emplace_back(entry.token, entry.value);
    }
  }
  return outcome;
}

std::shared_ptr<const ModelInfo> info_of(const TempDir& folder, const std::string& variant,
                                         const std::string& draft, uint32_t draft_seed) {
  ModelSettings settings{.path = save_tiny(folder, variant)};
  if (!draft.empty()) {
    settings.draft_path = save_tiny(folder, draft, draft_seed);
  }
  return std::make_shared<ModelInfo>(GgufFile(settings.path), settings,
                                     ModelPlacement{.load = {.slots = 2}});
}

}  // namespace

Tokens words(uint32_t count) {
  Tokens tokens = random_tokens(count, 250);
  for (Token& token : tokens) {
    token += 3;
  }
  return tokens;
}

Tokens joined(std::initializer_list<Tokens> parts) {
  Tokens tokens;
  for (const Tokens& part : parts) {
    tokens.insert(tokens.end(), part.begin(), part.end());
  }
  return tokens;
}

Request greedy(Tokens prompt, uint32_t max_tokens) {
  return {.prompt = std::move(prompt),
          .task =
              GenerateTask{
                  .max_tokens = max_tokens, .sampling = {.temperature = 0}, .ignore_eos = true},
          .cache = {.partition = {"a test"}}};
}

Request uncached(Request request) {
  request.cache = {.enabled = false};
  return request;
}

std::string save_tiny(const TempDir& folder, const std::string& variant, uint32_t seed) {
  TinyModelOptions options = tiny_variant(variant);
  options.seed += seed - 1;
  std::string path = folder.file(variant + "-" + std::to_string(seed) + ".gguf");
  tiny_model(options).write(path);
  return path;
}

Outcome await_outcome(const std::shared_ptr<Generation>& generation) {
  const auto deadline = Clock::now() + std::chrono::minutes(5);
  while (generation->result() == nullptr && Clock::now() < deadline) {
    std::this_thread::sleep_for(std::chrono::microseconds(300));
  }
  REQUIRE(generation->result() != nullptr);
  return outcome_of(*generation, *generation->result());
}

EngineRig::EngineRig(const std::vector<std::string>& variants, EngineOptions options) {
  for (const std::string& variant : variants) {
    const std::string path = save_tiny(folder_, variant);
    models_.push_back({.source = path, .path = path});
  }
  restart(std::move(options));
}

void EngineRig::restart(EngineOptions options) {
  options.threads = 2;
  options.lend = LendMode::kNone;
  options.models = models_;
  if (options.read_memory.target<MemoryReading (*)()>() != nullptr) {
    options.read_memory = plenty;
  }
  engine_.reset();
  engine_ = std::make_unique<Engine>(std::move(options));
}

std::shared_ptr<Generation> EngineRig::submit(Request request, ModelId model) {
  const std::vector<std::shared_ptr<Generation>> generations =
      engine_->submit(engine_->registry().acquire(model, [] {}), {std::move(request)},
                      std::make_shared<Notifier>());
  REQUIRE(generations.size() == 1);
  return generations.front();
}

BareRig::BareRig(const std::string& variant, const std::string& draft, uint32_t draft_seed)
    : limit_(std::nullopt, plenty),
      info_(info_of(folder_, variant, draft, draft_seed)),
      model_(info_, {}, {}),
      states_(limit_, std::nullopt, nullptr) {}

Member& BareRig::add(Members& members, Request request, std::unique_ptr<DraftSource> source) {
  DraftSources sources;
  if (source) {
    sources.push_back(std::move(source));
  }
  Member& member = members.emplace_back(
      generations_.emplace_back(info_, std::move(request), std::make_shared<Notifier>(),
                                &limit_.budget()),
      std::move(sources));
  Members no_others;
  REQUIRE(states_.carry_out(states_.plan(member, model_, no_others), member, model_, UINT32_MAX));
  REQUIRE(member.sequence->map());
  return member;
}

BatchJob BareRig::job_of(std::span<Sequence* const> sequences, bool speculates) {
  return {sequences,
          model_.forward(),
          {never_, counts_,
           speculates ? SpeculationTools{&costs_, model_.draft_forward()} : SpeculationTools{}}};
}

std::vector<Outcome> BareRig::finish(Members& members, const std::function<void(BatchJob&)>& run,
                                     bool speculates) {
  for (std::vector<Sequence*> running;; running.clear()) {
    for (Member& member : members) {
      if (!member.sequence->has_ended()) {
        REQUIRE(!member.sequence->awaits_mask());
        REQUIRE(member.sequence->map());
        running.push_back(member.sequence.get());
      }
    }
    if (running.empty()) {
      break;
    }
    BatchJob job = job_of(running, speculates);
    run(job);
  }
  std::vector<Outcome> outcomes;
  for (Member& member : members) {
    outcomes.push_back(outcome_of(member.generation(), member.sequence->result()));
    states_.retire(member);
  }
  members.clear();
  return outcomes;
}

Outcome BareRig::alone(Request request) {
  Members members;
  add(members, uncached(std::move(request)));
  return finish(members, [](BatchJob& job) { run_alone(job); }, false).front();
}

}  // namespace egang::test
