#include "engine/model/import/import.hpp"

#include <map>
#include <utility>

#include "engine/formats/gguf.hpp"
#include "engine/formats/json_file.hpp"
#include "engine/formats/quantize/quantize.hpp"
#include "engine/formats/safetensors.hpp"
#include "engine/model/import/conversion.hpp"
#include "engine/model/import/pipeline.hpp"
#include "engine/model/import/recipe.hpp"
#include "engine/model/import/tokenizer.hpp"
#include "shared/utilities/error.hpp"

namespace egang {
namespace {

namespace fs = std::filesystem;

// What becomes one tensor: a single source, or one for each expert.
struct Target {
  bool stacks = false;
  std::map<uint32_t, Conversion> parts;
};

std::map<std::string, Target> targets_of(const SafeTensors& sources, const Recipe& recipe) {
  std::map<std::string, Target> targets;
  for (const auto& entry : sources) {
    for (const TensorPlace& place : recipe.places_of(entry.first)) {
      Target& target = targets[place.name];
      target.stacks |= place.expert.has_value();
      const Conversion conversion(sources, entry.first, place);
      if (!target.parts.emplace(place.expert.value_or(0), conversion).second) {
        throw Error("the model cannot be imported: {} is a second tensor for {}.", entry.first,
                    place.name);
      }
    }
  }
  return targets;
}

GgufWriter::Tensor describe_target(const std::string& name, const Target& target) {
  GgufWriter::Tensor tensor = target.parts.begin()->second.describe();
  uint32_t expected = 0;
  for (const auto& [expert, conversion] : target.parts) {
    const GgufWriter::Tensor part = conversion.describe();
    if (expert != expected || part.shape != tensor.shape || part.type != tensor.type) {
      throw Error("the model cannot be imported: expert {} of {} is missing, or unlike the others.",
                  expected, name);
    }
    ++expected;
  }
  if (target.stacks) {
    tensor.shape.push_back(expected);
    tensor.made_bytes *= expected;
  }
  return tensor;
}

// Calls use(writer), whose tensors are converted only when it is written.
template <typename Use>
auto with_import(const fs::path& folder, std::string_view model_name, SafeTensors sources,
                 const Use& use) {
  const nlohmann::json config = read_json_object(folder / "config.json");
  Recipe recipe(config);
  const bool is_encoder = describe_pipeline(folder, model_name, recipe, sources);
  const std::map<std::string, Target> targets = targets_of(sources, recipe);
  GgufWriter writer = recipe.metadata;
  writer.set_integer(kImporterVersionKey, kImporterVersion);

  uint64_t embeddings = 0;
  for (const auto& [name, target] : targets) {
    GgufWriter::Tensor tensor = describe_target(name, target);
    tensor.make = [&parts = target.parts](const GgufWriter::Emit& emit) {
      for (const auto& [expert, conversion] : parts) {
        conversion.convert(emit);
      }
    };
    embeddings = name == "token_embd.weight" ? tensor.shape.back() : embeddings;
    writer.set_tensor(name, std::move(tensor));
  }
  if (embeddings != recipe.vocabulary_size()) {
    throw Error("the model cannot be imported: config.json has {} tokens, and the weights have {}.",
                recipe.vocabulary_size(), embeddings);
  }
  if (!is_encoder && recipe.says_untied() && !targets.contains("output.weight")) {
    throw Error(
        "the model cannot be imported: in config.json, tie_word_embeddings is false, and the "
        "weights have no lm_head.");
  }
  import_tokenizer(folder, config, recipe.vocabulary_size(), writer);
  return use(writer);
}

}  // namespace

void require_importable(const fs::path& folder) {
  const nlohmann::json config = read_json_object(folder / "config.json");
  Recipe recipe(config);
  SafeTensors heads;
  describe_pipeline(folder, "", recipe, heads);
  if (fs::exists(folder / "tokenizer.json")) {
    GgufWriter unused;
    import_tokenizer(folder, config, recipe.vocabulary_size(), unused);
  }
}

GgufFile imported_header(const fs::path& folder, const SafeTensors& sources, std::string name) {
  return with_import(folder, fs::path(name).filename().string(), sources,
                     [&](const GgufWriter& writer) { return writer.header(std::move(name)); });
}

void import_model(const fs::path& folder, const fs::path& output, std::string_view type,
                  const Progress& progress) {
  with_import(folder, output.stem().string(), read_safetensors(folder), [&](GgufWriter& writer) {
    writer.set_string("general.name", output.stem());
    if (!type.empty()) {
      quantize(writer, type);
    }
    writer.write(output, progress);
  });
}

void quantize_import(const fs::path& imported, const fs::path& output, std::string_view type,
                     const Progress& progress) {
  const GgufFile file(imported);
  GgufWriter writer(file);
  writer.set_string("general.name", output.stem());
  quantize(writer, type);
  writer.write(output, progress);
}

}  // namespace egang
