#pragma once

#include "engine/model/network.hpp"

namespace egang {

// Adds the waves of one step, from the tokens to the logits.
void plan_decoder(Stage stage, const NeuralNetwork& network);

}  // namespace egang
