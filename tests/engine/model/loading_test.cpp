// A file that cannot be computed correctly gives one Error, which names the file and the cause.
#include <algorithm>
#include <array>
#include <catch2/catch_test_macros.hpp>
#include <catch2/matchers/catch_matchers_string.hpp>
#include <filesystem>
#include <fstream>
#include <thread>

#include "engine/formats/gguf_parts.hpp"
#include "shared/utilities/available_memory.hpp"
#include "shared/utilities/error.hpp"
#include "tests/support/paths.hpp"
#include "tests/support/replay.hpp"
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

TEST_CASE("A model is reported as cut short wherever it ends before the last padding") {
  const TempDir folder;
  const std::string path = folder.file("model.gguf");
  tiny_model(kSmallest).write(path);
  const GgufFile whole(path);
  const uint64_t end = whole.tensors().back().offset + whole.tensors().back().bytes;
  REQUIRE(end < std::filesystem::file_size(path));
  std::filesystem::resize_file(path, end);
  REQUIRE(error_of(path).empty());
  for (size_t size = end; size-- > 0;) {
    std::filesystem::resize_file(path, size);
    CAPTURE(size);
    REQUIRE_THAT(error_of(path), ContainsSubstring("is cut short"));
  }
}

TEST_CASE("Each written tensor is padded to 32 bytes, the last one too") {
  GgufWriter writer;
  writer.set_tensor("a", {.type = 0, .shape = {1}, .data = "AAAA"});
  writer.set_tensor("b", {.type = 0, .shape = {1}, .data = "BBBB"});
  const std::string bytes = writer.bytes();
  const std::string padding(28, '\0');
  CHECK(bytes.size() % 32 == 0);
  CHECK(bytes.ends_with("AAAA" + padding + "BBBB" + padding));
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
      writer.set_tensor("blk.0.ffn_up.weight", {type, {256, 2}, std::string(1024, '\0')});
    });
  };
  CHECK_THAT(with_type(16), ContainsSubstring("blk.0.ffn_up.weight is IQ2_XXS. Supported types: "
                                              "F32, F16, "));
  CHECK_THAT(with_type(16), ContainsSubstring("Q4_K, Q5_K, Q6_K"));
  CHECK_THAT(with_type(99), ContainsSubstring("is type 99"));
}

TEST_CASE("An unsupported architecture is refused by name, with the supported ones") {
  CHECK_THAT(error_after([](auto& writer) { writer.set_string("general.architecture", "mamba"); }),
             ContainsSubstring("\"mamba\". Supported architectures: llama, qwen2, qwen3, gpt2, "));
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
  CHECK_THAT(error_after([](auto& writer) { writer.set_string("llama.rope.scaling.type", "ntk"); }),
             ContainsSubstring("rope.scaling.type is \"ntk\", and must be none, linear, yarn"));
  CHECK_THAT(error_after([](auto& writer) { writer.set_float("llama.rope.scaling.factor", -4); }),
             ContainsSubstring("rope.scaling.factor is -4"));
  CHECK(error_after([](auto& writer) {
          writer.set_string("llama.rope.scaling.type", "none");
          writer.set_float("llama.rope.scaling.factor", 4);
        }).empty());
  CHECK_THAT(error_after([](GgufWriter& writer) {
               writer.set_tensor("blk.0.attn_q_norm.weight", {kF32, {16}, std::string(64, '\0')});
             }),
             ContainsSubstring("it has the tensor blk.0.attn_q_norm.weight"));
}

TEST_CASE("A RoPE factor that is not positive, and attention that is not causal, are refused") {
  CHECK_THAT(error_after([](GgufWriter& writer) {
               writer.set_tensor("rope_freqs.weight", {kF32, {8}, std::string(32, '\0')});
             }),
             ContainsSubstring("rope_freqs.weight holds 0"));
  CHECK_THAT(error_after([](auto& writer) { writer.set_bool("llama.attention.causal", false); }),
             ContainsSubstring("attention.causal is false"));
}

TEST_CASE("Qwen's sliding window and learned positions each bound the context") {
  const TempDir folder;
  GgufWriter writer = tiny_model(kSmallest);
  SECTION("window") {
    writer = tiny_model({.architecture = "qwen2"});
    writer.set_integer("qwen2.attention.sliding_window", 20);
  }
  SECTION("positions") {
    writer = tiny_model({.architecture = "gpt2", .context = 20});
  }
  writer.write(folder.file("model.gguf"));
  const Model model{GgufFile(folder.file("model.gguf"))};
  CHECK(model.config().trained_context == 20);
  SequenceState cache(model, 30);
  Forward forward(model, {});
  CHECK_FALSE(forward.plan(std::array{Row{&cache, 0, 19, true}}).empty());
  CHECK(forward.plan(std::array{Row{&cache, 0, 20, true}}).empty());
}

// As llama-gguf-split does it: only the first part has the metadata.
class SplitModel {
 public:
  static constexpr uint32_t kParts = 3;

  SplitModel() {
    tiny_model().write(whole());
    const GgufFile file(whole());
    parts_[0] = tiny_model();
    uint32_t index = 0;
    for (const TensorInfo& tensor : file.tensors()) {
      std::string data(tensor.bytes, '\0');
      file.read(tensor, 0, std::as_writable_bytes(std::span(data)));
      parts_[0].erase(tensor.name);
      parts_[index++ % kParts].set_tensor(tensor.name, {tensor.type, tensor.shape, data});
    }
    for (index = 0; index < kParts; ++index) {
      parts_[index].set_integer("split.no", index);
      parts_[index].set_integer("split.count", kParts);
      parts_[index].set_integer("split.tensors.count", file.tensors().size());
      parts_[index].write(path(index));
    }
  }

  std::string whole() const { return folder_.file("whole.gguf"); }
  std::string path(uint32_t index) const {
    return folder_.file(fmt::format("tiny-0000{}-of-00003.gguf", index + 1));
  }

  template <typename Change>
  std::string error_after_changing_last_part(Change change) const {
    GgufWriter writer = parts_.back();
    change(writer);
    writer.write(path(kParts - 1));
    return error_of(path(0));
  }

 private:
  TempDir folder_;
  std::array<GgufWriter, kParts> parts_;
};

TEST_CASE("A split model gives the logits of the whole one, and is named without its numbers") {
  const SplitModel split;
  const ReplayInput input{.tokens = {5, 6, 7}};
  CHECK(hash_alone(Model(GgufFile(split.path(0))), input) ==
        hash_alone(Model(GgufFile(split.whole())), input));
  CHECK(model_name_of(split.path(0)) == "tiny");
  CHECK(model_name_of(split.whole()) == "whole");
}

TEST_CASE("A part that is missing, foreign or not the first is named as such") {
  const SplitModel split;
  CHECK_THAT(error_of(split.path(1)), ContainsSubstring("ends in -00001-of-00003.gguf"));
  for (const char* key : {"split.no", "split.count", "split.tensors.count"}) {
    CHECK_THAT(split.error_after_changing_last_part([&](auto& part) { part.set_integer(key, 7); }),
               ContainsSubstring(split.path(2) + " does not belong") && ContainsSubstring(key));
  }
  CHECK_THAT(split.error_after_changing_last_part([](GgufWriter& part) {
    part.set_tensor("blk.0.attn_k.weight", {kF32, {1}, std::string(4, '\0')});
  }),
             ContainsSubstring("both have the tensor blk.0.attn_k.weight"));
  CHECK_THAT(split.error_after_changing_last_part(
                 [](GgufWriter& part) { part.erase("blk.0.attn_output.weight"); }),
             ContainsSubstring("its parts hold 20 tensors of 21"));
  std::filesystem::remove(split.path(1));
  CHECK_THAT(error_of(split.path(0)), ContainsSubstring("part 2 of 3 is missing"));
}

// Large enough for several threads.
constexpr TinyModelOptions kLarge{.type = kF32, .layers = 1, .hidden_size = 256, .ffn_size = 8448};

TEST_CASE("Progress rises to the total on the caller's thread, and a failed read ends the load") {
  const TempDir folder;
  const std::string path = folder.file("model.gguf");
  tiny_model(kLarge).write(path);
  const GgufFile file(path);
  const std::thread::id caller = std::this_thread::get_id();
  std::vector<double> shares;
  const auto record = [&](uint64_t done, uint64_t total) {
    shares.push_back(std::this_thread::get_id() == caller ? 1.0 * done / total : 2);
  };
  const Model model(file, {.progress = record});
  REQUIRE_FALSE(shares.empty());
  CHECK(std::ranges::is_sorted(shares));
  CHECK(shares.back() == 1);

  std::filesystem::resize_file(path, GgufParts(file).tensor("token_embd.weight").info->offset);
  CHECK_THROWS_WITH(Model(file), ContainsSubstring("was cut short while it was being read"));
}

TEST_CASE("A model that does not fit in memory is refused before any weight is read") {
  const TempDir folder;
  const std::string path = folder.file("model.gguf");
  tiny_model(kLarge).write(path);
  const GgufFile file(path);
  CHECK_NOTHROW(Model(file, {.memory = 60 << 20}));
  std::filesystem::resize_file(path, 0);
  CHECK_THROWS_WITH(Model(file, {.memory = 50 << 20}),
                    ContainsSubstring("it needs 58 MiB, and 50 MiB are available"));
}

TEST_CASE("Available memory is the least that the machine and any cgroup have left") {
  const TempDir root;
  const auto write = [&](const std::string& name, const std::string& text) {
    std::filesystem::create_directories(std::filesystem::path(root.file(name)).parent_path());
    write_file(root.file(name), text);
  };
  CHECK(available_memory(root.path()) == UINT64_MAX);
  write("proc/meminfo", "MemTotal: 900 kB\nMemFree: 1 kB\nMemAvailable: 100 kB\n");
  write("proc/self/cgroup", "4:memory:/old\n0::/outer/inner\n");
  write("sys/fs/cgroup/outer/inner/memory.max", "max\n");
  CHECK(available_memory(root.path()) == 102400);
  write("sys/fs/cgroup/outer/memory.max", "9000\n");
  write("sys/fs/cgroup/outer/memory.current", "8000\n");
  write("sys/fs/cgroup/outer/memory.stat", "anon 5000\ninactive_file 2000\nactive_file 1000\n");
  CHECK(available_memory(root.path()) == 4000);
  write("sys/fs/cgroup/memory/old/memory.limit_in_bytes", "3000\n");
  write("sys/fs/cgroup/memory/old/memory.usage_in_bytes", "3500\n");
  CHECK(available_memory(root.path()) == 0);
}

}  // namespace
}  // namespace egang::test
