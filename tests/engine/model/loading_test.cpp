// A file that cannot be computed correctly gives one Error, which names the file and the cause.
#include <catch2/catch_test_macros.hpp>
#include <catch2/matchers/catch_matchers_string.hpp>
#include <filesystem>
#include <fstream>

#include "shared/error.hpp"
#include "tests/support/paths.hpp"
#include "tests/support/teacher.hpp"
#include "tests/support/tiny_model.hpp"

namespace egang::test {
namespace {

using Catch::Matchers::ContainsSubstring;

constexpr TinyModelOptions kSmallest{
    .layers = 1, .hidden_size = 32, .ffn_size = 32, .heads = 2, .head_size = 16, .tied = true};

// Empty if the model loads and runs. Any exception but Error fails the test.
std::string error_of(const std::string& path) {
  try {
    const Model model{GgufFile(path)};
    hash_alone(model, {.tokens = {0}});
    return "";
  } catch (const Error& error) {
    std::string message = error.what();
    if (message.find(path) == std::string::npos || message.find('\n') != std::string::npos) {
      FAIL("not one line that names the file: " << message);
    }
    return message;
  }
}

template <typename Change>
std::string error_after(Change change) {
  const TempDir folder;
  GgufWriter writer = tiny_model(kSmallest);
  change(writer);
  writer.write(folder.file("model.gguf"));
  return error_of(folder.file("model.gguf"));
}

TEST_CASE("A missing model, a folder and a file of another format are each named as such") {
  const TempDir folder;
  CHECK_THAT(error_of(folder.file("absent")), ContainsSubstring("No such file"));
  CHECK_THAT(error_of(folder.path()), ContainsSubstring("it is a folder"));
  write_file(folder.file("page"), "<!DOCTYPE html>\n<title>404</title>");
  CHECK_THAT(error_of(folder.file("page")), ContainsSubstring("is not a GGUF file"));
  write_file(folder.file("future"), tiny_model(kSmallest).bytes().replace(4, 1, "\x09"));
  CHECK_THAT(error_of(folder.file("future")), ContainsSubstring("GGUF version 9"));
}

TEST_CASE("A model is reported as cut short wherever the file ends") {
  const TempDir folder;
  const std::string path = folder.file("model.gguf");
  tiny_model(kSmallest).write(path);
  REQUIRE(error_of(path).empty());
  for (size_t size = std::filesystem::file_size(path); size-- > 0;) {
    std::filesystem::resize_file(path, size);
    CAPTURE(size);
    REQUIRE_THAT(error_of(path), ContainsSubstring("is cut short"));
  }
}

TEST_CASE("A file that shrinks while it is loaded is reported, and afterwards does not matter") {
  const TempDir folder;
  const std::string path = folder.file("model.gguf");
  tiny_model(kSmallest).write(path);
  const GgufFile file(path);
  const Model model(file);
  const std::string before = hash_alone(model, {.tokens = {5, 6}});
  std::filesystem::resize_file(path, 100);
  CHECK_THROWS_WITH(Model(file), ContainsSubstring("was cut short while it was being read"));
  CHECK(hash_alone(model, {.tokens = {5, 6}}) == before);
}

TEST_CASE("A damaged byte anywhere in the header gives an Error or a model that runs") {
  const TempDir folder;
  const std::string path = folder.file("model.gguf");
  GgufWriter writer = tiny_model(kSmallest);
  writer.erase("tokenizer.ggml.tokens");
  writer.erase("tokenizer.ggml.token_type");
  const std::string bytes = writer.bytes();
  writer.write(path);
  const size_t header_size = GgufFile(path).tensors().front().offset;
  size_t refused = 0;
  std::fstream file(path, std::ios::binary | std::ios::in | std::ios::out);
  for (size_t index = 0; index < header_size; ++index) {
    CAPTURE(index);
    for (const int damage : {0x01, 0xff, 0x00}) {
      file.seekp(index).put(static_cast<char>(bytes[index] ^ damage)).flush();
      refused += damage != 0 && !error_of(path).empty() ? 1 : 0;
    }
  }
  CHECK(refused > header_size);
  CHECK(error_of(path).empty());
}

TEST_CASE("An unsupported tensor type is refused by name, with the supported ones") {
  const auto with_type = [](uint32_t type) {
    return error_after([&](GgufWriter& writer) {
      writer.set_tensor("blk.0.ffn_up.weight", {type, {32, 32}, std::string(1024, '\0')});
    });
  };
  CHECK_THAT(with_type(20), ContainsSubstring("blk.0.ffn_up.weight is IQ4_NL. Supported types: "
                                              "F32, F16, Q4_0, Q4_1, Q8_0."));
  CHECK_THAT(with_type(99), ContainsSubstring("is type 99"));
}

TEST_CASE("An unsupported architecture is refused by name, with the supported ones") {
  CHECK_THAT(error_after([](auto& writer) { writer.set_string("general.architecture", "mamba"); }),
             ContainsSubstring("\"mamba\". Supported architectures: llama."));
}

TEST_CASE("A model that would be computed wrongly is refused, with the cause") {
  const auto with_integer = [](const std::string& key, uint32_t value) {
    return error_after([&](GgufWriter& writer) { writer.set_integer(key, value); });
  };
  CHECK_THAT(with_integer("llama.block_count", 0), ContainsSubstring("block_count is 0"));
  CHECK_THAT(with_integer("llama.block_count", 2), ContainsSubstring("no tensor blk.1."));
  CHECK_THAT(with_integer("llama.embedding_length", 40), ContainsSubstring("a multiple of 32"));
  CHECK_THAT(with_integer("llama.feed_forward_length", 64), ContainsSubstring("asks for 32 x 64"));
  CHECK_THAT(with_integer("llama.attention.head_count", 3), ContainsSubstring("head_count is 3"));
  CHECK_THAT(with_integer("llama.attention.value_length", 32), ContainsSubstring("must be 16"));
  CHECK_THAT(with_integer("llama.expert_count", 8), ContainsSubstring("expert_count is 8"));
  CHECK_THAT(with_integer("split.count", 3), ContainsSubstring("one of 3 parts"));
  CHECK_THAT(
      error_after([](auto& writer) { writer.set_string("llama.rope.scaling.type", "yarn"); }),
      ContainsSubstring("rope.scaling.type is \"yarn\""));
  CHECK_THAT(error_after([](auto& writer) { writer.set_float("llama.rope.scaling.factor", 4); }),
             ContainsSubstring("rope.scaling.factor is 4"));
  CHECK_THAT(error_after([](GgufWriter& writer) {
               writer.set_tensor("blk.0.attn_q_norm.weight", {kF32, {16}, std::string(64, '\0')});
             }),
             ContainsSubstring("it has the tensor blk.0.attn_q_norm.weight"));
}

}  // namespace
}  // namespace egang::test
