// The fields that the routes share, which say how an answer is drawn and run.
#pragma once

#include "daemon/api/requests/fields.hpp"
#include "daemon/serving/generation.hpp"
#include "daemon/serving/served_model.hpp"

namespace egang {

// The sampler, the penalties, the seed, `ignore_eos` and `stream`.
void read_sampling(Fields& fields, const ModelInfo& model, Request& generation);
std::vector<std::string> read_stop(Fields& fields, const char* key);
// `egang`, the cache's fields, and those that change no answer.
void read_running(Fields& fields, Request& generation);

}  // namespace egang
