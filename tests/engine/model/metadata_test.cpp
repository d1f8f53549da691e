// Metadata that contradicts itself, or that we would not honour, is refused by its key.
#include <catch2/catch_test_macros.hpp>
#include <catch2/matchers/catch_matchers_string.hpp>

#include "daemon/bench/random_model.hpp"
#include "shared/utilities/error.hpp"
#include "tests/support/pins.hpp"
#include "tests/support/temp_dir.hpp"

namespace egang::test {
namespace {

// The model's hash, or else why it was refused.
std::string outcome_of(const GgufWriter& writer) {
  const TempDir folder;
  writer.write(folder.file("model.gguf"));
  try {
    return hash_alone(Model(GgufFile(folder.file("model.gguf"))), {.tokens = {5, 6, 7}});
  } catch (const Error& error) {
    return error.what();
  }
}

template <typename Value>
void check_refused(const std::string& variant, const std::string& key, const Value& value,
                   const std::string& shown) {
  GgufWriter writer = tiny_model(tiny_variant(variant));
  if constexpr (std::is_same_v<Value, float>) {
    writer.set_float(key, value);
  } else if constexpr (std::is_same_v<Value, int>) {
    writer.set_integer(key, value);
  } else {
    writer.set_integers(key, value);
  }
  CHECK_THAT(outcome_of(writer), Catch::Matchers::ContainsSubstring(key + " is " + shown));
}

TEST_CASE("An array of the wrong length or with a wrong value is refused by its key") {
  using Sizes = std::vector<int32_t>;
  check_refused("gemma4", "gemma4.attention.sliding_window_pattern", Sizes{1, 0}, "an array of 2");
  check_refused("gemma4", "gemma4.attention.sliding_window_pattern", Sizes{1, 0, 7, 0}, "7");
  check_refused("gemma4", "gemma4.feed_forward_length", Sizes(5, 32), "an array of 5");
  check_refused("gemma4", "gemma4.attention.head_count_kv", Sizes{1, 0, 1, 1}, "0");
  check_refused("lfm2", "lfm2.attention.head_count_kv", Sizes{}, "an array of 0");
  check_refused("lfm2", "lfm2.attention.head_count_kv", Sizes{0, -1, 0}, "-1");
  check_refused("qwen35", "qwen35.attention.recurrent_layers", Sizes{1}, "an array of 1");
}

TEST_CASE("Sizes that cannot be are refused by their key") {
  check_refused("qwen3moe", "qwen3moe.expert_used_count", 7, "7, and must be from 1 to 6");
  check_refused("gpt-oss", "gpt-oss.expert_used_count", 0, "0");
  check_refused("qwen35moe", "qwen35moe.expert_count", 0, "0");
  for (const std::string family : {"gemma3", "gemma4", "gpt-oss"}) {
    check_refused(family, family + ".attention.sliding_window", 0, "0");
  }
  // The first full layer would have to read a later one's.
  check_refused("gemma4", "gemma4.attention.shared_kv_layers", 3, "3");
  check_refused("gemma4", "gemma4.attention.shared_kv_layers", 4, "4");
  check_refused("gemma4", "gemma4.attention.key_length", 1024, "1024");
  check_refused("qwen35", "qwen35.nextn_predict_layers", 3, "3");
  check_refused("qwen35moe", "qwen35moe.ssm.time_step_rank", 3, "3");
  check_refused("lfm2", "lfm2.shortconv.l_cache", 1, "1");
  check_refused("phi3", "phi3.rope.dimension_count", 48, "48");
  check_refused("mistral3", "mistral3.rope.scaling.original_context_length", 0, "0");
}

TEST_CASE("A key that would change the arithmetic, and that the family lacks, is refused") {
  check_refused("gemma3", "gemma3.attn_logit_softcapping", 50.0F, "50");
  check_refused("q4_0", "llama.attention.clamp_kqv", 8.0F, "8");
  check_refused("q4_0", "llama.logit_scale", 0.5F, "0.5");
  check_refused("qwen3moe", "qwen3moe.expert_gating_func", 2, "2");
  check_refused("qwen3moe", "qwen3moe.expert_weights_scale", 2.5F, "2.5");
  check_refused("qwen35", "qwen35.attention.sliding_window", 8, "8");
  check_refused("gpt-oss", "gpt-oss.rope.scaling.yarn_ext_factor", 0.5F, "0.5");
}

TEST_CASE("Any unread key about RoPE, attention, experts or recurrence is refused") {
  for (const std::string key :
       {"rope.global.freq_base", "rope.freq_base_swa", "rope.scaling.alpha",
        "attention.q_lora_rank", "attention.not_invented_yet", "expert_shared_count",
        "moe_every_n_layers", "ssm.state_size", "shortconv.l_cache", "full_attention_interval"}) {
    check_refused("q4_0", "llama." + key, 3, "3");
  }
  check_refused("qwen35", "qwen35.ssm.dt_b_c_rms", 1, "1");
  check_refused("gpt-oss", "gpt-oss.rope.freq_base_swa", 500.0F, "500");
  GgufWriter writer = tiny_model();
  writer.set_integer("llama.rope.\x1b[2J", 1);
  CHECK_THAT(outcome_of(writer), Catch::Matchers::ContainsSubstring("llama.rope.\\x1b[2J is 1"));
}

TEST_CASE("A file says whether the ends of YaRN's ramp are rounded") {
  GgufWriter writer = tiny_model(tiny_variant("gpt-oss"));
  const std::string unsaid = outcome_of(writer);
  writer.set_bool("gpt-oss.rope.scaling.yarn_truncate", false);
  CHECK(outcome_of(writer) == unsaid);
  writer.set_bool("gpt-oss.rope.scaling.yarn_truncate", true);
  CHECK(outcome_of(writer) != unsaid);
  CHECK(outcome_of(writer).size() == 16);
}

TEST_CASE("A file with rotated weights is refused") {
  GgufWriter writer = tiny_model();
  writer.set_integer("prism.hadamard.version", 1);
  CHECK_THAT(outcome_of(writer), Catch::Matchers::ContainsSubstring("prism.hadamard.version"));
}

TEST_CASE("Keys that converters write and that change nothing are let through") {
  GgufWriter writer = tiny_model(tiny_variant("granite"));
  const std::string expected = outcome_of(writer);
  for (const std::string key :
       {"vocab_size", "expert_used_count", "expert_shared_feed_forward_length", "ssm.state_size",
        "rope.scaling.original_context_length", "vision.attention.head_count", "image_token_id"}) {
    writer.set_integer("granite." + key, 64);
  }
  writer.set_integer("granite.expert_count", 0);
  writer.set_float("granite.attention.layer_norm_epsilon", 0.5F);
  writer.set_float("granite.rope.scaling.yarn_beta_fast", 8);
  writer.set_float("other.rope.freq_base", 8);
  CHECK(outcome_of(writer) == expected);
  CHECK(expected.size() == 16);
}

TEST_CASE("Only a full layer of Gemma 4 may take its keys as its values") {
  GgufWriter writer = tiny_model(tiny_variant("gemma4"));
  writer.erase("blk.0.attn_v.weight");
  CHECK_THAT(outcome_of(writer), Catch::Matchers::ContainsSubstring("blk.0.attn_v.weight"));
}

TEST_CASE("Vision, audio and MTP tensors are left out, whatever their type") {
  GgufWriter writer = tiny_model(tiny_variant("qwen35"));
  const std::string expected = outcome_of(writer);
  writer.set_integer("qwen35.block_count", 4);
  writer.set_integer("qwen35.nextn_predict_layers", 1);
  for (const char* name :
       {"v.blk.0.ln1.weight", "a.conv1d.weight", "mm.0.weight", "blk.3.nextn.eh_proj.weight"}) {
    writer.set_tensor(name, {16, {256, 1}, std::string(66, '\0')});
  }
  CHECK(outcome_of(writer) == expected);
  CHECK(expected.size() == 16);
}

TEST_CASE("Gemma 3 with the 27B's 62 layers scales its scores by the hidden size of a head") {
  Shape shape = shape_named("tiny-gemma3");
  shape.layers = 62;
  shape.head_size = 16;
  shape.hidden_size = 128;
  GgufWriter writer = random_model(shape, "Q8_0");
  const std::string unsaid = outcome_of(writer);
  writer.set_float("gemma3.attention.scale", 0.125F);
  CHECK(outcome_of(writer) == unsaid);
  writer.set_float("gemma3.attention.scale", 0.25F);
  CHECK(outcome_of(writer) != unsaid);
}

// The rows of two tensors, `run` of one and then as many of the other.
GgufWriter::Tensor fused(const GgufFile& file, const std::vector<std::string>& names,
                         size_t parts) {
  GgufWriter::Tensor whole{.type = GgufParts(file).tensor(names[0]).info->type,
                           .shape = GgufParts(file).tensor(names[0]).info->shape,
                           .data = {}};
  whole.shape[1] = 0;
  for (size_t part = 0; part < parts; ++part) {
    for (const std::string& name : names) {
      const TensorInfo& info = *GgufParts(file).tensor(name).info;
      std::string bytes(info.bytes / parts, '\0');
      file.read(info, part * bytes.size(), std::as_writable_bytes(std::span(bytes)));
      whole.data += bytes;
      whole.shape[1] += part == 0 ? info.shape[1] : 0;
    }
  }
  return whole;
}

TEST_CASE("Fused queries, keys and values, and fused experts, give the same logits") {
  const TempDir folder;
  GgufWriter writer = random_model(shape_named("tiny-qwen35moe"), "Q8_0");
  writer.write(folder.file("apart.gguf"));
  const GgufFile apart(folder.file("apart.gguf"));
  const std::string expected = outcome_of(writer);
  const auto fuse = [&](const char* name, const std::vector<std::string>& names, size_t parts) {
    writer.set_tensor(name, fused(apart, names, parts));
    for (const std::string& part : names) {
      writer.erase(part);
    }
  };
  fuse("blk.1.attn_qkv.weight",
       {"blk.1.attn_q.weight", "blk.1.attn_k.weight", "blk.1.attn_v.weight"}, 1);
  fuse("blk.0.ffn_gate_up_exps.weight", {"blk.0.ffn_gate_exps.weight", "blk.0.ffn_up_exps.weight"},
       20);
  CHECK(outcome_of(writer) == expected);
}

TEST_CASE("Of experts with equal scores, the first are used") {
  const TempDir folder;
  GgufWriter writer = random_model(shape_named("tiny-qwen3moe").with_layers(1), "Q8_0");
  writer.set_tensor("blk.0.ffn_gate_inp.weight", {kF32, {64, 6}, std::string(64 * 6 * 4, '\0')});
  writer.write(folder.file("tied.gguf"));
  const GgufFile file(folder.file("tied.gguf"));
  const std::string expected = outcome_of(writer);
  const std::string name = "blk.0.ffn_down_exps.weight";
  GgufWriter::Tensor down = fused(file, {name}, 1);
  const size_t each = down.data.size() / 6;
  down.data.replace(2 * each, 4 * each, 4 * each, '\0');
  writer.set_tensor(name, down);
  CHECK(outcome_of(writer) == expected);
  down.data.replace(each, each, each, '\0');
  writer.set_tensor(name, down);
  CHECK(outcome_of(writer) != expected);
}

}  // namespace
}  // namespace egang::test
