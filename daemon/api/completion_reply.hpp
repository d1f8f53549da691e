#pragma once

#include <memory>

#include "daemon/api/completion_request.hpp"
#include "daemon/http/message.hpp"
#include "daemon/serving/request_queue.hpp"

namespace egang {

// Queues the request, and returns the reply that follows it: server-sent events, or one object at
// the end. Throws ApiError if the queue is full.
std::unique_ptr<Reply> start_completion(CompletionRequest request, const ServedModel& served,
                                        RequestQueue& queue);

}  // namespace egang
