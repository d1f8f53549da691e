// The fields that the routes share, which say how an answer is drawn and run.
#pragma once

#include "daemon/api/requests/fields.hpp"
#include "daemon/serving/generation.hpp"
#include "daemon/serving/models/model_info.hpp"

namespace egang {

// `egang.timeout`, which is needed before the other fields are read.
std::optional<Clock::duration> timeout_in(const Fields& fields);

// Moves what Ollama has in `options` up beside the other fields, with `num_predict` as `limit_key`.
// Returns the options that are left, which we do not know.
Fields lift_options(Fields& fields, const char* limit_key);

// The sampler, the penalties, the seed, `ignore_eos` and `stream`.
void read_sampling(Fields& fields, const ModelInfo& model, Request& request);
std::vector<std::string> read_stop(Fields& fields, const char* key);
// `egang`, the cache's fields, and those that change no answer.
void read_running(Fields& fields, Request& request);

}  // namespace egang
