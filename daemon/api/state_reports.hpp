// The daemon's state, as /status and /metrics give it. Neither holds anything of a prompt.
#pragma once

#include <ctime>
#include <string>

#include "daemon/serving/generator.hpp"

namespace egang {

std::string status_json(const ModelInfo& model, const Generator& generator,
                        const QueueStatus& queue);

std::string prometheus_text(const Generator& generator, const QueueStatus& queue);

// An entry of /v1/models, in each API's shape.
OrderedJson openai_model(const ModelInfo& model, std::time_t created);
OrderedJson anthropic_model(const ModelInfo& model, std::time_t created);

}  // namespace egang
