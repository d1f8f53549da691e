// Each family against Transformers' answers. tests/oracle/regenerate_families.py makes them.
#include <fmt/core.h>

#include <catch2/catch_test_macros.hpp>
#include <cmath>
#include <cstring>
#include <fstream>
#include <map>

#include "engine/formats/gguf_parts.hpp"
#include "engine/formats/random_weights.hpp"
#include "engine/kernels/half.hpp"
#include "engine/model/import/import.hpp"
#include "tests/support/paths.hpp"
#include "tests/support/replay.hpp"
#include "tests/support/seeded_checkpoint.hpp"

namespace egang::test {
namespace {

using Json = nlohmann::json;

constexpr double kTransformersTolerance = 0.02;
// A quantized matrix takes 8-bit activations, and Transformers' do not.
constexpr double kMxfp4Tolerance = 0.06;

constexpr std::array kFamilyNames = {"qwen35",        "qwen35moe",      "gemma3",    "gemma4",
                                     "gemma4-moe",    "phi3",           "qwen3moe",  "gpt-oss",
                                     "gpt-oss-mxfp4", "lfm2",           "granite",   "smollm3",
                                     "mistral3",      "mistral-window", "qwen3-yarn"};

double fingerprint_of(const GgufWriter::Tensor& tensor) {
  const size_t width = tensor.type == kF32 ? 4 : tensor.type == kF16 ? 2 : 1;
  double sum = 0;
  for (size_t index = 0; index < tensor.data.size() / width; ++index) {
    uint32_t bits = 0;
    std::memcpy(&bits, &tensor.data[index * width], width);
    const double value = width == 4   ? std::bit_cast<float>(bits)
                         : width == 2 ? half_to_float(bits)
                                      : bits;
    sum += value * (index * index % 1009 + 1);
  }
  return sum / 1009;
}

void set_value(GgufWriter& writer, const std::string& key, const Json& value) {
  if (value.is_string()) {
    writer.set_string(key, value);
  } else if (value.is_boolean()) {
    writer.set_bool(key, value);
  } else if (value.is_number_float()) {
    writer.set_float(key, value);
  } else if (value.is_number()) {
    writer.set_integer(key, value);
  } else if (value.at(0).is_boolean()) {
    writer.set_flags(key, value);
  } else {
    writer.set_integers(key, value);
  }
}

class Family {
 public:
  explicit Family(const std::string& name)
      : answers_(
            Json::parse(std::ifstream(source_path("tests/oracle/families/" + name + ".json")))) {
    write_checkpoint(answers_, folder_.path());
    import_model(folder_.path(), imported());
  }

  std::string imported() const { return folder_.file("imported.gguf"); }
  std::string key(const std::string& name) const {
    return answers_["metadata"]["general.architecture"].get<std::string>() + "." + name;
  }

  // The converter's tensors, which our import's must equal.
  std::map<std::string, GgufWriter::Tensor> tensors() const {
    const GgufFile file(imported());
    std::map<std::string, GgufWriter::Tensor> tensors;
    for (const auto& item : answers_["gguf_tensors"].items()) {
      CAPTURE(item.key());
      const TensorInfo* info = GgufParts(file).tensor(item.key()).info;
      GgufWriter::Tensor tensor{info->type, item.value()[0], std::string(info->bytes, '\0')};
      file.read(*info, 0, std::as_writable_bytes(std::span(tensor.data)));
      CHECK(tensor.type == item.value()[1]);
      const double theirs = item.value()[2];
      CHECK(std::abs(fingerprint_of(tensor) - theirs) <= 1e-6 * std::abs(theirs) + 1e-6);
      tensors[item.key()] = tensor;
    }
    CHECK(tensors.size() == file.tensors().size());
    return tensors;
  }

  // The file that llama.cpp's converter wrote.
  GgufWriter converted() const {
    GgufWriter writer;
    for (const auto& item : answers_["metadata"].items()) {
      set_value(writer, item.key(), item.value());
    }
    for (const auto& [name, tensor] : tensors()) {
      writer.set_tensor(name, tensor);
    }
    return writer;
  }

  double largest_error(const std::string& path, const char* text = "log_probabilities") const {
    const std::vector<double> expected = answers_[text];
    const std::vector<uint32_t> tokens = answers_["tokens"];
    const Model model{GgufFile(path)};
    double largest = 0;
    const ReplayInput input{.tokens = {tokens.begin(), tokens.begin() + expected.size()},
                            .batches = {70, 1, 3}};
    ReplayJob replay(model, input, 1, [&](uint32_t position, const Forward& forward, uint32_t row) {
      const double error =
          std::abs(log_probability(forward, row, tokens[position + 1]) - expected[position]);
      largest = std::isnan(error) ? INFINITY : std::max(largest, error);
    });
    run_alone(replay);
    replay.hash();
    return largest;
  }

  double largest_error(const GgufWriter& writer, const char* text = "log_probabilities") const {
    writer.write(folder_.file("converted.gguf"));
    return largest_error(folder_.file("converted.gguf"), text);
  }

 private:
  TempDir folder_;
  Json answers_;
};

TEST_CASE("Each family predicts as Transformers does, imported and from llama.cpp's converter") {
  for (const std::string name : kFamilyNames) {
    CAPTURE(name);
    const Family family(name);
    const double imported = family.largest_error(family.imported());
    GgufWriter writer = family.converted();
    // The converter leaves out Mistral's window.
    if (name == "mistral-window") {
      writer.set_integer(family.key("attention.sliding_window"), 130);
    }
    const double converted = family.largest_error(writer);
    fmt::print("{}: log-probabilities differ by up to {:.4f} imported, and {:.4f} converted\n",
               name, imported, converted);
    CHECK(std::max(imported, converted) <
          (name.ends_with("mxfp4") ? kMxfp4Tolerance : kTransformersTolerance));
  }
}

TEST_CASE("Each family runs when it is quantized, and is nearer to Transformers with more bits") {
  for (const std::string name : kFamilyNames) {
    const Family family(name);
    const TempDir folder;
    const auto error_as = [&](const char* type) {
      quantize_import(family.imported(), folder.file(type), type);
      return family.largest_error(folder.file(type));
    };
    const double fine = error_as("Q8_0");
    const double coarse = error_as("Q4_K_M");
    CAPTURE(name);
    CHECK(fine < std::min(coarse, 1.0));
    // A NaN counts as an infinite error.
    CHECK(coarse < 2.5);
  }
}

TEST_CASE("Gemma 4 12B is imported as a Gemma 4 with no per-layer embeddings") {
  Json manifest = Json::parse(std::ifstream(source_path("tests/oracle/families/gemma4.json")));
  const Json tensors = manifest["tensors"];
  for (const auto& item : tensors.items()) {
    if (item.key().find("per_layer") != std::string::npos) {
      manifest["tensors"].erase(item.key());
    }
  }
  const auto imported = [&] {
    const TempDir folder;
    write_checkpoint(manifest, folder.path());
    import_model(folder.path(), folder.file("model.gguf"));
    return hash_alone(Model(GgufFile(folder.file("model.gguf"))), {.tokens = {5, 6, 7}});
  };
  Json& text = manifest["config"]["text_config"];
  text["hidden_size_per_layer_input"] = 0;
  const std::string expected = imported();
  manifest["config"]["model_type"] = "gemma4_unified";
  text["model_type"] = "gemma4_unified_text";
  text.erase("hidden_size_per_layer_input");
  manifest["tensors"]["model.vision_embedder.pos_embedding"] = {{4, 2, 64}, 0, 1};
  CHECK(imported() == expected);
}

TEST_CASE("LongRoPE takes its short factors for a text that ends inside the original context") {
  const Family family("phi3");
  CHECK(family.largest_error(family.imported(), "short") < kTransformersTolerance);
  CHECK(family.largest_error(family.converted(), "short") < kTransformersTolerance);
}

TEST_CASE("Transformers' answers depend on every norm, bias, sink and scale") {
  for (const std::string name : kFamilyNames) {
    if (name.ends_with("mxfp4") || name == "mistral-window") {
      continue;
    }
    const Family family(name);
    const GgufWriter whole = family.converted();
    for (auto [tensor_name, tensor] : family.tensors()) {
      // The head's norm undoes the last layer's scale.
      const bool undone =
          tensor_name.ends_with("output_scale.weight") && !tensor_name.starts_with("blk.0");
      if (tensor.type != kF32 || undone || tensor_name == "rope_factors_short.weight") {
        continue;
      }
      CAPTURE(name, tensor_name);
      const bool adds = tensor_name.ends_with("bias") || tensor_name.ends_with("sinks.weight");
      const float neutral = adds ? 0 : tensor_name.ends_with("ssm_a") ? -1 : 1;
      for (size_t at = 0; at < tensor.data.size(); at += sizeof neutral) {
        std::memcpy(&tensor.data[at], &neutral, sizeof neutral);
      }
      GgufWriter writer = whole;
      writer.set_tensor(tensor_name, tensor);
      CHECK(family.largest_error(writer) > kTransformersTolerance);
    }
  }
}

TEST_CASE("Transformers' answers depend on each family's constants") {
  const std::map<std::string, Json> spoilers = {
      {"qwen35", {{"rope.dimension_count", 64}}},
      {"qwen35moe", {{"expert_used_count", 3}}},
      {"gemma3",
       {{"attention.sliding_window", 25},
        {"attention.sliding_window_pattern", 3},
        {"rope.freq_base_swa", 1e6},
        {"rope.scaling.factor", 1.0},
        {"attention.scale", 0.25}}},
      {"gemma4",
       {{"attention.sliding_window", 39},
        {"final_logit_softcapping", 0.0},
        {"rope.freq_base_swa", 1e6}}},
      {"phi3",
       {{"rope.scaling.attn_factor", 1.0},
        {"rope.scaling.original_context_length", 200},
        {"attention.sliding_window", 0}}},
      {"gpt-oss",
       {{"attention.sliding_window_pattern", 0},
        {"rope.scaling.yarn_attn_factor", 1.0},
        {"rope.scaling.original_context_length", 80}}},
      {"granite",
       {{"embedding_scale", 1.0},
        {"residual_scale", 1.0},
        {"attention.scale", 0.0},
        {"logit_scale", 1.0},
        {"rope.scaling.finetuned", false}}},
      {"smollm3", {{"attention.rope_pattern", 0}}},
      {"mistral3",
       {{"attention.temperature_scale", 0.0}, {"rope.scaling.yarn_log_multiplier", 0.0}}},
      {"qwen3-yarn", {{"rope.scaling.type", "linear"}, {"rope.scaling.yarn_beta_fast", 4.0}}},
  };
  for (const auto& [name, values] : spoilers) {
    const Family family(name);
    for (const auto& item : values.items()) {
      CAPTURE(name, item.key());
      GgufWriter writer = family.converted();
      set_value(writer, family.key(item.key()), item.value());
      CHECK(family.largest_error(writer) > 2 * kTransformersTolerance);
    }
  }
}

}  // namespace
}  // namespace egang::test
