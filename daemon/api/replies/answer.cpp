#include "daemon/api/replies/answer.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <random>
#include <utility>

#include "daemon/api/replies/trace_json.hpp"

namespace egang {

std::string new_id(std::string_view prefix) {
  thread_local std::random_device random;
  return fmt::format("{}{:08x}{:08x}", prefix, random(), random());
}

Answer::Answer(size_t index, std::shared_ptr<Generation> generation, const ModelInfo& model)
    : index_(index),
      generation_(std::move(generation)),
      model_(model),
      phases_(*generation_->request().answer().format),
      text_(generation_->request().answer().stop, generation_->request().answer().least_indent),
      parser_(ReplyParser::make(*generation_->request().answer().format)) {}

std::vector<ReplyEvent> Answer::read(size_t most) {
  const std::span<const Token> unread = generation_->tokens().subspan(read_);
  const GenerateTask& task = generation_->request().answer();
  std::string text;
  for (const Token token : unread.first(std::min(most, unread.size()))) {
    const std::string_view bytes =
        task.has_end(token) ? "" : task.format->markers.bytes_of(model_.tokenizer(), token);
    thought_tokens_ += phases_.is_thinking() ? 1 : 0;
    text += phases_.push(bytes) ? text_.push(bytes) : text_.pass(bytes);
    ++read_;
  }
  return noted(parser_->push(text));
}

std::vector<ReplyEvent> Answer::close() {
  closed_ = true;
  std::vector<ReplyEvent> events = parser_->push(text_.finish());
  std::ranges::move(parser_->finish(finish() == Finish::kLength), std::back_inserter(events));
  return noted(std::move(events));
}

std::vector<ReplyEvent> Answer::noted(std::vector<ReplyEvent> events) {
  for (ReplyEvent& event : events) {
    if (event.kind == ReplyEvent::Kind::kCall) {
      while (event.call.id.empty() || !ids_.insert(event.call.id).second) {
        event.call.id = new_id("call_");
      }
      parts_.push_back(event);
    } else if (!parts_.empty() && parts_.back().kind == event.kind) {
      parts_.back().text += event.text;
    } else {
      parts_.push_back(event);
    }
  }
  return events;
}

std::string Answer::joined(ReplyEvent::Kind kind) const {
  std::string text;
  for (const ReplyEvent& part : parts_) {
    text += part.kind == kind ? part.text : "";
  }
  return text;
}

std::optional<ApiError> error_of(const Generation& generation) {
  const GenerationResult& result = *generation.result();
  switch (result.ending) {
    // While a reply exists its client is there, so only a stopping daemon cancels its generation.
    case Ending::kCancelled:
      return ApiError(503, "the daemon is stopping, and the answer was not finished.");
    case Ending::kDisplaced:
      return ApiError(503, "the queue is full, and most of it was yours. Try again later.", "",
                      "queue_full");
    case Ending::kOutOfMemory:
      return ApiError(
          503,
          result.failure.empty()
              ? "other programs hold the memory that the request needs. Try again later."
              : result.failure,
          "", "out_of_memory");
    case Ending::kLoadFailed:
      return ApiError(500,
                      fmt::format("cannot load {}: {}", generation.model()->name(), result.failure),
                      "model", kLoadFailed);
    case Ending::kFailed:
      return result.is_requests_fault
                 ? ApiError(400, result.failure, "", kGrammarFailed)
                 : ApiError(500, fmt::format("the generation failed: {}", result.failure));
    default:
      break;
  }
  if (result.ending == Ending::kDeadline && generation.tokens().empty()) {
    return ApiError(504, "the request's time ran out before there was an answer.", "",
                    "deadline_exceeded");
  }
  return std::nullopt;
}

Answer::Finish Answer::finish() const {
  if (generation_->result()->ending != Ending::kStop) {
    return Finish::kLength;
  }
  return calls() > 0                ? Finish::kCalls
         : stop_string() != nullptr ? Finish::kStopString
                                    : Finish::kEnd;
}

bool Answer::has_filled_context() const {
  return generation_->result()->ending == Ending::kLength &&
         generation_->request().prompt.size() + generation_->tokens().size() >= model_.context();
}

OrderedJson Answer::figures(PiecewiseText& text) const {
  const Request& request = generation_->request();
  const GenerationResult& result = *generation_->result();
  const std::span<const Token> tokens = generation_->tokens();
  OrderedJson object;
  object["tokens"] =
      text.lazy_array(tokens.size(), [tokens](size_t index) { return tokens[index]; });
  object["prompt_tokens"] = request.prompt.size();
  object["cached_tokens"] = result.cached_tokens;
  object["logits_hash"] = result.logits_hash;
  object["prefill_tok_s"] = result.prefill_tok_s;
  object["decode_tok_s"] = result.decode_tok_s;
  object["isa"] = isa_name(model_.isa());
  object["lend"] = result.gang.lend;
  object["masks"] = result.gang.masks;
  object["width"] = result.gang.width;
  object["batch"] = result.batch;
  object["drafted"] = result.drafted;
  object["accepted"] = result.accepted;
  object["pauses"] = result.pauses;
  object["loans"] = result.gang.loans;
  object["borrow_ns"] = result.gang.borrow_time.count();
  object["seed"] = request.answer().sampling.seed;
  object["trust"] = request.gang.admission.trust;
  object["borrowed"] = result.gang.borrowed;
  object["generation_ns"] = result.gang.duration.count();
  object["timed_out"] = result.ending == Ending::kDeadline;
  if (request.pictures) {
    object["picture_tokens"] = std::ranges::count_if(request.prompt, is_picture_token);
    object["encoded_picture_tokens"] = result.encoded_picture_tokens;
    object["picture_ns"] = result.picture_time.count();
  }
  if (result.gang.trace) {
    object["trace"] = trace_json(*result.gang.trace, text);
  }
  return object;
}

}  // namespace egang
