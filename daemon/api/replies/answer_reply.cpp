#include "daemon/api/replies/answer_reply.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

namespace egang {
namespace {

// One poll reads no more, since its thread serves every connection.
constexpr size_t kTokensPerPoll = 256;

class AnswerReply final : public Reply {
 public:
  AnswerReply(ApiCall call, ReplyContext context)
      : context_(std::move(context)),
        writer_(std::move(call.writer)),
        streams_(call.prepared.choices.front().stream),
        answers_{*context_.model, text_, context_.record->arrived, call.prepared.choices_per_prompt,
                 std::move(call.prepared.notices)} {
    for (const std::shared_ptr<Generation>& generation :
         context_.submit(std::move(call.prepared.choices))) {
      answers_.all.emplace_back(answers_.all.size(), generation, *context_.model);
    }
  }
  AnswerReply(const AnswerReply&) = delete;
  AnswerReply& operator=(const AnswerReply&) = delete;
  ~AnswerReply() override { record_work(); }

  int notifier() const override { return context_.notifier->fd(); }
  std::string heartbeat() override { return writer_->heartbeat(answers_); }

  std::optional<ReplyPart> poll() override {
    const bool opens = streams_ && !std::exchange(opened_, true);
    if (opens) {
      text_.append(writer_->opening(answers_));
    }
    if (text_.is_empty() && !is_written_) {
      context_.notifier->clear();
      const std::optional<ApiError> error = read_answers();
      if (error && !streams_) {
        return context_.refuse(error->refusal());
      }
      write_end(error);
    }
    if (text_.is_empty() && !opens && !is_written_) {
      return std::nullopt;
    }
    ReplyPart part{.body = text_.take()};
    part.content_type = streams_ ? writer_->stream_type() : part.content_type;
    part.last = context_.record->was_answered = is_written_ && text_.is_empty();
    return part;
  }

 private:
  // Returns the error of the first answer that has failed.
  std::optional<ApiError> read_answers() {
    size_t left = kTokensPerPoll;
    for (Answer& answer : answers_.all) {
      // A result comes with all of its tokens, so it is looked at first.
      const bool has_ended = answer.generation().result() != nullptr;
      for (; answer.tokens_read() < answer.generation().tokens().size(); --left) {
        if (left == 0) {
          context_.notifier->notify();
          return std::nullopt;
        }
        write_deltas(answer, answer.read(1));
      }
      if (has_ended && !answer.is_closed()) {
        if (std::optional<ApiError> error = answer.error()) {
          return error;
        }
        write_deltas(answer, answer.close());
        text_.append(streams_ ? writer_->ending(answers_, answer) : "");
      }
    }
    return std::nullopt;
  }

  void write_deltas(const Answer& answer, const std::vector<ReplyEvent>& events) {
    for (const ReplyEvent& event : events) {
      text_.append(streams_ ? writer_->delta(answers_, answer, event) : "");
    }
  }

  void write_end(const std::optional<ApiError>& error) {
    is_written_ = error || std::ranges::all_of(answers_.all, &Answer::is_closed);
    if (error) {
      context_.record->refusal = error->refusal();
      text_.append(writer_->failure(answers_, error->refusal()));
    } else if (is_written_) {
      text_.append(streams_ ? writer_->closing(answers_) : json_text(writer_->whole(answers_)));
    }
  }

  void record_work() const {
    const Answers::Usage usage = answers_.usage();
    RequestRecord::Work work{.prompt = usage.prompt, .cached = usage.cached};
    for (const Answer& answer : answers_.all) {
      work.generated += answer.generation().tokens().size();
      if (const GenerationResult* result = answer.generation().result()) {
        work.has_ended = true;
        work.pauses += result->pauses;
        work.queue = std::max(work.queue, result->queue_time);
        work.prefill = std::max(work.prefill, result->prefill_time);
        work.decode = std::max(work.decode, result->decode_time);
      }
    }
    context_.record->work = work;
  }

  ReplyContext context_;
  std::unique_ptr<AnswerWriter> writer_;
  bool streams_;
  PiecewiseText text_;
  Answers answers_;
  bool opened_ = false;
  bool is_written_ = false;  // all of the reply is in the text
};

}  // namespace

std::vector<std::shared_ptr<Generation>> ReplyContext::submit(std::vector<Request> choices) const {
  auto generations = engine.submit(model, std::move(choices), notifier);
  if (generations.empty()) {
    const std::string cause = engine.is_draining() ? "the daemon is stopping"
                                                   : fmt::format("the queue of {} requests is full",
                                                                 RequestQueue::kCapacity);
    throw ApiError(503, cause + ". Try again later.", "", "queue_full");
  }
  return generations;
}

std::unique_ptr<Reply> start_reply(ApiCall call, ReplyContext context) {
  return std::make_unique<AnswerReply>(std::move(call), std::move(context));
}

}  // namespace egang
