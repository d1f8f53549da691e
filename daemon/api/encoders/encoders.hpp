// The routes of embedders and rerankers. Their readers throw ApiError, naming the field.
#pragma once

#include <functional>
#include <memory>

#include "daemon/api/replies/answer_reply.hpp"
#include "daemon/api/requests/fields.hpp"

namespace egang {

// A request as its route has read it.
struct EncoderCall {
  Request request;
  // The body, but for `egang`. The generation outlives the text.
  std::function<OrderedJson(const Generation&, PiecewiseText&)> write;
  OrderedJson figures;    // those of `egang` that are known before it runs
  size_t kept_bytes = 0;  // that `write` holds
};

EncoderCall read_embeddings_request(Fields fields, const ModelInfo& model);
EncoderCall read_rerank_request(Fields fields, const ModelInfo& model);

// The body with `model` and `usage` added.
OrderedJson with_usage(OrderedJson body, const Generation& generation);

// Queues the request, and returns a reply that waits for it. Throws ApiError if the queue is full.
std::unique_ptr<Reply> start_reply(EncoderCall call, ReplyContext context, Reservation memory);

}  // namespace egang
