// Writes the fuzzers' first inputs into FOLDER/TARGET/.
#include <algorithm>
#include <cstdio>
#include <filesystem>
#include <fstream>

#include "engine/formats/json_file.hpp"
#include "tests/support/seeded_checkpoint.hpp"
#include "tests/support/temp_dir.hpp"
#include "tests/support/tiny_encoder.hpp"
#include "tests/support/tiny_model.hpp"
#include "tests/support/tiny_tokenizers.hpp"

namespace {

using namespace std::string_literals;

std::string safetensors(const std::string& embedding, const std::string& matrix) {
  const std::string header = R"({")" + embedding +
                             R"(":{"dtype":"BF16","shape":[4,2],"data_offsets":[0,16]},")" +
                             matrix + R"(":{"dtype":"F32","shape":[4,2],"data_offsets":[16,48]}})";
  const uint64_t length = header.size();
  return std::string(reinterpret_cast<const char*>(&length), sizeof length) + header +
         std::string(48, '\1');
}

std::vector<std::string> import_seeds() {
  const std::string settings = "\f"s + R"({"eos_token":{"content":"<s>"},"add_bos_token":true,
      "chat_template":[{"name":"default","template":"x"}]})" +
                               "\f";
  const std::string added = R"("added_tokens":[{"id":3,"content":"<s>","special":true}],)";
  return {
      R"({"model_type":"gpt2","vocab_size":4,"n_embd":2,"n_positions":8,"n_layer":1,"n_head":1})"
      "\f{" +
          added + R"("model":{"vocab":{"a":0,"b":1,"ab":2},"merges":["a b"]},
      "normalizer":{"type":"NFC"},"pre_tokenizer":{"type":"Sequence","pretokenizers":[
      {"type":"Digits","individual_digits":true},{"type":"ByteLevel"}]}})" +
          settings + safetensors("wte.weight", "h.0.attn.c_attn.weight"),
      R"({"model_type":"llama","vocab_size":4,"hidden_size":4,"num_attention_heads":2,
      "max_position_embeddings":8,"num_hidden_layers":1,"intermediate_size":2,"bos_token_id":[3],
      "rope_scaling":{"rope_type":"llama3","factor":8,"low_freq_factor":1,"high_freq_factor":4,
      "original_max_position_embeddings":4}})"
      "\f{" +
          added + R"("model":{"vocab":{"a":0,"<0x41>":1,"aa":2},"merges":[["a","a"]],
      "byte_fallback":true,"unk_token":"a"},"pre_tokenizer":{"type":"Metaspace"},"post_processor":
      {"type":"TemplateProcessing","single":[{"SpecialToken":{"id":"<s>"}}]}})" +
          settings + safetensors("model.embed_tokens.weight", "layers.0.self_attn.q_proj.weight")};
}

std::vector<std::string> gguf_seeds() {
  std::vector<std::string> seeds;
  for (const char* architecture : {"llama", "qwen2", "qwen3", "gpt2"}) {
    seeds.push_back(egang::test::tiny_model({.architecture = architecture,
                                             .layers = 1,
                                             .hidden_size = 32,
                                             .ffn_size = 32,
                                             .heads = 2,
                                             .kv_heads = 2,
                                             .head_size = 16,
                                             .context = 16,
                                             .tied = true})
                        .bytes());
  }
  for (const egang::test::TinyEncoder& encoder : egang::test::tiny_encoders()) {
    egang::GgufWriter file = encoder.file();
    egang::test::set_tiny_word_piece(file);
    seeds.push_back(file.bytes());
  }
  for (const egang::test::TinyVariant& variant : egang::test::tiny_variants()) {
    if (!variant.options.shape.empty()) {
      seeds.push_back(egang::test::tiny_model(variant.options).bytes());
    }
  }
  return seeds;
}

// Each family's configuration and names, with tensors of a few bytes.
std::vector<std::string> family_seeds() {
  std::vector<std::string> seeds;
  for (const auto& entry :
       std::filesystem::directory_iterator(EGANG_SOURCE_DIR "/tests/oracle/families")) {
    nlohmann::json manifest = nlohmann::json::parse(std::ifstream(entry.path()));
    for (const auto& tensor : manifest["tensors"].items()) {
      nlohmann::json& shape = tensor.value()[0];
      const bool is_bytes = tensor.value()[2] == 0;
      const bool has_tokens = tensor.key().ends_with("embed_tokens.weight");
      for (size_t index = has_tokens ? 1 : 0; index < shape.size() && !is_bytes; ++index) {
        const bool has_heads = tensor.key().find("linear_attn") != std::string::npos;
        shape[index] = has_heads && shape[index] != 64 ? shape[index].get<int>()
                                                       : std::min(shape[index].get<int>(), 8);
      }
    }
    const egang::test::TempDir folder;
    egang::test::write_checkpoint(manifest, folder.path());
    seeds.push_back(egang::read_whole_file(folder.file("config.json")) + "\f" +
                    egang::read_whole_file(folder.file("tokenizer.json")) + "\f{}\f" +
                    egang::read_whole_file(folder.file("model.safetensors")));
  }
  return seeds;
}

std::vector<std::string> request_seeds() {
  return {
      R"({"messages":[{"role":"system","content":"S","name":"n"},{"role":"user","content":
          [{"type":"text","text":"Hi \u00e9"}]}],"logprobs":true,"top_logprobs":2,"tools":[],
          "stream":true,"stream_options":{"include_usage":true},"stop":["a"],"seed":-1,
          "chat_template_kwargs":{"enable_thinking":false},"max_completion_tokens":5})",
      R"({"prompt":[1,2],"temperature":0.5,"top_p":0.9,"top_k":4,"min_p":0.1,"logprobs":1,
          "logit_bias":{"7":-100},"repeat_penalty":1.1,"presence_penalty":1,"cache_prompt":false,
          "egang":{"width":[1,2],"timeout":1.5,"trace":true},"prompt_cache_key":"k"})",
      R"({"input":["a b",[1,5,2]],"dimensions":8,"input_type":"query","truncate":true})",
      R"({"query":"a","documents":["b c",{"text":"d"}],"top_n":1,"max_tokens_per_doc":1})",
      R"({"prompt":"<|im_start|>a","candidates":["yes",[5,6]]})",
      R"({"messages":[{"role":"assistant","tool_calls":[{"id":"c","function":{"name":"f","arguments":
          "{}"}}]},{"role":"tool","content":"r"}],"n":2,"tool_choice":"required","tools":[{"function":
          {"name":"f","parameters":{"properties":{"a":{"enum":[1,"b",{"c":[]}]}},"required":["a"]}}}]})",
      R"({"input":"a","reasoning":{"effort":"low"},"text":{"format":{"type":"json_schema","schema":
          {"$defs":{"n":{"type":"number","minimum":-1.5,"exclusiveMaximum":9,"multipleOf":3}},"oneOf":
          [{"$ref":"#/$defs/n"},{"allOf":[{"type":"string","pattern":"^(a|[^b-d]{2,3})+\\d$"},{"maxLength":
          5}]},{"type":"array","prefixItems":[{"format":"date"}],"items":{"$ref":"#"},"maxItems":3}]}}}})",
      R"({"system":"s","max_tokens":4,"thinking":{"type":"enabled","budget_tokens":1},"messages":
          [{"role":"user","content":[{"type":"tool_result","tool_use_id":"c","content":"r"}]}],"tools":
          [{"name":"f","input_schema":{"properties":{"k":{}},"additionalProperties":{"type":"null"}}}]})"};
}

std::vector<std::string> template_seeds() {
  return {
      R"({% set n = namespace(a=[]) %}{%- for m in messages if m.role recursive -%}
          {% set n.a = n.a + [m.content[::-1] | trim | upper] %}{{ loop.cycle(1, 2.5) }}{% endfor %}
          {{ n.a | sort | map('title') | join(', ') | indent(2) }}{{ messages | tojson(indent=1) }})",
      R"({% macro f(a, b='\u00e9') %}{{ caller(a) ~ varargs }}{% endmacro %}{% call(x) f(3) %}
          {{ '%5d %s' % (x // 2, {x: none}) }}{{ '{:>4}{k.role}'.format(x ** 2, k=messages[0]) }}{% endcall %})",
      R"({% filter replace('a', 'b') %}{% raw %}{{{% endraw %}{# c #}{% endfilter %}{% with t = 'a b' %}
          {{ t.rsplit(' ', 1)[0].center(5).find('a', -9) is odd }}{{ range(9) | batch(2) | list }}
          {{ messages | groupby('role') }}{{ t | truncate(3) | int | round(1) }}{% endwith %})"};
}

std::vector<std::string> reply_seeds() {
  // NOLINTBEGIN(bugprone-suspicious-missing-comma): a seed is longer than a line.
  return {
      "think> <tool_call> \"name\": \"trial_tool\", \"arguments\"\f<think>a</think>b<tool_call>"
      R"({"name": "f", "arguments": {"s": "\""}}</tool_call>)",
      "<tool_call>\n<function= <parameter=\f<tool_call><function=f><parameter=n>\n[1, True]\n"
      "</parameter></function></tool_call>",
      "<|channel> <|tool_call>call:\f<|channel>thought "
      "a<channel|><|tool_call>call:f{s:[<|\"|>a<|\"|>]}<tool_call|>",
      "<|tool_call_start|>\f<|tool_call_start|>[f(s='\\u00e9', n={'a': None}), "
      "f()]<|tool_call_end|>",
      "[THINK] [TOOL_CALLS] [ARGS]\f[THINK]a[/THINK][TOOL_CALLS]f[CALL_ID]abc[ARGS]{}",
      "[TOOL_CALLS]\f[TOOL_CALLS][{\"name\": \"f\", \"arguments\": {}, \"id\": \"a\"}]",
      "<|channel|>analysis <|channel|>commentary\f<|channel|>analysis<|message|>a<|end|>"
      "<|start|>assistant to=functions.f<|channel|>commentary<|message|>{}"};
  // NOLINTEND(bugprone-suspicious-missing-comma)
}

void write_seeds(const std::filesystem::path& folder, const std::vector<std::string>& seeds) {
  std::filesystem::create_directories(folder);
  for (size_t index = 0; index < seeds.size(); ++index) {
    std::ofstream(folder / std::to_string(index), std::ios::binary) << seeds[index];
  }
}

}  // namespace

int main(int argc, char** argv) try {
  if (argc != 2) {
    std::fputs("usage: make_fuzz_seeds FOLDER\n", stderr);
    return 2;
  }
  const std::filesystem::path folder = argv[1];
  write_seeds(folder / "gguf", gguf_seeds());
  std::vector<std::string> folders = import_seeds();
  std::ranges::copy(family_seeds(), std::back_inserter(folders));
  write_seeds(folder / "import", folders);
  write_seeds(folder / "reply", reply_seeds());
  write_seeds(folder / "template", template_seeds());
  write_seeds(folder / "request", request_seeds());
  write_seeds(folder / "tokenizer", {"It's the 1234 camelCase é世\r\n  x", "<think>\na</think>\nb",
                                     "<|im_start|>system\\nS<|im_end|><|im_start|>assistant\n",
                                     "[CLS] Unaffable CAFÉ, 世界\u200b\U0001d16d\U0001d165 [SEP]",
                                     "<s> abc\t ﬁe\u0301 ＜s>▁😀😀\x01</s>"});
  write_seeds(folder / "config", {"version = 1\n[trust]\ndefault = 2\n[trust.users]\nroot = 4\n",
                                  "\xef\xbb\xbftrust = { users.7 = 1 }\r\n", "\xff\xfe#\0a\0"s});
  return 0;
} catch (const std::exception& error) {
  std::fprintf(stderr, "make_fuzz_seeds: %s\n", error.what());
  return 1;
}
