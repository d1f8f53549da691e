#include "tests/support/pins.hpp"

#include <fmt/core.h>

#include <map>

#include "engine/formats/quantize/blocks.hpp"
#include "tests/support/temp_dir.hpp"

namespace egang::test {

std::unique_ptr<Model> load_tiny(const TinyModelOptions& options, const CodePath* path) {
  const TempDir folder;
  tiny_model(options).write(folder.file("tiny.gguf"));
  return std::make_unique<Model>(GgufFile(folder.file("tiny.gguf")), ModelOptions{.path = path});
}

std::unique_ptr<Model> load_one_layer(TinyModelOptions options, const CodePath* path) {
  options.layers = 1;
  return load_tiny(options, path);
}

ReplayInput brief_input(const std::string& variant) {
  ReplayInput input = near_input();
  if (variant != "q4_0") {
    input.tokens.resize(29);
    input.batches = {19, 1, 3, 4, 2};
  }
  return input;
}

ReplayInput near_input() {
  ReplayInput input = long_input();
  input.tokens.resize(260);
  return input;
}

ReplayInput long_input() {
  return {.tokens = random_tokens(700, kTinyVocabularySize), .batches = {47, 1, 1, 3, 1, 5, 4, 2}};
}

ReplayInput far_input() {
  return {.tokens = random_tokens(2100, kTinyVocabularySize),
          .batches = {509, 509, 509, 509, 19, 1, 1, 3, 40},
          .first_output = 2030};
}

std::string quantized_hash() {
  std::mt19937 random(1);
  std::vector<float> weights(8192);
  for (float& weight : weights) {
    const float size = uniform(random);
    weight = size * size * uniform(random);
  }
  uint64_t hash = 0;
  for (const uint32_t type : {kQ8_0, kQ4_0, kQ5_0, kQ4_K, kQ6_K}) {
    for (const unsigned char byte : quantize_blocks(type, weights)) {
      hash = hash * 1000003 + byte;
    }
  }
  return fmt::format("{:016x}", hash);
}

Hashes pins_of(const std::string& variant) {
  const std::map<std::string, Hashes> pins = {
      {"f32", {"d2861b2aa459ad1e", "be60fdcba1e97ac4", "9f77a4859237b846"}},
      {"f16", {"957f260fffde56d1", "86c715091f5af61f", "63502a91d34e1055"}},
      {"bf16", {"213fde5391c1cc80", "3c00b348ed584307", "1f9096f521666371"}},
      {"q4_0", {"a6130c4db2487a90", "a6130c4db2487a90", "8c13adcd98d44692"}},
      {"q4_1", {"ec82ba913d7e3a78", "edf40474fb02c302", "2b5b7324796bdf00"}},
      {"q5_0", {"5560c2d2717fadcb", "9d504263ddaf037e", "1d0b8f195f9133aa"}},
      {"q5_1", {"2b372e2a2945044a", "a8af145d6978addb", "67a20369e6a927d7"}},
      {"q8_0", {"41545eb8bd5bb102", "c189b36cd21b0d77", "09fdff4f22666722"}},
      {"q4_k", {"48e8667dc9131b5e", "ae96e6eb565ca969", "32df759b4b87b7fc"}},
      {"q5_k", {"415288170f37452b", "8851c80016d2bd15", "560b3b2e52b19711"}},
      {"q6_k", {"7aaa4bf90db46a92", "4a7e743d821dd0ac", "68e7b55cf7dd39a8"}},
      {"mixed", {"dae1d60632f979c6", "8475bb421d005d7c", "5d6e04c007ce9c6e"}},
      {"llama3", {"34a89ac3379f4a5e", "5ce5e28e710d2a5b", "c8394e625e14dbd2"}},
      {"qwen2", {"8870c5dd3d4c1d89", "f42f84d51183925e", "dfb5055e6c35e770"}},
      {"qwen3", {"43704bba004dc8ba", "44032b629d608ae8", "7b032c7e25257bed"}},
      {"gpt2", {"8e5e19d095574c60", "fe751deebffc6ce6", "ac166cfb0f0af847"}},
      {"awkward", {"5463948c58d73c36", "ac6769bcbea2aa71", "6d332ee25f30f1ba"}},
      {"q2_k", {"532a5599b37f2039", "522bab39a2abe0f1", "d559dcdb8b12ae94"}},
      {"q3_k", {"c4c7d9d4a7fc8ebc", "4521fee77b82a6d0", "217e51cd655cb1af"}},
      {"iq3_xxs", {"a55b391a23161e14", "0688e5906e292a27", "ebd9b3180954c2f1"}},
      {"iq3_s", {"54acb023427431de", "ebeb8b877e9bf268", "3f9968de795bb29d"}},
      {"iq4_xs", {"2efc36ac147177a5", "a43367eea6b2015c", "17307e5fc1cfd057"}},
      {"iq4_nl", {"182fc61f666b8cb4", "b790cf6d75d36da5", "9b22e9fe44cd20a8"}},
      {"mxfp4", {"5a1d7a561447b99c", "54c0ad08496558fe", "3367bd0cdfd05694"}},
      {"qwen3moe", {"5cdfc2e14c6e5dbb", "46afb469b13075ef", "8f2d53d0f0015eea"}},
      {"qwen35", {"78517550d247aa71", "ba5ba7ae2b8e7a9c", "4c4a64c1b2d28281"}},
      {"qwen35moe", {"ef155b94840e478b", "e8e62491cc827c75", "a614291a75f7fc7a"}},
      {"gemma3", {"502e73ae057ed928", "52fc2029cd6f3a11", "67ce7e4e3dbe0077"}},
      {"gemma4", {"98c9e02089c7824a", "db7bbdd622f9a7fe", "67a3527b17e1d28c"}},
      {"gemma4-moe", {"b8135832999b8bdf", "24911dee8a72db1c", "bfcae1a7716f5d0f"}},
      {"phi3", {"cfde38534a520c16", "ea911de2554590bf", "5505b11b30e7cb73"}},
      {"lfm2", {"bb2a9ea809f9742e", "6ff7cfef3c3b5dd2", "c7b1ac4943de39c0"}},
      {"gpt-oss", {"9d6cbebe7b5fce8b", "9aee4654e1176f5d", "c02e19614e2ed542"}},
      {"granite", {"f3e7b6df51ee7703", "9e7ad71c4468100f", "416226767ebf3251"}},
      {"smollm3", {"0c85b3591968e48d", "1914a092753294c8", "fcbf63db035ef0df"}},
      {"mistral3", {"e3a8e8d1a4033ec6", "05818e132635c8d4", "e6a3fb2d1d1e5b82"}},
  };
  return pins.contains(variant) ? pins.at(variant) : Hashes{};
}

}  // namespace egang::test
