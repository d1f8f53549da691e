#include "engine/model/blocks/experts.hpp"

#include <cmath>
#include <optional>

#include "engine/kernels/series.hpp"
#include "engine/model/blocks/routing.hpp"
#include "engine/model/limits.hpp"

namespace egang {
namespace {

constexpr Range kInnerSize{.most = 1U << 16, .multiple = kBlockColumns};

// A product for each group. fill(place, buffer, row) writes one row of the input, which a
// worker prepares for itself when it comes to a group. run(patch) counts rows as places, and
// outputs as the matrix of all experts does.
template <typename Fill, typename Run>
void plan_groups(const Stage& stage, const Routing& routing, const Cut& cut, const Fill& fill,
                 const Run& run) {
  const Workspace& work = *stage.work;
  const uint32_t columns = cut.like.columns;
  const uint32_t outputs = cut.outputs;
  const InputForms forms = cut.forms;
  Stage of_group = stage.with_slots(divide_up(stage.slots, routing.most_groups()));
  of_group.rows = std::min(stage.rows, routing.group_rows());
  const uint32_t each = Cutting(cut, of_group).outputs_per_chunk;
  const uint32_t ranges = divide_up(outputs, each);
  // The groups are not counted until the routing has run, so some chunks may get no patch.
  const uint32_t chunks = std::min(routing.most_groups() * ranges, kMaxChunksPerWave);
  stage.add(
      chunks,
      [=, &work](Chunk chunk) {
        uint32_t& prepared = *work.notes[chunk.slot];
        prepared = chunk.first ? UINT32_MAX : prepared;
        const uint64_t patches = uint64_t{routing.group_count()} * ranges;
        const uint64_t end = (chunk.index + 1) * patches / chunks;
        for (uint32_t index = chunk.index * patches / chunks; index < end; ++index) {
          const Routing::Group& group = routing.group(index / ranges);
          const auto buffer = InputBuffer::of_slot(work, chunk.slot, columns, group.count, forms);
          if (std::exchange(prepared, index / ranges) != index / ranges) {
            for (uint32_t row = 0; row < group.count; ++row) {
              fill(group.first + row, buffer, row);
            }
          }
          const uint32_t first = index % ranges * each;
          run(Patch{.first_output = group.expert * outputs + first,
                    .outputs = std::min(each, outputs - first),
                    .first_row = group.first,
                    .rows = group.count,
                    .slot = chunk.slot,
                    .input = buffer.input()});
        }
      },
      routing.most_groups() * cut.bytes());
}

uint32_t expert_size(const Layer& layer) {
  Keys& keys = layer.builder().keys;
  return keys.has("expert_feed_forward_length")
             ? keys.size("expert_feed_forward_length", kInnerSize)
             : layer.size("feed_forward_length", kInnerSize);
}

class Experts final : public Block {
 public:
  Experts(const Layer& layer, const ExpertOptions& options)
      : count_(layer.builder().keys.size("expert_count", {.most = kMaxExperts})),
        used_(layer.builder().keys.size("expert_used_count",
                                        {.most = std::min(count_, kMaxUsedExperts)})),
        router_(load_router(layer, options)),
        networks_(layer, options.activation, expert_size(layer), "_exps", count_, used_) {
    const uint32_t hidden = layer.hidden_size();
    if (options.has_shared_expert) {
      shared_.emplace(layer, options.activation,
                      layer.builder().keys.size("expert_shared_feed_forward_length", kInnerSize),
                      "_shexp");
    }
    if (options.has_scales) {
      router_norm_ = layer.builder().plain_norm(hidden);
      router_norm_.weights = layer.vector("ffn_gate_inp.scale", {hidden});
      for (float& weight : router_norm_.weights) {
        weight /= std::sqrt(static_cast<float>(hidden));
      }
      scales_ = layer.vector("ffn_down_exps.scale", {count_});
    }
    // An expert should get enough rows of a prompt to pay for unpacking it.
    layer.builder().config.prefill_batch = kMaxBatch;
  }

  void plan(Stage stage, const Normed& input, const Sink& sink) const override {
    const Workspace& work = *stage.work;
    const uint32_t hidden = networks_.up.columns;
    stage = stage.for_results();
    const Rows scores =
        router_.plan(stage, router_norm_.empty() ? input : Normed{input.rows, &router_norm_});
    const Routing routing(stage, scores, count_, used_, group_rows());
    const Rows results = plan_experts(stage, routing, input);
    const Rows shared = shared_ ? stage.take_rows(hidden) : Rows{};
    if (shared_) {
      shared_->plan(stage, input, {.to = shared});
    }
    stage.add_for_rows(hidden * used_, [=, this, &work](uint32_t row, uint32_t slot) {
      float* sums = work.scratch[slot];
      std::fill_n(sums, hidden, 0.0F);
      for (const Routing::Pick& pick : std::span(routing.picks_of(row), used_)) {
        const float weight = scales_.empty() ? pick.weight : pick.weight * scales_[pick.expert];
        work.kernels.add_multiple(results[pick.place], weight, hidden, sums);
      }
      if (shared_) {
        const double weight = 1 / (1 + exponential(-scores[row][round_up(count_, kLanes)]));
        work.kernels.add_multiple(shared[row], static_cast<float>(weight), hidden, sums);
      }
      sink.put(work.kernels, row, 0, sums, hidden);
    });
  }

 private:
  Projection load_router(const Layer& layer, const ExpertOptions& options) const {
    Projection router;
    router.append(layer.linear("ffn_gate_inp", {layer.hidden_size(), count_}));
    if (options.has_shared_expert) {
      router.append(layer.linear("ffn_gate_inp_shexp", {layer.hidden_size(), 1}));
    }
    return router;
  }

  // A chunk takes all rows of a group, so a wide expert has smaller groups.
  uint32_t group_rows() const {
    const Cut second_half{.like = networks_.down, .outputs = networks_.down.rows};
    const size_t affordable =
        std::min(networks_.first_half().affordable(kLanes), second_half.affordable(kLanes));
    return affordable >= kMaxSlotRows * 2 / 3 ? kMaxSlotRows : kMaxSlotRows / 2;
  }

  // Returns each pick's result, by its place.
  Rows plan_experts(Stage& stage, const Routing& routing, const Normed& input) const {
    const Workspace& work = *stage.work;
    const uint32_t hidden = networks_.up.columns;
    const uint32_t size = networks_.size;
    const Rows results{stage.take<float>(size_t{routing.picks()} * hidden), hidden};
    Stage inner = stage;
    const Rows activations{inner.take<float>(size_t{routing.picks()} * size), size};
    const Cut first_half = networks_.first_half();
    const auto activate = [this, &work, activations, size](const Patch& patch) {
      networks_.activate(work, patch, activations.from(patch.first_row, patch.first_output % size));
    };
    if (stage.rows > kFewRows) {
      // A row goes to several experts, and is quantized once for them all.
      const Input all =
          PreparedInput(inner, source_of(work, input, hidden), first_half.forms).of({});
      const auto copy = [routing, all](uint32_t place, const InputBuffer& buffer, uint32_t row) {
        buffer.copy(row, all.from_token(routing.row_at(place)));
      };
      plan_groups(inner, routing, first_half, copy, activate);
    } else {
      const auto norm = [&work, routing, input](uint32_t place, const InputBuffer& buffer,
                                                uint32_t row) {
        input.fill(work.kernels, routing.row_at(place), buffer.columns, buffer.values_of(row));
        buffer.quantize(work, row, buffer.values_of(row));
      };
      plan_groups(inner, routing, first_half, norm, activate);
    }
    plan_groups(
        inner, routing, {.like = networks_.down, .outputs = hidden},
        [&work, activations](uint32_t place, const InputBuffer& buffer, uint32_t row) {
          if (buffer.forms.values) {
            std::copy_n(activations[place], buffer.columns, buffer.values_of(row));
          }
          buffer.quantize(work, row, activations[place]);
        },
        [this, &work, results, hidden](const Patch& patch) {
          multiply(work, networks_.down, patch,
                   results.from(patch.first_row, patch.first_output % hidden));
        });
    return results;
  }

  uint32_t count_;
  uint32_t used_;
  Projection router_;
  FeedForward networks_;
  std::optional<FeedForward> shared_;
  Norm router_norm_;
  std::vector<float> scales_;
};

}  // namespace

std::unique_ptr<Block> experts(const Layer& layer, const ExpertOptions& options) {
  return std::make_unique<Experts>(layer, options);
}

}  // namespace egang
