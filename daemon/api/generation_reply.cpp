#include "daemon/api/generation_reply.hpp"

#include <fmt/core.h>

#include <random>
#include <utility>

#include "daemon/api/trace_json.hpp"

namespace egang {

GenerationReply::GenerationReply(GenerationRequest request, const ServedModel& served,
                                 RequestQueue& queue)
    : served_(served), generation_(std::make_shared<Generation>(std::move(request))) {
  if (queue.submit(generation_)) {
    return;
  }
  const std::string cause = queue.is_closed()
                                ? "the daemon is stopping"
                                : fmt::format("the queue of {} requests is full", queue.capacity());
  throw ApiError(503, cause + ". Try again later.", "", "queue_full");
}

std::optional<ReplyPart> GenerationReply::poll() {
  generation_->silence_doorbell();
  return next_part(generation_->result());
}

std::string GenerationReply::new_id(std::string_view prefix) {
  thread_local std::random_device random;
  return fmt::format("{}-{:08x}{:08x}", prefix, random(), random());
}

ApiError GenerationReply::error_of(const GenerationResult& result) {
  switch (result.ending) {
    // While a reply exists its client is there, so only a stopping daemon cancels its generation.
    case Ending::kCancelled:
      return {503, "the daemon is stopping, and the answer was not finished."};
    case Ending::kDisplaced:
      return {503, "the queue is full, and most of it was yours. Try again later.", "",
              "queue_full"};
    case Ending::kDeadline:
      return {504, "the request's time ran out before there was an answer.", "",
              "deadline_exceeded"};
    default:
      return {500, fmt::format("the generation failed: {}", result.failure)};
  }
}

OrderedJson GenerationReply::usage(const GenerationResult& result) const {
  const size_t prompt = generation_->request().prompt.size();
  const size_t completion = generation_->tokens().size();
  return {{"prompt_tokens", prompt},
          {"completion_tokens", completion},
          {"total_tokens", prompt + completion},
          {"prompt_tokens_details", {{"cached_tokens", result.cached_tokens}}}};
}

OrderedJson GenerationReply::figures(const GenerationResult& result) const {
  const GenerationRequest& request = generation_->request();
  const std::span<const Token> tokens = generation_->tokens();
  OrderedJson object;
  object["tokens"] = std::vector<Token>(tokens.begin(), tokens.end());
  object["prompt_tokens"] = request.prompt.size();
  object["cached_tokens"] = result.cached_tokens;
  object["logits_hash"] = result.logits_hash;
  object["prefill_tok_s"] = result.prefill_tok_s;
  object["decode_tok_s"] = result.decode_tok_s;
  object["isa"] = isa_name(served_.model().isa());
  object["lend"] = result.gang.lend;
  object["masks"] = result.gang.masks;
  object["width"] = result.gang.width;
  object["batch"] = result.batch;
  object["loans"] = result.gang.loans;
  object["borrow_ns"] = result.gang.borrow_time.count();
  object["seed"] = request.sampling.seed;
  object["trust"] = request.admission.trust;
  object["borrowed"] = result.gang.borrowed;
  object["generation_ns"] = result.gang.duration.count();
  object["timed_out"] = result.ending == Ending::kDeadline;
  if (result.gang.trace) {
    object["trace"] = trace_json(*result.gang.trace);
  }
  return object;
}

}  // namespace egang
