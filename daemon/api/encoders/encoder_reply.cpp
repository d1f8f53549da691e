#include <utility>

#include "daemon/api/encoders/encoders.hpp"

namespace egang {
namespace {

class EncoderReply final : public Reply {
 public:
  EncoderReply(EncoderCall call, ReplyContext context, Reservation memory)
      : context_(std::move(context)), call_(std::move(call)), memory_(std::move(memory)) {
    std::vector<Request> one;
    one.push_back(std::move(call_.request));
    generation_ = context_.submit(std::move(one)).front();
    context_.record->work = {.prompt = generation_->request().encoding()->tokens};
  }
  EncoderReply(const EncoderReply&) = delete;
  EncoderReply& operator=(const EncoderReply&) = delete;
  ~EncoderReply() override { generation_->cancel(); }

  int notifier() const override { return context_.notifier->fd(); }

  std::optional<ReplyPart> poll() override {
    if (!is_written_) {
      context_.notifier->clear();
      if (generation_->result() == nullptr) {
        return std::nullopt;
      }
      if (const std::optional<ApiError> error = error_of(*generation_)) {
        return context_.refuse(error->refusal());
      }
      write(*generation_->result());
    }
    ReplyPart part{.body = text_.take()};
    part.last = context_.record->was_answered = text_.is_empty();
    return part;
  }

 private:
  void write(const GenerationResult& result) {
    const uint64_t tokens = generation_->request().encoding()->tokens;
    OrderedJson body = call_.write(*generation_, text_);
    call_.figures.update({{"hash", result.logits_hash},
                          {"prefill_tok_s", result.prefill_tok_s},
                          {"isa", isa_name(context_.model->isa())},
                          {"lend", result.gang.lend},
                          {"width", result.gang.width},
                          {"batch", result.batch},
                          {"pauses", result.pauses},
                          {"loans", result.gang.loans},
                          {"borrowed", result.gang.borrowed}});
    body["egang"] = std::move(call_.figures);
    text_.append(json_text(body));
    is_written_ = true;
    context_.record->work = {.prompt = tokens,
                             .pauses = result.pauses,
                             .has_ended = true,
                             .queue = result.queue_time,
                             .prefill = result.prefill_time};
  }

  ReplyContext context_;
  EncoderCall call_;
  Reservation memory_;
  std::shared_ptr<Generation> generation_;
  PiecewiseText text_;
  bool is_written_ = false;  // all of the reply is in the text
};

}  // namespace

OrderedJson with_usage(OrderedJson body, const Generation& generation) {
  const uint64_t tokens = generation.request().encoding()->tokens;
  body["model"] = generation.model()->name();
  body["usage"] = {{"prompt_tokens", tokens}, {"total_tokens", tokens}};
  return body;
}

std::unique_ptr<Reply> start_reply(EncoderCall call, ReplyContext context, Reservation memory) {
  return std::make_unique<EncoderReply>(std::move(call), std::move(context), std::move(memory));
}

}  // namespace egang
