// The waves that read weights. Each does what follows its matrix product in the same chunk.
#pragma once

#include "engine/model/waves/plan.hpp"

namespace egang {

// residual = the token's embedding, plus the position's if any; and the turns of the row's
// position.
void plan_embedding(Plan& plan, const Step& step);

// queries, keys and values = their matrices × norm(residual), turned, and stored in the cache.
void plan_queries_keys_values(Plan& plan, Step step);

// activations = silu(gate × norm(residual)) * (up × norm(residual)), or with no gate
// gelu(up × norm(residual)). Returns them as a source.
Source plan_gate_and_up(Plan& plan, Step step);

// residual += matrix × source
void plan_residual(Plan& plan, Step step, const Matrix& matrix, const Source& source);

// logits = head × norm(residual); and each piece's digest and best token.
void plan_logits(Plan& plan, Step step);

}  // namespace egang
