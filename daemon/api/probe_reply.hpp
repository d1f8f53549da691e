#pragma once

#include <memory>

#include "daemon/http/message.hpp"
#include "daemon/serving/request_queue.hpp"
#include "daemon/serving/served_model.hpp"

namespace egang {

// Queues a request that has candidates. Throws ApiError if the queue is full.
std::unique_ptr<Reply> start_probe(GenerationRequest request, const ServedModel& served,
                                   RequestQueue& queue);

}  // namespace egang
