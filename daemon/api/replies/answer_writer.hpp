// What an API does with answers. A new API is a reader of its requests and one of these.
#pragma once

#include <deque>
#include <memory>
#include <string>

#include "daemon/api/replies/answer.hpp"
#include "daemon/api/requests/prepared_request.hpp"

namespace egang {

struct Answers {
  const ModelInfo& model;
  PiecewiseText& text;        // which will have what the writer returns
  Clock::time_point arrived;  // the request, at the daemon
  uint32_t per_prompt = 1;
  Notices notices{};
  std::deque<Answer> all{};

  // A prompt counts once, however many choices it has.
  struct Usage {
    size_t prompt = 0;
    size_t cached = 0;
    size_t generated = 0;
    size_t thought = 0;
  };
  Usage usage() const;
  // The object `egang`.
  OrderedJson figures(const Answer& answer) const;
};

class AnswerWriter {
 public:
  virtual ~AnswerWriter() = default;

  // The body, once all are closed.
  virtual OrderedJson whole(const Answers& answers) = 0;

  virtual std::string_view stream_type() const { return kEventStream; }
  // A stream has these in turn. A failure ends it at any point.
  virtual std::string opening(const Answers& /*answers*/) { return {}; }
  virtual std::string delta(const Answers& /*answers*/, const Answer& /*answer*/,
                            const ReplyEvent& /*event*/) {
    return {};
  }
  virtual std::string ending(const Answers& /*answers*/, const Answer& /*answer*/) { return {}; }
  virtual std::string closing(const Answers& /*answers*/) { return {}; }
  virtual std::string failure(const Answers& answers, const Refusal& refusal);
  // An event that says nothing new. Clients time out on a stream that has only comments.
  virtual std::string heartbeat(const Answers& /*answers*/) { return std::string(kIdleComment); }
};

// A request as its API has read it.
struct ApiCall {
  PreparedRequest prepared;
  std::unique_ptr<AnswerWriter> writer;
};

// The tool that a call of this answer's names.
const Tool& tool_of(const Answer& answer, const ToolCall& call);
// Of a tool that takes text.
std::string text_input_of(const ToolCall& call);

std::string data_event(const OrderedJson& data);
// Named by its `type`.
std::string named_event(const OrderedJson& data);

}  // namespace egang
