#include "engine/model/blocks/feed_forward.hpp"

#include "engine/model/limits.hpp"

namespace egang {
namespace {

class DenseFfn final : public Block {
 public:
  DenseFfn(const Layer& layer, Activation activation)
      : network_(layer, activation,
                 layer.size("feed_forward_length",
                            {.most = kMaxWidth,
                             .multiple = layer.builder().is_tower() ? 1 : kBlockColumns})) {}

  void plan(Stage stage, const Normed& input, const Sink& sink) const override {
    network_.plan(stage, input, sink);
  }

 private:
  FeedForward network_;
};

}  // namespace

FeedForward::FeedForward(const Layer& layer, Activation kind, uint32_t inner_size,
                         const std::string& suffix, uint32_t experts, uint32_t used)
    : activation(kind), size(round_up(inner_size, kBlockColumns)) {
  const uint32_t hidden = layer.hidden_size();
  const uint32_t count = std::max(experts, 1U);
  const double share = experts > 0 ? static_cast<double>(used) / experts : 1;
  const bool gated = activation != Activation::kGelu && activation != Activation::kExactGelu;
  const std::string both = experts > 0 ? "ffn_gate_up" + suffix : "ffn_up" + suffix;
  if (gated && !layer.has("ffn_gate" + suffix + ".weight") && layer.has(both + ".weight")) {
    Selection half{.rows = count * size, .run = size, .period = 2 * size, .share = share};
    gate = layer.linear(both, {hidden, uint64_t{2} * size, count}, half);
    half.first = size;
    up = layer.linear(both, {hidden, uint64_t{2} * size, count}, half);
  } else {
    const Selection all{.padding = {inner_size, size}, .share = share};
    if (gated) {
      gate = layer.linear("ffn_gate" + suffix, {hidden, inner_size, count}, all);
    }
    up = layer.linear("ffn_up" + suffix, {hidden, inner_size, count}, all);
  }
  down = layer.linear("ffn_down" + suffix, {inner_size, hidden, count}, {.share = share});
}

void FeedForward::activate(const Workspace& work, const Patch& patch, Rows out) const {
  const Kernels& kernels = work.kernels;
  const uint32_t count = patch.outputs;
  const Rows scratch{work.scratch[patch.slot], count};
  const Rows gates = has_gate_apart() ? out : scratch;
  const Rows ups = scratch.from(patch.rows, 0);
  if (!gate.empty() && !has_gate_apart()) {
    multiply(work, gate, patch, gates);
  }
  multiply(work, up, patch, ups);
  for (uint32_t row = 0; row < patch.rows; ++row) {
    switch (activation) {
      case Activation::kSwiglu:
        kernels.swiglu(gates[row], ups[row], count, out[row]);
        break;
      case Activation::kClampedSwiglu:
        kernels.clamped_swiglu(gates[row], ups[row], count, out[row]);
        break;
      case Activation::kGatedGelu:
        kernels.gelu(gates[row], count, gates[row]);
        kernels.multiply_each(gates[row], ups[row], count, out[row]);
        break;
      case Activation::kGelu:
        kernels.gelu(ups[row], count, out[row]);
        break;
      case Activation::kExactGelu:
        kernels.exact_gelu(ups[row], count, out[row]);
        break;
    }
  }
}

void FeedForward::plan(Stage stage, const Normed& input, const Sink& sink) const {
  const Workspace& work = *stage.work;
  stage = stage.for_results();
  const Rows activations = stage.take_rows(size);
  if (has_gate_apart()) {
    plan_output(stage, gate, source_of(work, input, gate.columns), {.to = activations});
  }
  plan_product(stage, source_of(work, input, up.columns), first_half(),
               [this, &work, activations](const Patch& patch) {
                 activate(work, patch, activations.from(patch.first_row, patch.first_output));
               });
  plan_output(stage, down, source_of(activations), sink);
}

std::unique_ptr<Block> dense_ffn(const Layer& layer, Activation activation) {
  return std::make_unique<DenseFfn>(layer, activation);
}

}  // namespace egang
