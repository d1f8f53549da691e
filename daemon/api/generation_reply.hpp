#pragma once

#include <memory>
#include <string>

#include "daemon/api/api_error.hpp"
#include "daemon/api/json_text.hpp"
#include "daemon/http/message.hpp"
#include "daemon/serving/request_queue.hpp"
#include "daemon/serving/served_model.hpp"

namespace egang {

// A reply that follows a generation, and cancels it when it is destroyed.
class GenerationReply : public Reply {
 public:
  // Throws ApiError if the queue refuses it.
  GenerationReply(GenerationRequest request, const ServedModel& served, RequestQueue& queue);
  GenerationReply(const GenerationReply&) = delete;
  GenerationReply& operator=(const GenerationReply&) = delete;
  ~GenerationReply() override { generation_->cancel(); }

  int doorbell() const final { return generation_->doorbell(); }
  std::optional<ReplyPart> poll() final;

 protected:
  // The result is null until the generation has ended.
  virtual std::optional<ReplyPart> next_part(const GenerationResult* result) = 0;

  const Generation& generation() const { return *generation_; }
  const ServedModel& served() const { return served_; }

  static std::string new_id(std::string_view prefix);
  static ApiError error_of(const GenerationResult& result);
  OrderedJson usage(const GenerationResult& result) const;
  // The object `egang`.
  OrderedJson figures(const GenerationResult& result) const;

 private:
  const ServedModel& served_;
  std::shared_ptr<Generation> generation_;
};

}  // namespace egang
