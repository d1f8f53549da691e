#pragma once

#include <memory>

#include "engine/model/matrix.hpp"
#include "engine/model/waves/products.hpp"

namespace egang {

// A function from rows to rows, both of the model's hidden size. A block loads its weights and
// reserves its part of a sequence's state when it is made, and never changes afterwards.
class Block {
 public:
  virtual ~Block() = default;

  // Adds the waves that put the result in the sink. It neither allocates nor throws. The input may
  // be the sink's rows, so only the last wave writes those, and it does not read the input.
  virtual void plan(Stage stage, const Normed& input, const Sink& sink) const = 0;

  // In an encoder, these waves run for every slice of a pack before plan()'s run for any.
  virtual void plan_ahead(Stage /*stage*/, const Normed& /*input*/) const {}
};

// stream = stream_norm((stream + scale * after(block(before(stream)))) * stream_scale). A norm may
// be empty.
struct Branch {
  Norm before{};
  std::unique_ptr<const Block> block;
  Norm after{};
  float scale = 1;
  float stream_scale = 1;  // only with `after`
  Norm stream_norm{};

  void plan(Stage stage, Rows input, Sink sink) const;
};

// The sum of two branches that read the same rows. Only for a Branch with `after` and no `before`.
std::unique_ptr<Block> side_by_side(Branch first, Branch second);

}  // namespace egang
