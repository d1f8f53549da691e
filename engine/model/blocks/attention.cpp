#include "engine/model/blocks/attention.hpp"

#include <fmt/core.h>

#include <array>
#include <cmath>

#include "engine/kernels/series.hpp"
#include "engine/model/blocks/paged_attention.hpp"
#include "engine/model/limits.hpp"

namespace egang {
namespace {

// Up to this size, a head is finished in the chunk that projects it. Larger ones would leave a wave
// too few chunks, as any would on a wide gang.
constexpr uint32_t kMaxFusedHeadSize = 128;

class Attention final : public Block {
 public:
  Attention(const Layer& layer, const AttentionOptions& options)
      : options_(options),
        stored_size_(options.stored_head_size > 0 ? options.stored_head_size : options.head_size),
        is_packed_(layer.builder().config.is_encoder()),
        order_(options.rope ? options.rope->order : RowOrder{}),
        span_{.heads = options.heads,
              .kv_heads = options.kv_heads,
              .head_size = options.head_size,
              .window = options.window,
              .is_bidirectional = options.is_bidirectional,
              .scale = options.scale != 0 ? options.scale
                                          : 1 / std::sqrt(static_cast<float>(stored_size_))} {
    const uint32_t queries = options.heads * options.head_size;
    load_projection(layer);
    output_ =
        layer.linear("attn_output", {uint64_t{options.heads} * stored_size_, layer.hidden_size()});
    if (options.norms_heads) {
      query_norm_ = padded(layer.norm("attn_q_norm", stored_size_, order_));
    }
    if (options.norms_heads && !options.shares_with) {
      key_norm_ = padded(layer.norm("attn_k_norm", stored_size_, order_));
    }
    if (options.norms_values) {
      value_norm_ = padded(layer.builder().plain_norm(stored_size_));
    }
    if (options.has_sinks) {
      sinks_ = layer.vector("attn_sinks.weight", {options.heads});
    }
    if (is_packed_) {
      EncoderConfig& encoder = layer.builder().config.encoder;
      encoder.query_width = std::max(encoder.query_width, queries);
      encoder.key_width = std::max(encoder.key_width, options.kv_heads * options.head_size);
      span_.store = layer.index() % 2;
    } else if (options.shares_with) {
      span_.store = layer.builder().store_of(*options.shares_with);
    } else {
      span_.store = layer.reserve_store(options.kv_heads, options.head_size, options.window);
    }
    RowCost& cost = layer.builder().network.cost;
    (options.window > 0 ? cost.per_position_in_window : cost.per_position) += 2.0 * queries;
  }

  void plan_ahead(Stage stage, const Normed& input) const override { plan_heads(stage, input); }

  void plan(Stage stage, const Normed& input, const Sink& sink) const override {
    const Workspace& work = *stage.work;
    const Rows projected =
        is_packed_ ? work.packed_queries.rows().from(work.first_row, 0) : plan_heads(stage, input);
    stage = stage.for_results();
    if (stage.rows == 0) {
      return;
    }
    const PagedAttention pages(stage, span_, projected);
    const auto fill = [this, &work, pages, projected](uint32_t row, uint32_t slot, float* out) {
      finish_row(work, pages, row, slot, out);
      if (options_.gated) {
        work.kernels.sigmoid_gate(projected[row] + first_gate_, output_.columns, out);
      }
    };
    plan_output(stage, output_, Source<decltype(fill)>{output_.columns, fill}, sink);
  }

 private:
  // An RMS norm that gives the same with the zeros as without them.
  Norm padded(Norm norm) const {
    const float share = static_cast<float>(stored_size_) / static_cast<float>(options_.head_size);
    for (float& weight : norm.weights) {
      weight *= std::sqrt(share);
    }
    norm.epsilon *= share;
    norm.weights.resize(options_.head_size);
    return norm;
  }

  void finish_row(const Workspace& work, const PagedAttention& pages, uint32_t row, uint32_t slot,
                  float* out) const {
    const size_t size = options_.head_size;
    // The start of the scratch is for the partials.
    float* heads = stored_size_ == size
                       ? out
                       : work.scratch[slot] + size_t{options_.heads} * partial_size(size);
    pages.finish(row, slot, sinks_.empty() ? nullptr : sinks_.data(), heads);
    for (size_t head = 0; heads != out && head < options_.heads; ++head) {
      std::copy_n(heads + head * size, stored_size_, out + head * stored_size_);
    }
  }

  // Queries, keys, values and gates, of which any but the first may be absent.
  void load_projection(const Layer& layer) {
    const uint32_t hidden = layer.hidden_size();
    const uint32_t size = stored_size_;
    const uint32_t queries = options_.heads * size;
    const uint32_t keys = options_.kv_heads * size;
    const uint32_t stride = options_.gated ? 2 * size : size;
    const uint32_t first_key = options_.heads * stride;
    const bool fused = layer.has("attn_qkv.weight");
    const auto load = [&](const char* name, uint32_t rows, uint32_t fused_at, Selection part) {
      part.first += fused ? fused_at : 0;
      part.padding = {size, options_.head_size};
      return projection_.append(fused
                                    ? layer.linear("attn_qkv", {hidden, first_key + 2 * keys}, part)
                                    : layer.linear(name, {hidden, rows}, part));
    };

    load("attn_q", first_key, 0, {.rows = queries, .run = size, .period = stride, .order = order_});
    if (options_.shares_with) {
      for (const char* name : {"attn_k.weight", "attn_v.weight", "attn_k_norm.weight"}) {
        layer.ignore(name);
      }
    } else {
      load("attn_k", keys, first_key, {.rows = keys, .order = order_});
      keys_are_values_ =
          options_.norms_values && options_.window == 0 && !fused && !layer.has("attn_v.weight");
      if (!keys_are_values_) {
        load("attn_v", keys, first_key + keys, {.rows = keys});
      }
    }
    first_gate_ = projection_.outputs();
    if (options_.gated) {
      load("attn_q", first_key, 0, {.first = size, .rows = queries, .run = size, .period = stride});
    }
  }

  // Returns the projection, with its queries ready, and the keys and values in the store.
  Rows plan_heads(Stage& stage, const Normed& input) const {
    const Workspace& work = *stage.work;
    const uint32_t size = options_.head_size;
    if (stage.rows <= kFewRows && size <= kMaxFusedHeadSize &&
        projection_.outputs() / size >= stage.chunks_to_spread(4)) {
      return projection_.plan(stage, input, size, [this, &work](const Patch& patch, Rows results) {
        for (uint32_t row = patch.first_row; row < patch.first_row + patch.rows; ++row) {
          finish_head(work, row, patch.first_output / options_.head_size, results);
        }
      });
    }
    const Rows results = projection_.plan(stage, input);
    // Sixteen positions share the lines of a tile of keys.
    const uint32_t ranges = divide_up(stage.rows, kLanes);
    stage.add(first_gate_ / size * ranges, [=, this, &work, rows = stage.rows](Chunk chunk) {
      const uint32_t begin = chunk.index / (first_gate_ / size) * kLanes;
      for (uint32_t row = begin; row < std::min(rows, begin + kLanes); ++row) {
        finish_head(work, row, chunk.index % (first_gate_ / size), results);
      }
    });
    return results;
  }

  void finish_head(const Workspace& work, uint32_t row, uint32_t index, Rows results) const {
    const uint32_t size = options_.head_size;
    float* head = results[row] + size_t{index} * size;
    if (index < options_.heads) {
      norm_and_turn(work, query_norm_, row, head);
      scale_query(work.kernels, work.rows[row].position, head);
      if (is_packed_) {
        std::copy_n(head, size, work.packed_queries[work.first_row + row] + size_t{index} * size);
      }
    } else if (index * size >= first_gate_) {
      return;
    } else if (const uint32_t key = index - options_.heads; key >= options_.kv_heads) {
      store_value(work, work.rows[row], key - options_.kv_heads, head);
    } else {
      if (keys_are_values_) {
        std::array<float, kMaxHeadSize> value;
        for (uint32_t dimension = 0; dimension < size; ++dimension) {
          value[dimension] = head[order_.place_of(dimension)];
        }
        store_value(work, work.rows[row], key, value.data());
      }
      norm_and_turn(work, key_norm_, row, head);
      store_key(work, work.rows[row], key, head);
    }
  }

  void norm_and_turn(const Workspace& work, const Norm& norm, uint32_t row, float* head) const {
    if (!norm.empty()) {
      norm.apply(work.kernels, head, head);
    }
    if (options_.rope) {
      work.kernels.rotate(work.rope_table[work.first_row + row] + options_.rope->offset,
                          options_.head_size, head);
    }
  }

  void scale_query(const Kernels& kernels, uint32_t position, float* query) const {
    if (options_.temperature != 0 && position >= options_.temperature_step) {
      const uint32_t steps = position / options_.temperature_step;
      const double growth = 1 + options_.temperature * logarithm(1 + steps);
      kernels.scale(query, static_cast<float>(growth), options_.head_size, query);
    }
  }

  HeadPage page_of(const Workspace& work, const Row& row, uint32_t head) const {
    return work.kv_page(row, span_.store, head, span_.head_size, row.position / kPositionsPerPage);
  }

  void store_key(const Workspace& work, const Row& row, uint32_t head, const float* key) const {
    const size_t size = options_.head_size;
    std::array<uint16_t, kMaxHeadSize> halves;
    work.kernels.to_halves(key, size, halves.data());
    const uint32_t place = row.position % kPositionsPerPage;
    const uint32_t lane = place % kLanes;
    uint16_t* tile = page_of(work, row, head).keys + (place - lane) * size;
    for (size_t dimension = 0; dimension < size; ++dimension) {
      tile[dimension * kLanes + lane] = halves[dimension];
    }
  }

  void store_value(const Workspace& work, const Row& row, uint32_t head, float* value) const {
    const size_t size = options_.head_size;
    if (!value_norm_.empty()) {
      value_norm_.apply(work.kernels, value, value);
    }
    uint16_t* page = page_of(work, row, head).values;
    work.kernels.to_halves(value, size, page + row.position % kPositionsPerPage * size);
  }

  AttentionOptions options_;
  uint32_t stored_size_;
  bool is_packed_;
  RowOrder order_;
  AttentionSpan span_;
  Projection projection_;
  uint32_t first_gate_ = 0;
  bool keys_are_values_ = false;
  Norm query_norm_;
  Norm key_norm_;
  Norm value_norm_;
  std::vector<float> sinks_;
  Matrix output_;
};

}  // namespace

AttentionOptions read_heads(const Layer& layer, const std::string& suffix) {
  Keys& keys = layer.builder().keys;
  AttentionOptions options;
  options.heads = layer.size("attention.head_count", {.most = kMaxHeads});
  options.kv_heads =
      layer.size("attention.head_count_kv", {.least = 0, .most = kMaxKvHeads}, options.heads);
  options.head_size =
      keys.size("attention.key_length" + suffix, {.most = kMaxHeadSize, .multiple = kLanes},
                layer.hidden_size() / options.heads);
  if (options.kv_heads > 0 && options.heads % options.kv_heads != 0) {
    keys.refuse("attention.head_count", options.heads,
                fmt::format("a multiple of the {} key and value heads", options.kv_heads));
  }
  if (options.heads * options.head_size % kBlockColumns != 0) {
    keys.refuse("attention.head_count", options.heads,
                fmt::format("even, with heads of {}", options.head_size));
  }
  keys.expect_integer("attention.value_length" + suffix, options.head_size);
  return options;
}

std::unique_ptr<Block> attention(const Layer& layer, const AttentionOptions& options) {
  if (options.kv_heads == 0) {
    layer.builder().keys.refuse("attention.head_count_kv", 0,
                                fmt::format("at least 1 in layer {}", layer.index()));
  }
  return std::make_unique<Attention>(layer, options);
}

}  // namespace egang
