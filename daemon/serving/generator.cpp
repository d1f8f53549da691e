#include "daemon/serving/generator.hpp"

#include <algorithm>
#include <exception>
#include <utility>

#include "shared/utilities/available_memory.hpp"

namespace egang {
namespace {

// A prompt that is scored, and a step with draft tokens, have logits for so many tokens at once.
constexpr uint32_t kScoredRows = 32;

JobOptions options_for(const Request& request) {
  JobOptions options{.admission = request.admission};
  if (!request.widths.empty()) {
    options.request = [&widths = request.widths](uint32_t token) {
      return first_slots(widths[token % widths.size()]);
    };
  }
  if (request.trace) {
    options.traced_steps = request.prompt.size() + request.max_tokens;
  }
  return options;
}

// A batch borrows what each of its callers may, so none gains cores by another's presence.
JobOptions options_for(std::span<Sequence* const> sequences) {
  JobOptions options = options_for(sequences.front()->generation().request());
  for (const Sequence* sequence : sequences) {
    const Admission& own = sequence->generation().request().admission;
    options.admission.trust = std::min(options.admission.trust, own.trust);
    options.admission.helpers = options.admission.helpers && own.helpers;
  }
  return options;
}

size_t default_cache_bytes() {
  return std::min(available_memory() / 4, uint64_t{2} << 30);
}

size_t drafts_part_of(size_t cache_bytes, const ModelInfo& served) {
  return served.draft() != nullptr ? cache_bytes / 4 : 0;
}

GenerationResult failure(const std::exception& error) {
  return {.ending = Ending::kFailed, .failure = error.what()};
}

}  // namespace

Generator::Member::Member(Generation& generation, const ModelInfo& served, PrefixCache::Found found,
                          DraftSources sources)
    : state(std::move(found.state)),
      sequence(generation, served.model(), served.tokenizer(), *state, found.length,
               std::move(sources)) {}

Generator::Generator(const ModelInfo& served, GeneratorOptions options)
    : served_(served),
      options_(std::move(options)),
      gang_({.threads = options_.threads}, make_lenders(options_.lend)),
      forward_(served.model(), {.slots = gang_.slots(),
                                .max_batch = served.model().config().prefill_batch,
                                .max_context = served.context(),
                                .max_outputs = std::max(options_.parallel + 1, kScoredRows)}),
      cache_budget_(options_.cache_bytes ? *options_.cache_bytes : default_cache_bytes()),
      cache_(served.model(), served.tokenizer(), served.context(),
             cache_budget_ - drafts_part_of(cache_budget_, served)),
      speculation_(served, forward_.options(), drafts_part_of(cache_budget_, served)),
      lender_(gang_.status().lend) {}

GenerationResult Generator::run(Generation& generation) {
  try {
    Batch batch;
    add(generation, batch);
    run_batch(batch, nullptr);
    return retire(batch.front());
  } catch (const std::exception& error) {
    return failure(error);
  }
}

void Generator::serve(RequestQueue& queue) {
  Batch batch;
  try {
    for (admit(queue, batch); !batch.empty(); admit(queue, batch)) {
      run_batch(batch, &queue.due());
      for (auto member = batch.begin(); member != batch.end();) {
        if (member->sequence.has_ended()) {
          queue.finish(member->sequence.generation(), retire(*member));
          member = batch.erase(member);
        } else {
          ++member;
        }
      }
    }
  } catch (const std::exception& error) {
    for (const Member& member : batch) {
      queue.finish(member.sequence.generation(), failure(error));
    }
  }
}

void Generator::add(Generation& generation, Batch& batch) {
  const Request& request = generation.request();
  batch.emplace_back(generation, served_, cache_.take(request),
                     options_.speculates ? speculation_.sources_for(request) : DraftSources{});
}

void Generator::admit(RequestQueue& queue, Batch& batch) {
  share_prompts(batch);
  while (Generation* generation = queue.take()) {
    try {
      add(*generation, batch);
    } catch (const std::exception& error) {
      queue.finish(*generation, failure(error));
    }
    share_prompts(batch);
  }
}

void Generator::share_prompts(Batch& batch) {
  for (Member& member : batch) {
    if (member.sequence.is_paused()) {
      SharedPrompt& shared = *member.sequence.generation().request().shared_prompt;
      shared.state = std::make_unique<SequenceState>(served_.model(), served_.context());
      if (const size_t length = member.sequence.computed().size(); length > 0) {
        shared.state->copy_from(*member.state, length);
      }
      shared.is_settled = true;
      member.sequence.resume();
    }
  }
}

void Generator::run_batch(Batch& batch, const std::atomic<Clock::time_point>* until) {
  notice_lender();
  std::vector<Sequence*> sequences;
  for (Member& member : batch) {
    sequences.push_back(&member.sequence);
  }
  BatchJob job(sequences, forward_,
               {.until = until,
                .counts = &counts_,
                .speculation = options_.speculates ? speculation_.tools() : SpeculationTools{}});
  const JobReport report = gang_.run(job, options_for(sequences));
  for (Sequence* sequence : sequences) {
    sequence->note_run(report, sequences.size());
  }
}

GenerationResult Generator::retire(Member& member) {
  const Sequence& sequence = member.sequence;
  cache_.keep(sequence.generation().request(), std::move(member.state), sequence.computed());
  speculation_.retire(member.sequence);
  return sequence.result();
}

void Generator::notice_lender() {
  if (!options_.on_new_lender) {
    return;
  }
  const GangStatus now = gang_.status();
  if (now.lend != lender_) {
    options_.on_new_lender(now);
    lender_ = now.lend;
  }
}

}  // namespace egang
