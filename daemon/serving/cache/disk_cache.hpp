#pragma once

#include <atomic>
#include <condition_variable>
#include <deque>
#include <functional>
#include <memory>
#include <mutex>
#include <thread>

#include "daemon/serving/cache/cache_folder.hpp"
#include "daemon/serving/cache/prefix_cache.hpp"
#include "daemon/serving/models/model_info.hpp"

namespace egang {

struct DiskCacheOptions {
  std::filesystem::path folder;
  uint64_t bytes;
  std::vector<std::string> api_keys{};  // what Caller::key counts
};

// Some files on their way to or from the disk. It keeps their memory alive.
struct DiskTransfer {
  struct File {
    CacheFileName name;
    std::vector<std::span<std::byte>> parts{};
    std::vector<std::shared_ptr<const void>> owners{};
  };

  std::vector<File> files;  // each is of use only with those before it
  int64_t used = 0;
  std::atomic<bool> is_done = false;  // publishes `moved`, and the memory of a read
  size_t moved = 0;
};

// A state that the disk is filling.
class DiskRead {
 public:
  DiskRead(Prefix prefix, std::shared_ptr<const DiskTransfer> transfer)
      : prefix_(std::move(prefix)), transfer_(std::move(transfer)) {}

  bool is_done() const { return transfer_->is_done; }
  // Once it is done: as much of the prefix as was whole.
  Prefix take();

 private:
  Prefix prefix_;
  std::shared_ptr<const DiskTransfer> transfer_;
};

// Keeps pages and checkpoints across unloads and restarts. A file's name is a keyed hash of the
// model's file, the arithmetic's version, the caller and all the tokens up to its end. One thread
// uses it, and a thread of its own does the I/O.
class DiskCache {
 public:
  // `on_progress` is called when a transfer has ended, and `log` when a write has failed.
  DiskCache(DiskCacheOptions options, std::function<void()> on_progress,
            std::function<void(const std::string&)> log);
  DiskCache(const DiskCache&) = delete;
  DiskCache& operator=(const DiskCache&) = delete;
  // Finishes the writes.
  ~DiskCache();

  // How many of the query's tokens the disk can restore.
  uint32_t find(const ModelInfo& model, const PrefixQuery& query) const;
  // Begins to read so many into a new state. Returns null if the budget has no room.
  std::unique_ptr<DiskRead> read(const ModelInfo& model, const PrefixQuery& query, uint32_t length,
                                 MemoryBudget& budget);
  // Begins to write the pages and checkpoints of a state that holds these tokens.
  void write(const ModelInfo& model, const PrefixOwner& owner, const SequenceState& state,
             std::span<const Token> tokens);

  // Whether memory is waiting to be written.
  bool is_writing() const;
  void drop_writes();
  // Safe from any thread.
  uint64_t bytes() const { return folder_.bytes(); }

 private:
  class Chain;

  void submit(std::deque<std::shared_ptr<DiskTransfer>>& line, std::shared_ptr<DiskTransfer> next);
  void work();
  bool move_file(DiskTransfer& transfer, bool is_read);

  std::vector<std::string> api_keys_;
  CacheFolder folder_;
  std::function<void()> on_progress_;
  std::function<void(const std::string&)> log_;
  bool has_failed_ = false;  // the last write
  mutable std::mutex mutex_;
  std::condition_variable changed_;
  std::deque<std::shared_ptr<DiskTransfer>> reads_;
  std::deque<std::shared_ptr<DiskTransfer>> writes_;
  bool is_stopping_ = false;
  std::thread thread_;
};

}  // namespace egang
