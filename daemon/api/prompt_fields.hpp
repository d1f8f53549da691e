// The fields of a request that become tokens. Everything here throws ApiError.
#pragma once

#include <vector>

#include "daemon/api/fields.hpp"
#include "daemon/serving/served_model.hpp"

namespace egang {

ChatOptions read_chat_options(Fields options);
std::vector<Token> read_messages(Json list, const ChatOptions& options, const ServedModel& served);
std::vector<Token> read_prompt(const Json& given, const Tokenizer& tokenizer);
std::vector<std::vector<Token>> read_candidates(const Json& list, const Tokenizer& tokenizer);

}  // namespace egang
