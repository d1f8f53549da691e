// /tokenize and /detokenize, as llama-server has them. Both throw ApiError.
#pragma once

#include <string_view>

#include "daemon/serving/served_model.hpp"
#include "shared/utilities/ordered_json.hpp"

namespace egang {

OrderedJson tokenize_text(std::string_view body, const ModelInfo& model);
OrderedJson detokenize_ids(std::string_view body, const ModelInfo& model);

}  // namespace egang
