// Vision towers, as llama.cpp's mmproj files have them.
#include <fmt/format.h>

#include <array>
#include <cmath>

#include "engine/model/architectures/architecture.hpp"
#include "engine/model/blocks/attention.hpp"
#include "engine/model/blocks/feed_forward.hpp"
#include "engine/model/limits.hpp"

namespace egang {
namespace {

constexpr uint32_t kMaxTowerHeads = 64;
constexpr uint32_t kMaxPatch = 64;
constexpr uint32_t kMaxMerge = 8;
constexpr uint32_t kMaxTile = 4096;

std::array<float, 3> read_channels(Builder& builder, const char* key, double least) {
  const std::span<const double> values = builder.keys.floats(key);
  const auto fits = [least](double value) { return value >= least && value <= 1; };
  if (values.size() != 3 || !std::ranges::all_of(values, fits)) {
    builder.keys.refuse(
        key, fmt::format("[{}]", fmt::join(values.first(std::min<size_t>(values.size(), 4)), ", ")),
        fmt::format("three numbers from {} to 1", least));
  }
  return {static_cast<float>(values[0]), static_cast<float>(values[1]),
          static_cast<float>(values[2])};
}

// Each of `frames` multiplies the same pixels, and only the first may have a bias.
void begin_tower(Builder& builder, TowerKind kind, uint32_t merge, uint32_t frames = 1) {
  TowerConfig& tower = builder.config.tower;
  tower = {.kind = kind,
           .patch = builder.keys.size("patch_size", {.most = kMaxPatch}),
           .merge = merge,
           .outputs =
               builder.keys.size("projection_dim", {.most = kMaxWidth, .multiple = kBlockColumns})};
  const TensorShape shape = {tower.patch, tower.patch, 3, builder.config.hidden_size};
  std::vector<Matrix>& matrices = builder.network.tower.frames;
  matrices.push_back(builder.loader.linear("v.patch_embd", shape, {.column_dimensions = 3}, false));
  for (uint32_t frame = 1; frame < frames; ++frame) {
    matrices.push_back(builder.loader.matrix("v.patch_embd", shape, {.column_dimensions = 3},
                                             fmt::format(".weight.{}", frame)));
  }
  builder.matrix_names["attn_output"] = "attn_out";
}

// The same for the two whose norms have biases, and whose positions are one square table.
void begin_like_siglip(Builder& builder, TowerKind kind, uint32_t merge, uint32_t frames) {
  begin_tower(builder, kind, merge, frames);
  builder.has_layer_norms = true;
  builder.needs_biases = true;
  TowerConfig& tower = builder.config.tower;
  tower.means = read_channels(builder, "image_mean", 0);
  tower.deviations = read_channels(builder, "image_std", 0.01);
  tower.tile = builder.keys.size("image_size", {.least = tower.patch * merge, .most = kMaxTile});
  tower.table_side = tower.tile / tower.patch;
  builder.network.positions = builder.loader.matrix(
      "v.position_embd",
      {builder.config.hidden_size, uint64_t{tower.table_side} * tower.table_side}, {.share = 0});
}

AttentionOptions tower_attention(Builder& builder) {
  const uint32_t hidden = builder.config.hidden_size;
  const uint32_t heads = builder.keys.size("attention.head_count", {.most = kMaxTowerHeads});
  if (hidden % (4 * heads) != 0 || hidden / heads > kMaxHeadSize) {
    builder.keys.refuse(
        "attention.head_count", heads,
        fmt::format("such that a head's size is a multiple of 4, up to {}", kMaxHeadSize));
  }
  return {.heads = heads,
          .kv_heads = heads,
          .head_size = round_up(hidden / heads, kLanes),
          .stored_head_size = hidden / heads,
          .is_bidirectional = true};
}

// Half of the pairs turn along one axis, and the others at the same rates along the other.
RopeUse axial_rope(Builder& builder, const AttentionOptions& options, double base,
                   std::array<Axis, 2> axes, RowOrder order) {
  Rope rope{.frequencies = {}, .head_size = options.head_size};
  for (const Axis axis : axes) {
    for (const double frequency : rope_frequencies(base, options.stored_head_size / 2)) {
      rope.frequencies.push_back(frequency);
      rope.axes.push_back(axis);
    }
  }
  return builder.add_rope(std::move(rope), order);
}

void add_plain_layers(Builder& builder, const AttentionOptions& options) {
  for (const Layer& layer : builder.layers()) {
    builder.add({.before = layer.norm("ln1"), .block = attention(layer, options)});
    builder.add({.before = layer.norm("ln2"), .block = dense_ffn(layer, Activation::kGelu)});
  }
  builder.network.head_norm = builder.norm("v.post_ln", builder.config.hidden_size);
}

// Call it after the layers. All but the last of the matrices keep their input's size.
void end_tower(Builder& builder, uint32_t inputs, std::initializer_list<const char*> names) {
  constexpr uint32_t kRowsPerStep = 256;
  builder.config.prefill_batch = kRowsPerStep;
  builder.network.cost.weights += builder.loader.weights_per_token();
  for (const char* const& name : names) {
    const uint32_t outputs = &name + 1 == names.end() ? builder.config.tower.outputs : inputs;
    builder.network.dense_layers.push_back(
        {builder.loader.linear(name, {inputs, outputs}, {}, false)});
  }
}

void build_idefics3(Builder& builder) {
  constexpr uint32_t kMostTilesAlong = 8;
  Keys& keys = builder.keys;
  const uint32_t merge = keys.size("projector.scale_factor", {.most = kMaxMerge});
  begin_like_siglip(builder, TowerKind::kIdefics3, merge, 1);
  TowerConfig& tower = builder.config.tower;
  if (tower.table_side % merge != 0) {
    keys.refuse("projector.scale_factor", merge, fmt::format("a divisor of {}", tower.table_side));
  }
  tower.longest_edge =
      keys.size("preproc_image_size", {.most = kMostTilesAlong * tower.tile}, 4 * tower.tile);
  // The first converters had these two the wrong way round.
  const uint32_t hidden = builder.config.hidden_size;
  if (builder.loader.rows_of("v.blk.0.ffn_down.weight") != hidden) {
    builder.matrix_names.insert({{"ffn_up", "ffn_down"}, {"ffn_down", "ffn_up"}});
  }
  add_plain_layers(builder, tower_attention(builder));
  end_tower(builder, merge * merge * hidden, {"mm.model.fc"});
}

void build_qwen35_tower(Builder& builder) {
  // As the published models' processors have it.
  constexpr uint32_t kLeastPixels = 1U << 16;
  constexpr uint32_t kMostPixels = 1U << 24;
  Keys& keys = builder.keys;
  const uint32_t merge = keys.size("spatial_merge_size", {.least = 2, .most = 2}, 2);
  begin_like_siglip(builder, TowerKind::kQwen35, merge, 2);
  TowerConfig& tower = builder.config.tower;
  const auto tokens_of = [&](const char* key, uint32_t usual) {
    const uint32_t side = tower.patch * merge;
    return std::clamp(keys.size(key, {.most = INT32_MAX}, usual) / (side * side), 4U,
                      kMostPictureTokens);
  };
  tower.least_tokens = tokens_of("image_min_pixels", kLeastPixels);
  tower.most_tokens = tokens_of("image_max_pixels", kMostPixels);
  AttentionOptions options = tower_attention(builder);
  const uint32_t size = options.stored_head_size;
  options.rope =
      axial_rope(builder, options, 10000, {Axis::kDown, Axis::kAcross}, {size, size / 2});
  add_plain_layers(builder, options);
  end_tower(builder, merge * merge * builder.config.hidden_size, {"mm.0", "mm.2"});
}

void build_gemma4_tower(Builder& builder) {
  constexpr uint32_t kUsualTokens = 280;
  constexpr uint32_t kMostTokens = 1120;
  Keys& keys = builder.keys;
  WeightLoader& loader = builder.loader;
  const uint32_t hidden = builder.config.hidden_size;
  begin_tower(builder, TowerKind::kGemma4,
              keys.size("projector.scale_factor", {.most = kMaxMerge}, 3));
  TowerConfig& tower = builder.config.tower;
  tower.means.fill(0.5F);
  tower.deviations.fill(0.5F);
  tower.most_tokens = keys.size(kTowerTokensKey, {.most = kMostTokens}, kUsualTokens);
  if (keys.has(kTowerLooksAheadKey)) {
    tower.looks_ahead = keys.flag(kTowerLooksAheadKey, false);
  }
  tower.table_side = loader.rows_of("v.position_embd.weight") / 2;
  if (tower.table_side < tower.merge) {
    throw Error("{} is malformed: it has only {} positions.", loader.path(), tower.table_side);
  }
  builder.network.positions =
      loader.matrix("v.position_embd", {hidden, tower.table_side, 2}, {.share = 0});

  AttentionOptions options = tower_attention(builder);
  const uint32_t half = options.stored_head_size / 2;
  options.rope = axial_rope(builder, options, 100, {Axis::kAcross, Axis::kDown}, {half, half / 2});
  options.scale = 1;
  options.norms_heads = true;
  options.norms_values = true;
  for (const Layer& layer : builder.layers()) {
    builder.add({.before = layer.norm("ln1"),
                 .block = attention(layer, options),
                 .after = layer.norm("attn_post_norm")});
    builder.add({.before = layer.norm("ln2"),
                 .block = dense_ffn(layer, Activation::kGatedGelu),
                 .after = layer.norm("ffn_post_norm")});
  }
  if (loader.has("v.std_bias")) {
    builder.network.tower.shift = loader.vector("v.std_bias", {hidden});
    builder.network.tower.spread = loader.vector("v.std_scale", {hidden});
  }
  builder.network.head_norm = builder.plain_norm(hidden);
  end_tower(builder, hidden, {"mm.input_projection"});
}

constexpr auto kTowers = std::to_array<Architecture>({
    {"idefics3", build_idefics3},
    {"qwen3vl_merger", build_qwen35_tower},
    {"gemma4v", build_gemma4_tower},
});

}  // namespace

const Architecture& tower_architecture_of(const GgufFile& file) {
  // A file with a tower for sound too has the first of these.
  const std::optional<std::string_view> type = file.find_string("clip.vision.projector_type");
  const std::string_view name = type ? *type : file.find_string("clip.projector_type").value_or("");
  if (name.empty()) {
    throw Error("{} is no projector for pictures.", file.path());
  }
  const auto* found = std::ranges::find(kTowers, name, &Architecture::name);
  if (found == kTowers.end()) {
    throw Error(
        "{} has the unsupported projector {:?}. We run those of SmolVLM, Qwen3.5 and Gemma 4.",
        file.path(), name.substr(0, 80));
  }
  return *found;
}

}  // namespace egang
