#include "engine/model/blocks/block.hpp"

#include <utility>

namespace egang {
namespace {

class SideBySide final : public Block {
 public:
  SideBySide(Branch first, Branch second) : first_(std::move(first)), second_(std::move(second)) {}

  void plan(Stage stage, const Normed& input, const Sink& sink) const override {
    first_.plan(stage, input.rows, sink);
    second_.plan(stage, input.rows, {.to = sink.to, .adds = true});
  }

 private:
  Branch first_;
  Branch second_;
};

void plan_with_norm_after(const Branch& branch, Stage stage, Rows input, const Sink& sink) {
  const uint32_t size = branch.after.weights.size();
  const Rows results = stage.take_rows(size);
  branch.block->plan(stage, {input, &branch.before}, {.to = results});
  const Kernels& kernels = stage.work->kernels;
  stage.for_results().add_for_rows(size, [=, &branch, &kernels](uint32_t row, uint32_t /*slot*/) {
    branch.after.apply(kernels, results[row], results[row]);
    sink.put(kernels, row, 0, results[row], size);
    if (branch.stream_scale != 1) {
      kernels.scale(sink.to[row], branch.stream_scale, size, sink.to[row]);
    }
  });
}

}  // namespace

void Branch::plan(Stage stage, Rows input, Sink sink) const {
  sink.scale = scale;
  if (after.empty()) {
    block->plan(stage, {input, &before}, sink);
  } else {
    plan_with_norm_after(*this, stage, input, sink);
  }
  if (!stream_norm.empty()) {
    stage.for_results().add_for_rows(
        stream_norm.weights.size(),
        [this, &kernels = stage.work->kernels, rows = sink.to](uint32_t row, uint32_t /*slot*/) {
          stream_norm.apply(kernels, rows[row], rows[row]);
        });
  }
}

std::unique_ptr<Block> side_by_side(Branch first, Branch second) {
  return std::make_unique<SideBySide>(std::move(first), std::move(second));
}

}  // namespace egang
