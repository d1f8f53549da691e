#pragma once

#include <string>

#include "engine/model/model.hpp"
#include "engine/text/tokenizer.hpp"

namespace egang {

// A small model that draft tokens for a larger one.
class DraftModel {
 public:
  // Throws Error, naming the cause, if it cannot be loaded or has another vocabulary than `served`.
  DraftModel(const std::string& path, const Tokenizer& served, Isa isa);

  const std::string& name() const { return name_; }
  const Model& model() const { return model_; }

 private:
  std::string name_;
  Model model_;
};

}  // namespace egang
