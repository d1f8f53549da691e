// Each file in Ollama's dialect, against its plain twin.
#include <catch2/catch_test_macros.hpp>
#include <catch2/generators/catch_generators.hpp>
#include <catch2/matchers/catch_matchers_string.hpp>

#include "daemon/bench/random_model.hpp"
#include "daemon/bench/shape_metadata.hpp"
#include "engine/formats/gguf_token_type.hpp"
#include "engine/text/tokenizer.hpp"
#include "shared/utilities/error.hpp"
#include "tests/support/pins.hpp"
#include "tests/support/temp_dir.hpp"

namespace egang::test {
namespace {

using Catch::Matchers::ContainsSubstring;

// The tokens of a text, the size of the vocabulary and the model's hash, or why it was refused.
std::string reading_of(const GgufWriter& writer) try {
  const TempDir folder;
  writer.write(folder.file("model.gguf"));
  const GgufFile file(folder.file("model.gguf"));
  const Tokenizer tokenizer(read_vocabulary(file));
  ReplayInput input{.tokens = tokenizer.encode("the theThe 12345 é\n\nit's")};
  input.tokens.insert(input.tokens.begin(), tokenizer.leading_bos().value_or(7));
  // Ministral's queries begin to grow after 64 positions.
  input.tokens.resize(80, 9);
  return fmt::format("{} tokens, hash {}", tokenizer.size(), hash_alone(Model(file), input));
} catch (const Error& error) {
  return error.what();
}

void check_twins(const GgufWriter& ollamas, const GgufWriter& plain) {
  const std::string expected = reading_of(plain);
  CHECK_THAT(expected, ContainsSubstring("tokens, hash"));
  CHECK(reading_of(ollamas) == expected);
}

void rename_tensors(GgufWriter& writer, const std::string& from, const std::string& to) {
  size_t renamed = 0;
  for (const auto& [name, tensor] : std::map(writer.tensors())) {
    if (const size_t place = name.find(from); place != std::string::npos) {
      writer.erase(name);
      writer.set_tensor(std::string(name).replace(place, from.size(), to), tensor);
      ++renamed;
    }
  }
  REQUIRE(renamed > 0);
}

struct Words {
  std::vector<std::string> tokens;
  std::vector<int32_t> types;

  void write(GgufWriter& writer) const {
    writer.set_strings("tokenizer.ggml.tokens", tokens);
    writer.set_integers("tokenizer.ggml.token_type", types);
    writer.set_floats("tokenizer.ggml.scores", std::vector<float>(tokens.size()));
  }
};

// By its scores "the" is "th" and "e", and by its merges it is "t" and "he".
Words gemma_words(GgufWriter& writer) {
  Words words{{"<pad>", "<bos>", "<eos>", "▁", "t", "h", "e", "th", "he", "▁t"}, {}};
  words.types.assign(words.tokens.size(), token_type::kNormal);
  for (int byte = 0; byte < 256; ++byte) {
    words.tokens.push_back(fmt::format("<0x{:02X}>", byte));
    words.types.push_back(token_type::kByte);
  }
  while (words.tokens.size() < writer.tensors().at("token_embd.weight").shape[1]) {
    words.tokens.push_back(fmt::format("<unused{}>", words.tokens.size()));
    words.types.push_back(token_type::kUnused);
  }
  words.write(writer);
  writer.set_strings("tokenizer.ggml.merges", {"h e", "t h"});
  writer.set_bool("tokenizer.ggml.add_space_prefix", false);
  return words;
}

// With the tiny model's byte-level BPE.
GgufWriter with_pre_tokenizer(const std::string& variant, const std::string& name) {
  GgufWriter writer = tiny_model(tiny_variant(variant));
  const GgufFile tiny = tiny_model().header("tiny");
  borrow_vocabulary(tiny, shape_named("tiny-" + variant), writer);
  writer.set_integer("tokenizer.ggml.bos_token_id", 0);
  writer.erase("tokenizer.ggml.add_bos_token");
  writer.set_string("tokenizer.ggml.pre", name);
  return writer;
}

GgufWriter plain_gemma3() {
  GgufWriter plain = tiny_model(tiny_variant("gemma3"));
  gemma_words(plain);
  plain.set_float("gemma3.attention.layer_norm_rms_epsilon", 1e-6F);
  plain.set_float("gemma3.rope.freq_base", 1e6F);
  plain.set_float("gemma3.rope.freq_base_swa", 1e4F);
  plain.erase("gemma3.rope.scaling.type");
  plain.erase("gemma3.rope.scaling.factor");
  plain.set_integer("gemma3.context_length", 32768);
  return plain;
}

TEST_CASE("Newer converters join each two of Qwen3.5's recurrent projections in one tensor") {
  GgufWriter plain = with_pre_tokenizer("qwen35", "qwen35");
  GgufWriter joined = plain;
  const auto join = [&](const std::string& both, const std::string& one, const std::string& other) {
    GgufWriter::Tensor tensor{plain.tensors().at("blk.0." + one + ".weight").type, {0, 0}, ""};
    for (const std::string& name : {one, other}) {
      const GgufWriter::Tensor& part = plain.tensors().at("blk.0." + name + ".weight");
      tensor.shape = {part.shape[0], tensor.shape[1] + part.shape[1]};
      part.make([&](std::string_view bytes) { tensor.data += bytes; });
      joined.erase("blk.0." + name + ".weight");
    }
    joined.set_tensor("blk.0." + both + ".weight", tensor);
  };
  join("attn_qkv_gate", "attn_qkv", "attn_gate");
  join("ssm_beta_alpha", "ssm_beta", "ssm_alpha");
  check_twins(joined, plain);
}

TEST_CASE("Ollama's gemma3:1b has its own names for the RoPE bases, and a cap that is not used") {
  GgufWriter plain = plain_gemma3();
  plain.set_float("gemma3.rope.freq_base", 5e5F);
  plain.set_float("gemma3.rope.freq_base_swa", 2e4F);
  GgufWriter ollamas = plain;
  ollamas.erase("gemma3.rope.freq_base");
  ollamas.erase("gemma3.rope.freq_base_swa");
  ollamas.erase("tokenizer.ggml.add_space_prefix");
  ollamas.set_float("gemma3.rope.global.freq_base", 5e5F);
  ollamas.set_float("gemma3.rope.local.freq_base", 2e4F);
  ollamas.set_float("gemma3.final_logit_softcapping", 30);
  check_twins(ollamas, plain);
}

TEST_CASE("Ollama's gemma3:4b has no epsilon, base or scaling, and a token with no row") {
  GgufWriter plain = plain_gemma3();
  plain.set_integer("gemma3.context_length", 131072);
  GgufWriter ollamas = plain;
  plain.set_string("gemma3.rope.scaling.type", "linear");
  plain.set_float("gemma3.rope.scaling.factor", 8);
  Words words = gemma_words(ollamas);
  words.tokens.emplace_back("<image_soft_token>");
  words.types.push_back(token_type::kControl);
  words.write(ollamas);
  for (const char* key : {"gemma3.attention.layer_norm_rms_epsilon", "gemma3.rope.freq_base",
                          "gemma3.rope.freq_base_swa", "tokenizer.ggml.add_space_prefix"}) {
    ollamas.erase(key);
  }
  ollamas.set_integer("gemma3.vision.attention.head_count", 16);
  check_twins(ollamas, plain);
}

TEST_CASE("Ollama's gemma4 calls its tokenizer llama, and types its bytes as text") {
  GgufWriter plain = tiny_model(tiny_variant("gemma4-moe"));
  Words words = gemma_words(plain);
  GgufWriter ollamas = plain;
  plain.set_string("tokenizer.ggml.model", "gemma4");
  std::ranges::replace(words.types, token_type::kByte, token_type::kNormal);
  words.write(ollamas);
  ollamas.set_string("tokenizer.ggml.pre", "gemma4");
  ollamas.set_bool("tokenizer.ggml.add_bos_token", false);
  ollamas.erase("tokenizer.ggml.add_space_prefix");
  rename_tensors(ollamas, "ffn_down_exps.scale", "ffn_gate_inp.per_expert_scale");
  check_twins(ollamas, plain);
}

TEST_CASE("Ollama's qwen3.5 has no KV heads in its recurrent layers, and MTP tensors") {
  const std::string name = GENERATE("qwen35", "qwen35moe");
  const GgufWriter plain = tiny_model(tiny_variant(name));
  GgufWriter ollamas = plain;
  rename_tensors(ollamas, "ssm_dt.bias", "ssm_dt");
  std::vector<int32_t> heads = {0, 1, 0};
  heads.resize(shape_named("tiny-" + name).layers);
  ollamas.set_integers(name + ".attention.head_count_kv", heads);
  ollamas.erase(name + ".full_attention_interval");
  for (const char* key : {".rope.dimension_sections", ".rope.mrope_section", ".mrope_sections"}) {
    ollamas.set_integers(name + key, {11, 11, 10});
  }
  ollamas.set_bool(name + ".rope.mrope_interleaved", true);
  ollamas.set_bool(name + ".ssm.v_head_reordered", true);
  ollamas.set_tensor("mtp.fc.weight", {kF32, {32}, std::string(128, '\0')});
  check_twins(ollamas, plain);

  ollamas.set_bool(name + ".ssm.v_head_reordered", false);
  CHECK_THAT(reading_of(ollamas), ContainsSubstring("ssm.v_head_reordered is false") &&
                                      ContainsSubstring("hf:unsloth/Qwen3.5-"));
}

TEST_CASE("Ollama's gpt-oss has other names for its architecture and its tensors") {
  const GgufWriter plain = with_pre_tokenizer("gpt-oss", "gpt-4o");
  GgufWriter ollamas = plain;
  const GgufFile header = plain.header("plain");
  for (const auto& [key, value] : header.metadata()) {
    if (constexpr std::string_view kPrefix = "gpt-oss."; key.starts_with(kPrefix)) {
      ollamas.erase(key);
      const std::string theirs = "gptoss." + key.substr(kPrefix.size());
      if (const auto* whole = std::get_if<int64_t>(&value)) {
        ollamas.set_integer(theirs, *whole);
      } else if (const auto* real = std::get_if<double>(&value)) {
        ollamas.set_float(theirs, static_cast<float>(*real));
      }
    }
  }
  ollamas.erase("gptoss.expert_feed_forward_length");
  ollamas.erase("gptoss.feed_forward_length");
  ollamas.set_string("general.architecture", "gptoss");
  ollamas.set_string("tokenizer.ggml.pre", "default");
  rename_tensors(ollamas, "attn_output", "attn_out");
  rename_tensors(ollamas, "attn_sinks.weight", "attn_sinks");
  rename_tensors(ollamas, "post_attention_norm", "ffn_norm");
  check_twins(ollamas, plain);

  // Its first files have the gate's rows and the up rows in turn.
  for (auto [name, tensor] : std::map(ollamas.tensors())) {
    if (const size_t place = name.find("ffn_gate_exps."); place != std::string::npos) {
      const std::string start = name.substr(0, place);
      const std::string end = name.substr(name.rfind('.'));
      ollamas.erase(name);
      ollamas.erase(fmt::format("{}ffn_up_exps{}", start, end));
      tensor.shape[tensor.shape.size() - 2] *= 2;
      ollamas.set_tensor(fmt::format("{}ffn_gate_up_exps{}", start, end),
                         {tensor.type, tensor.shape, std::string(2 * tensor.bytes(), '\0')});
    }
  }
  ollamas.set_integer("gptoss.feed_forward_length", 64);
  CHECK_THAT(reading_of(ollamas), ContainsSubstring("hf:ggml-org/gpt-oss-20b-GGUF"));
}

TEST_CASE("Ollama's ministral-3 has other names for YaRN's keys, and no pre-tokenizer") {
  GgufWriter plain = with_pre_tokenizer("mistral3", "tekken");
  GgufWriter ollamas = plain;
  const auto set = [&](const std::string& theirs, const std::string& usual, float value) {
    plain.set_float("mistral3." + usual, value);
    ollamas.erase("mistral3." + usual);
    ollamas.set_float("mistral3." + theirs, value);
  };
  set("rope.scaling_beta", "attention.temperature_scale", 0.3F);
  set("rope.scaling.mscale_all_dim", "rope.scaling.yarn_log_multiplier", 1);
  set("rope.scaling.beta_fast", "rope.scaling.yarn_beta_fast", 4);
  set("rope.scaling.beta_slow", "rope.scaling.yarn_beta_slow", 2);
  ollamas.set_float("mistral3.rope.scaling.mscale", 1);
  ollamas.set_string("tokenizer.ggml.pre", "default");
  check_twins(ollamas, plain);

  ollamas.set_float("mistral3.rope.scaling.mscale", 2);
  CHECK_THAT(reading_of(ollamas), ContainsSubstring("rope.scaling.mscale is 2") &&
                                      ContainsSubstring("hf:mistralai/Ministral-3-"));
}

TEST_CASE("Ollama's lfm2 has another name for its last norm, and a wrong feed-forward size") {
  const GgufWriter plain = with_pre_tokenizer("lfm2", "lfm2");
  GgufWriter ollamas = plain;
  rename_tensors(ollamas, "token_embd_norm", "output_norm");
  ollamas.set_integer("lfm2.feed_forward_length", 96);
  ollamas.set_string("tokenizer.ggml.pre", "default");
  check_twins(ollamas, plain);
}

TEST_CASE("Ollama's llama turns a whole head, also where the heads are wider than the model") {
  const GgufWriter plain = tiny_model();
  GgufWriter ollamas = plain;
  ollamas.set_integer("llama.attention.head_dim", 32);
  ollamas.set_integer("llama.rope.dimension_count", 16);
  check_twins(ollamas, plain);
}

TEST_CASE("A plain file's refusal, and a lack of memory, do not blame Ollama") {
  GgufWriter writer = plain_gemma3();
  writer.erase("blk.0.attn_q.weight");
  CHECK_THAT(reading_of(writer), ContainsSubstring("attn_q") && !ContainsSubstring("Ollama"));
  writer.set_float("gemma3.rope.local.freq_base", 1e4F);
  CHECK_THAT(reading_of(writer), ContainsSubstring("Ollama"));
  CHECK_THROWS_WITH(Model(writer.header("model"), {.memory = 1}),
                    ContainsSubstring("memory") && !ContainsSubstring("Ollama"));
}

}  // namespace
}  // namespace egang::test
