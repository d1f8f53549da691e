#pragma once

#include "engine/formats/gguf.hpp"
#include "shared/utilities/ordered_json.hpp"

namespace egang {

// What a model's file recommends, under the names and within the ranges of a request's fields.
// The parameters that Ollama stores for the model come before the file's.
OrderedJson recommended_sampling(const GgufFile& file, const OrderedJson& stored_parameters);

// Nothing if there is no such field. Else what is wrong with the number, which may be empty.
std::optional<std::string> sampling_complaint(std::string_view field, const OrderedJson& number);

}  // namespace egang
