// What a caller asks the engine for.
#pragma once

#include <sys/types.h>

#include <algorithm>
#include <atomic>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <variant>
#include <vector>

#include "daemon/serving/pictures/prompt_pictures.hpp"
#include "engine/chat/reply/format.hpp"
#include "engine/gang/gang.hpp"
#include "engine/sampling/grammar/matcher.hpp"
#include "engine/sampling/penalties.hpp"
#include "engine/sampling/sampler.hpp"
#include "engine/text/framing.hpp"

namespace egang {

// Who is asking. Callers share the queue fairly, and never a cache.
struct Caller {
  std::optional<uid_t> user{};
  std::optional<uint32_t> key{};  // which of the daemon's API keys

  bool is_known() const { return user || key; }
  auto operator<=>(const Caller&) const = default;
};

// One caller may be a gateway for many people. Their prompts are cached apart, so that nobody can
// tell by the time of an answer what another has sent.
struct CachePartition {
  std::string key{};
  std::string end_user{};

  bool operator==(const CachePartition&) const = default;
};

// The choices of one prompt. They share its state even where nothing may be cached.
struct ChoiceGroup {
  std::atomic<uint32_t> unfinished = 0;
};

struct CacheOptions {
  bool enabled = true;
  CachePartition partition{};
  uint32_t question_end = 0;  // as in ChatPrompt
  uint32_t cursor = 0;        // as in InfillPrompt
  std::shared_ptr<ChoiceGroup> choices{};
};

struct GangRequest {
  Admission admission{};
  // The workers for each step, in turn. With none, the width controller chooses.
  std::vector<uint32_t> widths{};
  bool trace = false;

  // A pinned width or a trace would be the whole batch's.
  bool needs_own_batch() const { return trace || !widths.empty(); }
};

// Draws an answer, token by token.
struct GenerateTask {
  uint32_t max_tokens = 0;  // with the prompt, it fits the context
  SamplingOptions sampling{};
  PenaltyOptions penalties{};
  std::vector<std::string> stop{};
  uint32_t least_indent = 0;       // as in StopStrings
  std::vector<Token> more_ends{};  // which end the answer as the model's end tokens do
  // So long after its first token, the answer ends with the next line break.
  std::optional<Clock::duration> time_for_lines{};
  bool ignore_eos = false;
  // If set, each token's log-probability is kept, with those of so many of the likeliest.
  std::optional<uint32_t> logprobs{};
  bool scores_prompt = false;  // the prompt's tokens get `logprobs` too

  std::shared_ptr<const ReplyFormat> format = std::make_shared<ReplyFormat>();
  std::shared_ptr<Matcher> matcher{};
  // After so many tokens of thought, the next ones are `thought_end`.
  std::optional<uint32_t> thought_budget{};
  std::vector<Token> thought_end{};

  bool has_end(Token token) const { return std::ranges::count(more_ends, token) > 0; }
};

// Scores each candidate as the prompt's continuation.
struct ProbeTask {
  std::vector<std::vector<Token>> candidates{};
};

// Takes inputs through an encoder, each to a vector or a score. Its request has no prompt.
struct EncodeTask {
  std::vector<FramedInput> inputs{};
  uint32_t outputs = 0;  // for each input: a vector's first so many dimensions, or 1 for a score
  uint32_t longest = 0;  // of the inputs
  uint64_t tokens = 0;   // of all of them
};

struct Request {
  std::vector<Token> prompt{};
  std::variant<GenerateTask, ProbeTask, EncodeTask> task{};
  CacheOptions cache{};
  GangRequest gang{};
  Caller caller{};
  Clock::time_point deadline = Clock::time_point::max();
  bool stream = false;  // whether the reader is told of each token, or only of the end
  std::shared_ptr<const PromptPictures> pictures{};  // null if the prompt has none

  // Of any other task, it is one that generates nothing.
  const GenerateTask& answer() const {
    static const GenerateTask kNothing;
    const auto* own = std::get_if<GenerateTask>(&task);
    return own != nullptr ? *own : kNothing;
  }
  const EncodeTask* encoding() const { return std::get_if<EncodeTask>(&task); }
  GenerateTask& generate() { return std::get<GenerateTask>(task); }

  // Whether its state may outlast it, for the caller's later requests.
  bool is_cacheable() const {
    return cache.enabled && (caller.is_known() || !cache.partition.key.empty());
  }
};

}  // namespace egang
