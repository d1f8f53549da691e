#pragma once

#include <functional>
#include <memory>

#include "daemon/api/replies/answer_writer.hpp"
#include "daemon/api/request_record.hpp"
#include "daemon/serving/engine.hpp"

namespace egang {

struct ReplyContext {
  Engine& engine;
  std::shared_ptr<const ModelInfo> model;
  std::shared_ptr<const Notifier> notifier;
  std::shared_ptr<RequestRecord> record;
  // For what turns out to be wrong before anything has been sent.
  std::function<ReplyPart(const Refusal&)> refuse;

  // Throws ApiError if the queue is full.
  std::vector<std::shared_ptr<Generation>> submit(std::vector<Request> choices) const;
};

// Queues the choices, and returns a reply that follows them. Throws ApiError if the queue is full.
std::unique_ptr<Reply> start_reply(ApiCall call, ReplyContext context);

}  // namespace egang
