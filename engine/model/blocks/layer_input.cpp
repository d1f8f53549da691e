#include "engine/model/blocks/layer_input.hpp"

#include <cmath>
#include <numbers>
#include <utility>

namespace egang {
namespace {

class LayerInput final : public Block {
 public:
  LayerInput(const Layer& layer, std::shared_ptr<const LayerInputTable> table)
      : table_(std::move(table)), first_(layer.index() * table_->size) {
    const uint32_t hidden = layer.hidden_size();
    const uint32_t size = table_->size;
    of_embedding_.append(layer.builder().loader.matrix(
        "per_layer_model_proj", {hidden, table_->rows.columns}, {.first = first_, .rows = size}));
    gate_.append(layer.linear("inp_gate", {hidden, size}));
    output_ = layer.linear("proj", {size, hidden});
  }

  void plan(Stage stage, const Normed& input, const Sink& sink) const override {
    const Workspace& work = *stage.work;
    stage = stage.for_results();
    const Rows projected = of_embedding_.plan(stage, {work.embedded.rows(), &no_norm_});
    const Rows gates = gate_.plan(stage, input);
    const auto fill = [=, this, &work](uint32_t row, uint32_t slot, float* out) {
      const Kernels& kernels = work.kernels;
      const uint32_t size = table_->size;
      float* scratch = work.scratch[slot];
      kernels.scale(projected[row], 1 / std::sqrt(static_cast<float>(output_.rows)), size, out);
      table_->norm.apply(kernels, out, out);
      table_->rows.look_up(work.rows[row].token, first_, size, scratch);
      kernels.add_multiple(scratch, std::sqrt(static_cast<float>(size)), size, out);
      kernels.scale(out, 1 / std::numbers::sqrt2_v<float>, size, out);
      kernels.gelu(gates[row], size, scratch);
      kernels.multiply_each(out, scratch, size, out);
    };
    plan_output(stage, output_, Source<decltype(fill)>{table_->size, fill}, sink);
  }

 private:
  std::shared_ptr<const LayerInputTable> table_;
  uint32_t first_;
  Norm no_norm_;
  Projection of_embedding_;
  Projection gate_;
  Matrix output_;
};

}  // namespace

LayerInputTable::LayerInputTable(Builder& builder, uint32_t layer_size)
    : size(layer_size),
      rows(builder.loader.matrix(
          "per_layer_token_embd",
          {uint64_t{size} * builder.config.layers, builder.config.vocabulary_size}, {.share = 0})),
      norm(builder.norm("per_layer_proj_norm", size)) {
  builder.network.keeps_embedding = true;
}

std::unique_ptr<Block> layer_input(const Layer& layer,
                                   std::shared_ptr<const LayerInputTable> table) {
  return std::make_unique<LayerInput>(layer, std::move(table));
}

}  // namespace egang
