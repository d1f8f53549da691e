// Vision towers by themselves. tests/daemon/picture_models_test.py compares them with Transformers.
#include <catch2/catch_test_macros.hpp>
#include <catch2/generators/catch_generators.hpp>
#include <fstream>

#include "engine/formats/json_file.hpp"
#include "engine/model/import/tower.hpp"
#include "engine/model/tower_forward.hpp"
#include "engine/pictures/layout.hpp"
#include "shared/utilities/error.hpp"
#include "tests/support/paths.hpp"
#include "tests/support/replay.hpp"
#include "tests/support/seeded_checkpoint.hpp"
#include "tests/support/temp_dir.hpp"

namespace egang::test {
namespace {

std::string import_seeded_tower(const std::string& family, const TempDir& folder) {
  const nlohmann::json manifest =
      read_json_object(source_path("tests/oracle/pictures/" + family + ".json"));
  write_checkpoint(manifest, folder.path());
  std::ofstream(folder.file(kPreprocessorFile)) << manifest.at("processor");
  import_tower(folder.path(), folder.file("tower.gguf"));
  return folder.file("tower.gguf");
}

// The number of values that the tower makes of the smallest tile.
size_t encode_grey_tile(const std::string& path) {
  const Model tower(GgufFile(path), {.memory = UINT64_MAX, .role = Role::kTower});
  const TowerConfig& config = tower.config().tower;
  const Tile tile = lay_out(config, {2000, 10}, 4).tiles.front();
  const std::vector<uint8_t> pixels(3 * tile.size.pixels(), 128);
  std::vector<float> embeddings(tile.grid.pixels() * config.outputs);
  TowerForward forward(tower, 1, tile.grid.pixels());
  forward.begin({pixels.data(), size_t{3} * tile.size.width, tile.size}, embeddings.data());
  for (auto waves = forward.next_step(); !waves.empty(); waves = forward.next_step()) {
    run_alone(waves);
  }
  return embeddings.size();
}

TEST_CASE("A wrong number among a tower's keys gives an Error or a tower that runs") {
  const std::string family = GENERATE("qwen35", "gemma4-causal", "idefics3");
  const TempDir folder;
  const GgufFile whole(import_seeded_tower(family, folder));
  REQUIRE(encode_grey_tile(whole.path()) > 0);
  size_t refused = 0;
  for (const char* key :
       {"image_size", "patch_size", "embedding_length", "feed_forward_length", "projection_dim",
        "block_count", "attention.head_count", "spatial_merge_size", "projector.scale_factor",
        "preproc_image_size", "image_min_pixels", "image_max_pixels"}) {
    for (const uint32_t value : {0U, 1U, 2U, 3U, 8U, 24U, 100U, 129U, 65536U, UINT32_MAX}) {
      CAPTURE(family, key, value);
      GgufWriter writer(whole);
      writer.set_integer(std::string("clip.vision.") + key, value);
      writer.write(folder.file("changed.gguf"));
      try {
        const size_t values = encode_grey_tile(folder.file("changed.gguf"));
        CHECK(values > 0);
      } catch (const Error&) {
        ++refused;
      }
    }
  }
  CHECK(refused >= 60);
}

TEST_CASE("Every tile of any picture lies within its copy, and the tokens within their limit") {
  const std::string family = GENERATE("qwen35", "gemma4-causal", "idefics3");
  const TempDir folder;
  const Model tower(GgufFile(import_seeded_tower(family, folder)), {.role = Role::kTower});
  const TowerConfig& config = tower.config().tower;
  for (const uint32_t width : {1, 15, 33, 640, 8191, 65535}) {
    for (const uint32_t height : {1, 17, 480, 1024}) {
      for (const uint32_t most : {70U, 256U, usual_picture_tokens(config)}) {
        CAPTURE(family, width, height, most);
        const PictureLayout layout = lay_out(config, {width, height}, most);
        CHECK(layout.tokens() <= most);
        CHECK(std::ranges::all_of(layout.tiles, [&](const Tile& tile) {
          const PictureSize copy = layout.sizes.at(tile.copy);
          return tile.grid.pixels() > 0 && tile.left + tile.size.width <= copy.width &&
                 tile.top + tile.size.height <= copy.height;
        }));
      }
    }
  }
}

}  // namespace
}  // namespace egang::test
