#include "tests/support/tiny_tower.hpp"

#include <fmt/core.h>

#include <array>
#include <functional>
#include <numeric>
#include <utility>

#include "engine/model/tower_forward.hpp"
#include "engine/pictures/resize.hpp"
#include "tests/support/replay.hpp"
#include "tests/support/temp_dir.hpp"
#include "tests/support/tiny_model.hpp"

namespace egang::test {
namespace {

constexpr uint32_t kTowerWidth = 96;  // four heads, which need padding
constexpr uint32_t kTowerOutputs = 32;

GgufWriter tiny_tower() {
  GgufWriter file;
  std::mt19937 random(1);
  const auto tensor = [&](const std::string& name, const std::vector<uint64_t>& shape,
                          uint32_t type, float size) {
    const size_t count = std::reduce(shape.begin(), shape.end(), size_t{1}, std::multiplies());
    file.set_tensor(name, {type, shape, random_weights(type, count, size, random)});
  };
  const auto layer = [&](const std::string& name, const std::vector<uint64_t>& shape) {
    tensor(name + ".weight", shape, shape.size() > 1 ? kF16 : kF32, shape.size() > 1 ? 0.1F : 1.5F);
    tensor(name + ".bias", {shape.back()}, kF32, 0.1F);
  };
  file.set_string("general.architecture", "clip");
  file.set_string("clip.projector_type", "qwen3vl_merger");
  file.set_float("clip.vision.attention.layer_norm_epsilon", 1e-6F);
  for (const char* key : {"clip.vision.image_mean", "clip.vision.image_std"}) {
    file.set_floats(key, {0.5F, 0.5F, 0.5F});
  }
  for (const auto& [key, value] : {std::pair("embedding_length", kTowerWidth),
                                   {"projection_dim", kTowerOutputs},
                                   {"feed_forward_length", 32},
                                   {"block_count", 1},
                                   {"attention.head_count", 4},
                                   {"patch_size", 4},
                                   {"image_size", 16}}) {
    file.set_integer(std::string("clip.vision.") + key, value);
  }
  layer("v.patch_embd", {4, 4, 3, kTowerWidth});
  tensor("v.patch_embd.weight.1", {4, 4, 3, kTowerWidth}, kF32, 0.1F);
  tensor("v.position_embd.weight", {kTowerWidth, 16}, kF32, 1);
  layer("v.blk.0.attn_qkv", {kTowerWidth, uint64_t{3} * kTowerWidth});
  layer("v.blk.0.attn_out", {kTowerWidth, kTowerWidth});
  layer("v.blk.0.ffn_up", {kTowerWidth, 32});
  layer("v.blk.0.ffn_down", {32, kTowerWidth});
  for (const char* norm : {"v.blk.0.ln1", "v.blk.0.ln2", "v.post_ln"}) {
    layer(norm, {kTowerWidth});
  }
  constexpr uint64_t kMerged = uint64_t{4} * kTowerWidth;
  layer("mm.0", {kMerged, kMerged});
  layer("mm.2", {kMerged, kTowerOutputs});
  return file;
}

}  // namespace

std::string hash_of_tower(const CodePath* path) {
  constexpr PictureSize kGiven{53, 19};
  constexpr PictureSize kResized{40, 24};
  constexpr uint32_t kPictureTokens = 5 * 3;
  const TempDir folder;
  tiny_tower().write(folder.file("tower.gguf"));
  const Model tower(GgufFile(folder.file("tower.gguf")), {.path = path, .role = Role::kTower});

  const std::vector<uint32_t> levels = random_tokens(3 * kGiven.pixels(), 256);
  const std::vector<uint8_t> given(levels.begin(), levels.end());
  const auto rows = [&](uint32_t row) { return &given[size_t{3} * kGiven.width * row]; };
  const std::vector<uint8_t> pixels = resize(rows, kGiven, kResized, Filter::kLanczos);

  std::array<float, size_t{kPictureTokens} * kTowerOutputs> embeddings{};
  TowerForward forward(tower, 1, kPictureTokens);
  forward.begin({pixels.data(), size_t{3} * kResized.width, kResized}, embeddings.data());
  for (auto waves = forward.next_step(); !waves.empty(); waves = forward.next_step()) {
    run_alone(waves);
  }
  return fmt::format("{:016x}", slice_digest(embeddings));
}

}  // namespace egang::test
