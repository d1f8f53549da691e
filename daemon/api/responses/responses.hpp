// OpenAI's Responses API, with no state.
#pragma once

#include <string_view>

#include "daemon/api/replies/answer_writer.hpp"

namespace egang {

// Throws ApiError, naming the field, for a request that cannot be honoured in full.
ApiCall read_responses_request(Fields fields, const ModelInfo& model);

// `settings` are the request's fields that a response repeats.
std::unique_ptr<AnswerWriter> make_responses_writer(OrderedJson settings);

}  // namespace egang
