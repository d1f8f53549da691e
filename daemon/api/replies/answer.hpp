#pragma once

#include <cstdint>
#include <memory>
#include <set>
#include <string>
#include <vector>

#include "daemon/api/api_error.hpp"
#include "daemon/api/replies/piecewise_text.hpp"
#include "daemon/serving/generation.hpp"
#include "daemon/serving/models/model_info.hpp"
#include "engine/chat/reply/parser.hpp"
#include "engine/chat/reply/phases.hpp"
#include "engine/text/text_stream.hpp"

namespace egang {

// The code of a generation that its grammar has brought to a halt.
constexpr const char* kGrammarFailed = "grammar_failed";
constexpr const char* kLoadFailed = "model_load_failed";

std::string new_id(std::string_view prefix);

// Of a generation that has ended with nothing to show.
std::optional<ApiError> error_of(const Generation& generation);

// One choice of a reply: it reads a generation's tokens, and cancels it when it is destroyed.
class Answer {
 public:
  enum class Finish : uint8_t { kEnd, kStopString, kCalls, kLength };

  Answer(size_t index, std::shared_ptr<Generation> generation, const ModelInfo& model);
  Answer(const Answer&) = delete;
  Answer& operator=(const Answer&) = delete;
  ~Answer() { generation_->cancel(); }

  size_t index() const { return index_; }
  const Generation& generation() const { return *generation_; }
  size_t tokens_read() const { return read_; }
  size_t thought_tokens() const { return thought_tokens_; }

  // Reads up to so many of the tokens that have come.
  std::vector<ReplyEvent> read(size_t most);
  // Once the generation has ended and all is read.
  std::vector<ReplyEvent> close();
  bool is_closed() const { return closed_; }

  // All that was read, with neighbouring events of a kind joined.
  const std::vector<ReplyEvent>& parts() const { return parts_; }
  std::string joined(ReplyEvent::Kind kind) const;
  size_t calls() const { return ids_.size(); }

  // These need the generation's result.
  // Why there is no answer, if there is none. What a deadline cuts short is still one.
  std::optional<ApiError> error() const { return error_of(*generation_); }
  Finish finish() const;
  // Whether the context was the limit that cut it.
  bool has_filled_context() const;
  const std::string* stop_string() const { return text_.found_stop(); }
  // The object `egang`.
  OrderedJson figures(PiecewiseText& text) const;

 private:
  std::vector<ReplyEvent> noted(std::vector<ReplyEvent> events);

  size_t index_;
  std::shared_ptr<Generation> generation_;
  const ModelInfo& model_;
  ReplyPhases phases_;
  TextStream text_;
  std::unique_ptr<ReplyParser> parser_;
  std::vector<ReplyEvent> parts_;
  std::set<std::string> ids_;
  size_t read_ = 0;
  size_t thought_tokens_ = 0;
  bool closed_ = false;
};

}  // namespace egang
