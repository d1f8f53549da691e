#pragma once

#include <functional>
#include <memory>

#include "daemon/api/replies/answer_writer.hpp"
#include "daemon/serving/request_queue.hpp"

namespace egang {

// What a reply works with. All of it outlives the reply.
struct Backstage {
  const ModelInfo& model;
  RequestQueue& queue;
  // Runs a job on the thread that builds grammars.
  std::function<void(std::function<void()>)> set_aside;
  // For what turns out to be wrong before anything has been sent.
  std::function<ReplyPart(const Refusal&)> refuse;
};

// The reply waits for the grammar if there is one, queues the choices, and follows them. Throws
// ApiError if the queue is full.
std::unique_ptr<Reply> start_reply(ApiCall task, Backstage backstage);

}  // namespace egang
