// OpenAI's routes for chat and for text, llama-server's for code, and our probes. Each function
// throws ApiError, naming the field, for a request that cannot be honoured in full.
#pragma once

#include <string_view>

#include "daemon/api/replies/answer_writer.hpp"

namespace egang {

ApiCall read_chat_request(Fields fields, const ModelInfo& model);
ApiCall read_text_request(Fields fields, const ModelInfo& model);
ApiCall read_infill_request(Fields fields, const ModelInfo& model);
ApiCall read_probe_request(Fields fields, const ModelInfo& model);

// What /apply-template answers.
OrderedJson apply_template(Fields fields, const ModelInfo& model);

// The rest is for this folder.

struct CompletionStyle {
  bool is_chat;
  bool includes_usage = false;
  bool echoes = false;
};

std::unique_ptr<AnswerWriter> make_completion_writer(CompletionStyle style);
OrderedJson completion_usage(const Answers& answers);

// The messages, the tools and the thoughts.
ChatRequest read_conversation(Fields& fields);
// `response_format`, `json_schema` and `grammar`.
void read_constraint(Fields& fields, ChatRequest& chat);
std::vector<std::vector<Token>> read_prompts(const OrderedJson& given, const Tokenizer& tokenizer);
std::optional<std::vector<Token>> token_list_in(const OrderedJson& value,
                                                const Tokenizer& tokenizer);
void take_features_that_are_off(Fields& fields);

}  // namespace egang
