// What the disk gives back is what was computed, for every kind of state.
#include <catch2/catch_test_macros.hpp>
#include <catch2/generators/catch_generators.hpp>
#include <filesystem>
#include <fstream>

#include "tests/daemon/rigs.hpp"

namespace egang::test {
namespace {

namespace fs = std::filesystem;

class OnDisk : public EngineRig {
 public:
  explicit OnDisk(const std::string& family) : EngineRig({family}, {}) { restart_with_disk(); }

  void restart_with_disk(uint64_t bytes = UINT32_MAX) {
    restart({.disk_cache = DiskCacheOptions{folder().file("disk"), bytes}});
  }

  // Returns how many of its tokens the disk had.
  uint32_t check_after_restart(const Request& request) {
    restart_with_disk();
    const GenerationResult restored = run(request).result;
    CHECK(restored.logits_hash == run(uncached(request)).result.logits_hash);
    return restored.cached_tokens;
  }

  // It first lets the writes end.
  std::vector<fs::path> files() {
    restart({});
    std::vector<fs::path> paths;
    for (const fs::path& path : fs::directory_iterator(folder().file("disk"))) {
      if (path.extension() == ".kv") {
        paths.push_back(path);
      }
    }
    return paths;
  }
};

void flip_byte(const fs::path& path, std::streamoff offset) {
  std::fstream file(path, std::ios::in | std::ios::out | std::ios::binary);
  const int byte = file.seekg(offset).get();
  file.seekp(offset).put(static_cast<char>(byte ^ 1));
}

TEST_CASE("After a restart a prefix comes from the disk, bit for bit") {
  const std::string family =
      GENERATE("q4_0", "qwen35", "qwen35moe", "gemma3", "gemma4", "phi3", "lfm2", "gpt-oss");
  CAPTURE(family);
  OnDisk rig(family);
  const Tokens system = joined({words(1000), {2}});
  rig.run(greedy(joined({system, words(50), {2}, words(3)}), 30));
  CHECK(rig.check_after_restart(greedy(joined({system, words(51)}), 200)) >= 896);

  Request strangers = greedy(joined({system, words(52)}));
  strangers.caller.user = 7;
  CHECK(rig.check_after_restart(strangers) == 0);
  strangers.cache.partition.end_user = "another";
  CHECK(rig.check_after_restart(strangers) == 0);
  CHECK(rig.check_after_restart(greedy(joined({{9}, system}))) == 0);
}

TEST_CASE("A file that is damaged, cut short, of another version or misnamed is a miss") {
  const std::string family = GENERATE("q4_0", "qwen35", "gemma4");
  const std::string damage = GENERATE("payload", "version", "length", "name");
  CAPTURE(family, damage);
  OnDisk rig(family);
  const Request request = greedy(words(300));
  rig.run(request);
  const std::vector<fs::path> files = rig.files();
  REQUIRE(files.size() >= 2);
  for (const fs::path& path : files) {
    CHECK(fs::status(path).permissions() == (fs::perms::owner_read | fs::perms::owner_write));
    if (damage == "length") {
      fs::resize_file(path, fs::file_size(path) - 1);
    } else {
      flip_byte(path, damage == "payload" ? 200 : damage == "version" ? 12 : 20);
    }
  }
  if (damage != "payload") {
    rig.restart_with_disk();
    CHECK(rig.files().empty());
  }
  CHECK(rig.check_after_restart(request) == 0);
  CHECK(rig.check_after_restart(request) >= 256);
}

TEST_CASE("A model whose file has changed finds nothing of the old one's") {
  OnDisk rig("q4_0");
  rig.run(greedy(words(300)));
  fs::rename(save_tiny(rig.folder(), "q4_0", 2), rig.folder().file("q4_0-1.gguf"));
  CHECK(rig.check_after_restart(greedy(words(300))) == 0);
}

TEST_CASE("The disk cache keeps to its size, and keeps the start of the latest text") {
  OnDisk rig("q4_0");
  rig.run(greedy(words(200)));
  const uint64_t page = fs::file_size(rig.files().at(0));
  rig.restart_with_disk(3 * page);
  rig.run(greedy(words(1000)));
  CHECK(rig.files().size() == 3);
  CHECK(rig.check_after_restart(greedy(words(1000))) == 3 * kPositionsPerPage);
  CHECK(rig.check_after_restart(greedy(words(200))) == 0);
}

}  // namespace
}  // namespace egang::test
