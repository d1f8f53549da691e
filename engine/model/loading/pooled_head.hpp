// The ends of an encoder, as its file describes them.
#pragma once

#include "engine/model/loading/builder.hpp"

namespace egang {

// Whether the file asks for a vector or a score.
bool is_pooled(Builder& builder);

// Makes the model an encoder, so it comes before any block. A score is made of the row `scored`.
// Throws Error for a file that does not say how to pool.
void begin_encoder(Builder& builder, Pooling scored);

// The last step, in place of Builder::add_ends().
void add_encoder_ends(Builder& builder);

}  // namespace egang
