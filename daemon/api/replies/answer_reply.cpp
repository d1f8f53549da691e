#include "daemon/api/replies/answer_reply.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <atomic>
#include <exception>
#include <utility>

namespace egang {
namespace {

// An prepared whose grammar is being built. If its reply goes first, it is never built.
struct PendingOrder {
  PreparedRequest prepared;
  std::exception_ptr failure{};
  std::atomic<bool> is_ready = false;  // publishes the other two

  void constrain() {
    try {
      std::exchange(prepared.constrain, {})(prepared);
    } catch (...) {
      failure = std::current_exception();
    }
    is_ready = true;
  }
};

class AnswerReply final : public Reply {
 public:
  AnswerReply(ApiCall task, Backstage backstage)
      : writer_(std::move(task.writer)),
        backstage_(std::move(backstage)),
        streams_(task.prepared.choices.front().stream),
        answers_{backstage_.model, task.prepared.choices_per_prompt} {
    if (!task.prepared.constrain) {
      submit_all(task.prepared);
      return;
    }
    pending_ = std::make_shared<PendingOrder>(std::move(task.prepared));
    backstage_.set_aside([weak = std::weak_ptr(pending_), notifier = notifier_] {
      if (const std::shared_ptr<PendingOrder> pending = weak.lock()) {
        pending->constrain();
        notifier->notify();
      }
    });
  }

  int notifier() const override { return notifier_->fd(); }

  std::optional<ReplyPart> poll() override {
    notifier_->clear();
    if (pending_ && !pending_->is_ready) {
      return std::nullopt;
    }
    if (const std::optional<Refusal> refusal = submit_pending()) {
      return backstage_.refuse(*refusal);
    }
    return streams_ ? poll_stream() : poll_whole();
  }

  std::string heartbeat() override { return writer_->heartbeat(answers_); }

 private:
  std::optional<Refusal> submit_pending() try {
    if (const std::shared_ptr<PendingOrder> pending = std::exchange(pending_, nullptr)) {
      if (pending->failure) {
        std::rethrow_exception(pending->failure);
      }
      submit_all(pending->prepared);
    }
    return std::nullopt;
  } catch (const ApiError& error) {
    return error.refusal();
  } catch (const std::exception& error) {
    return Refusal{500, error.what()};
  }

  void submit_all(PreparedRequest& prepared) {
    answers_.notices = std::move(prepared.notices);
    for (Request& request : prepared.choices) {
      submit(std::make_shared<Generation>(std::move(request), notifier_));
    }
  }

  void submit(const std::shared_ptr<Generation>& generation) {
    answers_.all.emplace_back(answers_.all.size(), generation, backstage_.model);
    if (RequestQueue& queue = backstage_.queue; !queue.submit(generation)) {
      const std::string cause =
          queue.is_closed() ? "the daemon is stopping"
                            : fmt::format("the queue of {} requests is full", queue.capacity());
      throw ApiError(503, cause + ". Try again later.", "", "queue_full");
    }
  }

  std::optional<ReplyPart> poll_whole() {
    bool all_ended = true;
    for (const Answer& answer : answers_.all) {
      if (answer.generation().result() == nullptr) {
        all_ended = false;
      } else if (const std::optional<ApiError> error = answer.error()) {
        return backstage_.refuse(error->refusal());
      }
    }
    if (!all_ended) {
      return std::nullopt;
    }
    for (Answer& answer : answers_.all) {
      answer.read(SIZE_MAX);
      answer.close();
    }
    return ReplyPart{.body = json_text(writer_->whole(answers_))};
  }

  std::optional<ReplyPart> poll_stream() {
    ReplyPart part{.content_type = kEventStream};
    const bool first = !std::exchange(opened_, true);
    part.body = first ? writer_->opening(answers_) : "";
    for (Answer& answer : answers_.all) {
      // A result comes with all of its tokens, so it is looked at first.
      const bool has_ended = answer.generation().result() != nullptr;
      while (answer.tokens_read() < answer.generation().tokens().size()) {
        add_pieces(part, answer, answer.read(1));
      }
      if (!has_ended || answer.is_closed()) {
        continue;
      }
      if (const std::optional<ApiError> error = answer.error()) {
        part.body += writer_->failure(answers_, error->refusal());
        return part;
      }
      add_pieces(part, answer, answer.close());
      part.body += writer_->ending(answers_, answer);
    }
    part.last = std::ranges::all_of(answers_.all, &Answer::is_closed);
    part.body += part.last ? writer_->closing(answers_) : "";
    return part.body.empty() && !first && !part.last ? std::nullopt : std::optional(part);
  }

  void add_pieces(ReplyPart& part, const Answer& answer, const std::vector<ReplyEvent>& events) {
    for (const ReplyEvent& event : events) {
      part.body += writer_->piece(answers_, answer, event);
    }
  }

  std::unique_ptr<AnswerWriter> writer_;
  Backstage backstage_;
  bool streams_;
  std::shared_ptr<const Notifier> notifier_ = std::make_shared<Notifier>();
  std::shared_ptr<PendingOrder> pending_;
  Answers answers_;
  bool opened_ = false;
};

}  // namespace

std::unique_ptr<Reply> start_reply(ApiCall task, Backstage backstage) {
  return std::make_unique<AnswerReply>(std::move(task), std::move(backstage));
}

}  // namespace egang
