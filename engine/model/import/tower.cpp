#include "engine/model/import/tower.hpp"

#include <algorithm>

#include "engine/formats/json_file.hpp"
#include "engine/model/import/conversion.hpp"
#include "engine/model/import/import.hpp"
#include "engine/model/import/tower_recipe.hpp"

namespace egang {
namespace {

using DescribeTower = void (*)(TowerRecipe&);

DescribeTower tower_family_of(const nlohmann::json& config) {
  const nlohmann::json& type = field_of(config, "model_type");
  return !field_of(config, "vision_config").is_object() ? nullptr
         : type == "idefics3" || type == "smolvlm"      ? describe_idefics3_tower
         : type == "qwen3_5" || type == "qwen3_5_moe"   ? describe_qwen35_tower
         : type == "gemma4"                             ? describe_gemma4_tower
                                                        : nullptr;
}

// Transformers 5 saves them as a part of the processor's.
nlohmann::json picture_settings_in(const std::filesystem::path& folder) {
  const nlohmann::json processor = read_optional_json_object(folder / kProcessorFile);
  return field_of(processor, "image_processor").is_object()
             ? processor["image_processor"]
             : read_optional_json_object(folder / kPreprocessorFile);
}

// Empty for a tensor that is not the tower's.
std::string name_in_tower(const TowerRecipe& recipe, const std::string& source) {
  std::string rest = source.substr(source.starts_with("model.") ? source.find('.') + 1 : 0);
  const auto root = std::ranges::find_if(
      recipe.roots, [&](const std::string& one) { return rest.starts_with(one); });
  if (root == recipe.roots.end()) {
    return "";
  }
  rest.erase(0, root->size());
  std::string layer;
  if (rest.starts_with(recipe.layers)) {
    const size_t end = rest.find('.', recipe.layers.size()) + 1;
    layer = "v.blk." + rest.substr(recipe.layers.size(), end - recipe.layers.size());
    rest.erase(0, end);
  }
  const size_t stem =
      recipe.names.contains(rest) ? rest.size() : std::min(rest.rfind('.'), rest.size());
  const auto found = recipe.names.find(rest.substr(0, stem));
  if (found == recipe.names.end()) {
    throw Error("the tower cannot be imported: its tensor {} has no place.", source);
  }
  return layer + found->second + rest.substr(stem);
}

void add_converted(GgufWriter& writer, const SafeTensors& sources, const std::string& source,
                   const TensorPlace& place, const std::vector<uint64_t>& shape = {}) {
  const Conversion conversion(sources, source, place);
  GgufWriter::Tensor tensor = conversion.describe();
  tensor.shape = shape.empty() ? tensor.shape : shape;
  tensor.make = [conversion](const GgufWriter::Emit& emit) { conversion.convert(emit); };
  writer.set_tensor(place.name, std::move(tensor));
}

// Each frame becomes a convolution of its own, with a patch's channels one after another.
void add_patch_weights(TowerRecipe& recipe, SafeTensors& sources, const std::string& source) {
  const uint64_t area = uint64_t{recipe.patch} * recipe.patch;
  const uint64_t frames = recipe.frames;
  std::vector<uint64_t>& shape = sources.at(source).shape;
  const uint64_t hidden = shape.front();
  shape = recipe.has_channels_last ? std::vector{hidden, 3 * area}
                                   : std::vector{hidden * 3 * frames, area};
  for (uint64_t frame = 0; frame < frames; ++frame) {
    Treatment treatment{.row_divisor = recipe.frames, .as_floats = true};
    treatment.rows = [=](uint64_t row, uint64_t /*rows*/) { return row * frames + frame; };
    if (recipe.has_channels_last) {
      treatment.columns = [=](uint64_t column, uint64_t /*columns*/) {
        return column % area * 3 + column / area;
      };
    }
    add_converted(
        recipe.metadata, sources, source,
        {frame == 0 ? "v.patch_embd.weight" : fmt::format("v.patch_embd.weight.{}", frame),
         treatment},
        {recipe.patch, recipe.patch, 3, hidden});
  }
}

}  // namespace

bool has_tower(const std::filesystem::path& folder) {
  return tower_family_of(read_json_object(folder / "config.json")) != nullptr &&
         !picture_settings_in(folder).empty();
}

void import_tower(const std::filesystem::path& folder, const std::filesystem::path& output,
                  const Progress& progress) {
  const nlohmann::json config = read_json_object(folder / "config.json");
  const nlohmann::json settings = picture_settings_in(folder);
  const DescribeTower describe = tower_family_of(config);
  if (describe == nullptr) {
    throw Error("{} has no vision tower that we run.", folder.string());
  }
  SourceConfig whole(config);
  TowerRecipe recipe{.vision = whole.child("vision_config"),
                     .text = whole.child("text_config"),
                     .whole = whole,
                     .processor = SourceConfig(settings, "", "the processor's settings")};
  GgufWriter& writer = recipe.metadata;
  writer.set_string("general.architecture", "clip");
  writer.set_integer(kImporterVersionKey, kImporterVersion);
  writer.set_bool("clip.has_vision_encoder", true);
  writer.set_bool("clip.use_gelu", true);
  describe(recipe);

  SafeTensors sources = read_safetensors(folder);
  for (auto& [source, tensor] : sources) {
    const std::string name = name_in_tower(recipe, source);
    if (tensor.shape.empty()) {
      tensor.shape = {1};
    }
    if (name == "v.patch_embd.weight") {
      add_patch_weights(recipe, sources, source);
    } else if (!name.empty()) {
      add_converted(writer, sources, source,
                    {name, {.as_floats = name == "v.position_embd.weight"}});
    }
  }
  writer.write(output, progress);
}

}  // namespace egang
