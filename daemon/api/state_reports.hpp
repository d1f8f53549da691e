// The daemon's state, as /status and /metrics give it. Neither holds anything of a prompt.
#pragma once

#include <ctime>
#include <string>

#include "daemon/serving/engine.hpp"

namespace egang {

// Its first fields describe the chosen model, or else the one that a chat with no name would get.
OrderedJson status_json(Engine& engine, const QueueStatus& queue, std::optional<ModelId> chosen);

std::string prometheus_text(Engine& engine, const QueueStatus& queue);

// An entry of /v1/models, in each API's shape.
OrderedJson openai_model(const ModelStatus& model, std::time_t created);
OrderedJson anthropic_model(const ModelStatus& model, std::time_t created);

}  // namespace egang
