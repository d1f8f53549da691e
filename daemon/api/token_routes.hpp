// /tokenize and /detokenize, as llama-server has them. Both throw ApiError.
#pragma once

#include "daemon/api/replies/piecewise_text.hpp"
#include "daemon/api/requests/fields.hpp"
#include "daemon/serving/models/model_info.hpp"
#include "shared/utilities/ordered_json.hpp"

namespace egang {

// The model must outlive the reply.
OrderedJson tokenize_text(Fields fields, const ModelInfo& model, PiecewiseText& reply);
OrderedJson detokenize_ids(Fields fields, const ModelInfo& model);

}  // namespace egang
