// Anthropic's Messages API. Both readers throw ApiError, naming the field, for a request that
// cannot be honoured in full.
#pragma once

#include <string_view>

#include "daemon/api/replies/answer_writer.hpp"

namespace egang {

ApiCall read_messages_request(Fields fields, const ModelInfo& model);
OrderedJson count_tokens(Fields fields, const ModelInfo& model);

std::unique_ptr<AnswerWriter> make_messages_writer();

}  // namespace egang
