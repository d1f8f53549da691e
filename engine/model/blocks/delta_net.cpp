#include "engine/model/blocks/delta_net.hpp"

#include <fmt/core.h>

#include <array>
#include <cmath>

#include "engine/kernels/series.hpp"
#include "engine/model/blocks/causal_filter.hpp"
#include "engine/model/limits.hpp"

namespace egang {
namespace {

struct DeltaShape {
  explicit DeltaShape(Keys& keys)
      : key_heads(keys.size("ssm.group_count", {.most = kMaxHeads})),
        value_heads(keys.size("ssm.time_step_rank", {.most = kMaxHeads, .multiple = key_heads})),
        key_size(keys.size("ssm.state_size", {.most = kMaxHeadSize, .multiple = kLanes})),
        values(keys.size("ssm.inner_size", {.most = value_heads * kMaxHeadSize,
                                            .multiple = value_heads * kDeltaColumns})) {}

  uint32_t value_size() const { return values / value_heads; }
  // What a chunk notes of a draft token: the key, its columns of the value, and the two gates.
  size_t notes_size() const { return key_size + kDeltaColumns + kLanes; }
  uint32_t first_value() const { return 2 * key_heads * key_size; }

  // One for each head of the queries, the keys and the values.
  std::vector<CausalFilter::Band> bands() const {
    std::vector<CausalFilter::Band> bands;
    for (uint32_t first = 0; first < first_value() + values; first += bands.back().channels) {
      bands.push_back({first, first < first_value() ? key_size : value_size()});
    }
    return bands;
  }

  uint32_t key_heads;
  uint32_t value_heads;
  uint32_t key_size;
  uint32_t values;  // of all heads
};

struct Gates {
  float decay;
  float rate;
};

class DeltaNet final : public Block {
 public:
  explicit DeltaNet(const Layer& layer)
      : shape_(layer.builder().keys),
        filter_(layer, "ssm_conv1d.weight", layer.builder().keys.size("ssm.conv_kernel", kTaps),
                shape_.bands(), true),
        decay_scales_(layer.vector("ssm_a", {shape_.value_heads})),
        decay_biases_(layer.vector("ssm_dt.bias", {shape_.value_heads})),
        output_norm_(layer.norm("ssm_norm", shape_.value_size())),
        slice_(layer.builder().reserve_recurrent(
            size_t{shape_.key_size} * shape_.values,
            shape_.values / kDeltaColumns * shape_.notes_size())) {
    const uint32_t hidden = layer.hidden_size();
    // Newer converters join each two of these in one tensor.
    const auto load = [&](const char* own, const std::string& both, uint32_t first, uint32_t rows,
                          uint32_t all) {
      return projection_.append(
          layer.has(both + ".weight")
              ? layer.linear(both, {hidden, all}, {.first = first, .rows = rows})
              : layer.linear(own, {hidden, rows}));
    };
    const uint32_t channels = shape_.first_value() + shape_.values;
    const uint32_t heads = shape_.value_heads;
    load("attn_qkv", "attn_qkv_gate", 0, channels, channels + shape_.values);
    first_gate_ =
        load("attn_gate", "attn_qkv_gate", channels, shape_.values, channels + shape_.values);
    first_alpha_ = load("ssm_alpha", "ssm_beta_alpha", heads, heads, 2 * heads);
    first_beta_ = load("ssm_beta", "ssm_beta_alpha", 0, heads, 2 * heads);
    output_ = layer.linear("ssm_out", {shape_.values, hidden});

    // x / sqrt(Σx² + ε) is an RMS norm with ε / n and weights of 1 / sqrt(n).
    const auto size = static_cast<float>(shape_.key_size);
    const float epsilon = output_norm_.epsilon / size;
    key_norm_ = {.weights = std::vector(shape_.key_size, 1 / std::sqrt(size)), .epsilon = epsilon};
    query_norm_ = {.weights = std::vector(shape_.key_size, 1 / size), .epsilon = epsilon};
    // Three products of floats, each like three weights.
    layer.builder().network.cost.weights += 9.0 * shape_.key_size * shape_.values;
  }

  void plan(Stage stage, const Normed& input, const Sink& sink) const override {
    const Workspace& work = *stage.work;
    const uint32_t rows = stage.rows;
    const Rows projected = projection_.plan(stage, input);
    // [head][row]
    auto* gates = stage.take<Gates>(size_t{shape_.value_heads} * rows);
    stage.add(filter_.bands(),
              [=, this, &work](Chunk chunk) { prepare_head(work, rows, chunk, projected, gates); });
    for (uint32_t begin = 0; begin < rows; begin += kRowsPerRecurrence) {
      const uint32_t end = std::min(rows, begin + kRowsPerRecurrence);
      stage.add(shape_.values / kDeltaColumns, [=, this, &work](Chunk chunk) {
        const uint32_t column = chunk.index * kDeltaColumns;
        const size_t head = column / shape_.value_size();
        advance(work, {slice_of(chunk), begin, end, chunk.slot}, column, projected,
                gates + head * rows);
      });
    }
    const auto fill = [this, &work, projected](uint32_t row, uint32_t /*slot*/, float* out) {
      for (uint32_t first = 0; first < shape_.values; first += shape_.value_size()) {
        output_norm_.apply(work.kernels, projected[row] + shape_.first_value() + first,
                           out + first);
      }
      work.kernels.swiglu(projected[row] + first_gate_, out, shape_.values, out);
    };
    plan_output(stage.for_results(), output_, Source<decltype(fill)>{shape_.values, fill}, sink);
  }

 private:
  void prepare_head(const Workspace& work, uint32_t rows, Chunk chunk, Rows projected,
                    Gates* gates) const {
    const uint32_t index = chunk.index;
    filter_.run(work, rows, chunk, [&](uint32_t row, CausalFilter::Band band, auto filter) {
      float* values = projected[row] + band.first;
      filter(values);
      if (index < 2 * shape_.key_heads) {
        (index < shape_.key_heads ? query_norm_ : key_norm_).apply(work.kernels, values, values);
      } else {
        const size_t head = index - 2 * shape_.key_heads;
        gates[head * rows + row] = gates_of(projected[row], head);
      }
    });
  }

  Gates gates_of(const float* projected, size_t head) const {
    // A smaller decay would only fill the state with subnormal numbers, which are slow.
    constexpr double kLowestPower = -30;
    const double alpha = double{projected[first_alpha_ + head]} + decay_biases_[head];
    const double softplus = std::max(alpha, 0.0) + logarithm(1 + exponential(-std::abs(alpha)));
    const double power = decay_scales_[head] * softplus;
    return {.decay = power > kLowestPower ? static_cast<float>(exponential(power)) : 0,
            .rate = static_cast<float>(1 / (1 + exponential(-projected[first_beta_ + head])))};
  }

  RecurrentSlice slice_of(Chunk chunk) const {
    const size_t size = size_t{kDeltaColumns} * shape_.key_size;
    return {slice_.offset + chunk.index * size, size,
            slice_.notes + chunk.index * shape_.notes_size()};
  }

  // Replaces kDeltaColumns values by what the query recalls.
  void advance(const Workspace& work, RecurrenceChunk part, uint32_t column, Rows projected,
               const Gates* gates) const {
    const uint32_t size = shape_.key_size;
    const size_t key_head = column / shape_.value_size() % shape_.key_heads;
    const auto step = [&](uint32_t row, float* floats, float* notes) {
      const float* key = projected[row] + (shape_.key_heads + key_head) * size;
      float* values = projected[row] + shape_.first_value() + column;
      const auto [decay, rate] = gates[row];
      // Rows are too far apart for the hardware to fetch the next one.
      for (size_t index = 0; index < size; index += kLanes) {
        __builtin_prefetch(key + projected.stride + index);
        __builtin_prefetch(projected[row] + projected.stride + key_head * size + index);
      }
      __builtin_prefetch(values + projected.stride);
      __builtin_prefetch(values + projected.stride + kLanes);
      if (notes != nullptr) {
        std::copy_n(key, size, notes);
        std::copy_n(values, kDeltaColumns, notes + size);
        notes[size + kDeltaColumns] = decay;
        notes[size + kDeltaColumns + 1] = rate;
      }
      work.kernels.delta_rule({.memory = floats,
                               .query = projected[row] + key_head * size,
                               .key = key,
                               .value = values,
                               .size = size,
                               .decay = decay,
                               .rate = rate},
                              values);
    };
    // The slice does not depend on the query.
    const auto replay = [&](float* floats, const float* notes) {
      std::array<float, kDeltaColumns> unused;
      work.kernels.delta_rule({.memory = floats,
                               .query = notes,
                               .key = notes,
                               .value = notes + size,
                               .size = size,
                               .decay = notes[size + kDeltaColumns],
                               .rate = notes[size + kDeltaColumns + 1]},
                              unused.data());
    };
    recur(work, part, step, replay);
  }

  DeltaShape shape_;
  CausalFilter filter_;
  std::vector<float> decay_scales_;
  std::vector<float> decay_biases_;
  Norm output_norm_;
  RecurrentSlice slice_;
  Projection projection_;  // queries, keys and values; the output's gate; alpha; beta
  uint32_t first_gate_ = 0;
  uint32_t first_alpha_ = 0;
  uint32_t first_beta_ = 0;
  Norm query_norm_;
  Norm key_norm_;
  Matrix output_;
};

}  // namespace

std::unique_ptr<Block> delta_net(const Layer& layer) {
  return std::make_unique<DeltaNet>(layer);
}

}  // namespace egang
