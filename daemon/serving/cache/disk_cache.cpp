#include "daemon/serving/cache/disk_cache.hpp"

#include <openssl/hmac.h>

#include <algorithm>
#include <utility>

#include "shared/utilities/error.hpp"

namespace egang {
namespace {

Digest keyed_hash(const Digest& key, std::span<const std::byte> bytes) {
  Digest digest;
  if (HMAC(EVP_sha256(), key.data(), sizeof key, reinterpret_cast<const uint8_t*>(bytes.data()),
           bytes.size(), digest.data(), nullptr) == nullptr) {
    throw Error("OpenSSL cannot compute a hash for the disk cache.");
  }
  return digest;
}

bool has_pages(const StateLayout& layout) {
  return layout.store_bytes(false, 1) > 0;
}

void add_page(DiskTransfer::File& file, const std::shared_ptr<KvPage>& page) {
  file.parts.push_back(page->bytes());
  file.owners.push_back(page);
}

}  // namespace

// The names of one text's files. Each page's name is the key for the next one's.
class DiskCache::Chain {
 public:
  Chain(const DiskCache& cache, const ModelInfo& model, const PrefixOwner& owner,
        std::span<const Token> tokens, bool uses_long_rope)
      : tokens_(tokens) {
    const Caller& caller = owner.caller;
    Digest digest = cache.folder_.secret();
    for (const std::string& field : {model.stamp(), std::to_string(kArithmeticVersion),
                                     std::string(uses_long_rope ? "long" : "short"),
                                     caller.user ? std::to_string(*caller.user) : "",
                                     caller.key ? cache.api_keys_.at(*caller.key) : "",
                                     owner.partition.key, owner.partition.end_user}) {
      digest = keyed_hash(digest, std::as_bytes(std::span(field)));
    }
    links_.push_back(digest);
    for (size_t end = kPositionsPerPage; end <= tokens.size(); end += kPositionsPerPage) {
      links_.push_back(keyed_hash(links_.back(), bytes_of(end - kPositionsPerPage, end)));
    }
  }

  uint32_t whole_pages() const { return links_.size() - 1; }
  CacheFileName page(uint32_t index) const { return {links_[index + 1]}; }
  CacheFileName checkpoint(uint32_t length) const {
    return {keyed_hash(links_[length / kPositionsPerPage],
                       bytes_of(length - length % kPositionsPerPage, length)),
            length};
  }

  // A checkpoint's file also has the page in which it ends, if that is not whole.
  std::vector<DiskTransfer::File> files_of(const SequenceState& state, uint32_t length) const {
    const std::span<const std::shared_ptr<KvPage>> pages = state.kv().pages();
    std::vector<DiskTransfer::File> files;
    for (uint32_t index = 0; index < std::min<size_t>(length / kPositionsPerPage, pages.size());
         ++index) {
      add_page(files.emplace_back(DiskTransfer::File{page(index)}), pages[index]);
    }
    for (const Checkpoint& saved : state.checkpoints().all()) {
      files.push_back({checkpoint(saved.length), {saved.bytes()}, {saved.memory}});
      if (saved.length % kPositionsPerPage > 0 && !pages.empty()) {
        add_page(files.back(), pages[saved.length / kPositionsPerPage]);
      }
    }
    return files;
  }

 private:
  // Where the tokens end inside a picture, they go on far enough to have all of its hash.
  std::span<const std::byte> bytes_of(size_t begin, size_t end) const {
    const size_t most = std::min(tokens_.size(), end + kTokensOfPictureHash);
    while (end > 0 && end < most && is_picture_token(tokens_[end - 1]) &&
           is_picture_token(tokens_[end])) {
      ++end;
    }
    return std::as_bytes(tokens_.subspan(begin, end - begin));
  }

  std::span<const Token> tokens_;
  std::vector<Digest> links_;
};

Prefix DiskRead::take() {
  if (transfer_->moved < transfer_->files.size()) {
    const bool needs_all = prefix_.state->layout().needs_checkpoints();
    prefix_.length = needs_all ? 0 : transfer_->moved * kPositionsPerPage;
  }
  prefix_.state->truncate(prefix_.length);
  return std::move(prefix_);
}

DiskCache::DiskCache(DiskCacheOptions options, std::function<void()> on_progress,
                     std::function<void(const std::string&)> log)
    : api_keys_(std::move(options.api_keys)),
      folder_(std::move(options.folder), options.bytes),
      on_progress_(std::move(on_progress)),
      log_(std::move(log)),
      thread_([this] { work(); }) {}

DiskCache::~DiskCache() {
  {
    const std::scoped_lock lock(mutex_);
    is_stopping_ = true;
    changed_.notify_one();
  }
  thread_.join();
}

uint32_t DiskCache::find(const ModelInfo& model, const PrefixQuery& query) const {
  const StateLayout& layout = model.config().state;
  const Chain chain(*this, model, query.owner, query.usable, layout.needs_long_rope(query.length));
  uint32_t pages = 0;
  while (pages < chain.whole_pages() && (!has_pages(layout) || folder_.has(chain.page(pages)))) {
    ++pages;
  }
  if (!layout.needs_checkpoints()) {
    return pages * kPositionsPerPage;
  }
  const std::set<uint32_t> lengths = folder_.checkpoint_lengths();
  for (auto length = lengths.rbegin(); length != lengths.rend(); ++length) {
    if (*length <= query.usable.size() && *length / kPositionsPerPage <= pages &&
        folder_.has(chain.checkpoint(*length))) {
      return *length;
    }
  }
  return 0;
}

std::unique_ptr<DiskRead> DiskCache::read(const ModelInfo& model, const PrefixQuery& query,
                                          uint32_t length, MemoryBudget& budget) {
  auto state =
      std::make_unique<SequenceState>(*query.model, model.footprint().wanted_context, &budget);
  state->select_rope(query.length);
  if (!state->map(0, length) || !state->claim(0, round_up(length, kPositionsPerPage))) {
    return nullptr;
  }
  if (state->layout().needs_checkpoints()) {
    Checkpoint* added = state->checkpoints().add(length, state->checkpoint_bytes(length), &budget);
    if (added == nullptr) {
      return nullptr;
    }
    added->status = Checkpoint::Status::kFilled;
  }
  const auto transfer = std::make_shared<DiskTransfer>();
  transfer->files = Chain(*this, model, query.owner, query.usable, state->uses_long_rope())
                        .files_of(*state, length);
  submit(reads_, transfer);
  return std::make_unique<DiskRead>(Prefix{std::move(state), length}, transfer);
}

void DiskCache::write(const ModelInfo& model, const PrefixOwner& owner, const SequenceState& state,
                      std::span<const Token> tokens) {
  const std::span<const Checkpoint> checkpoints = state.checkpoints().all();
  // Pages past the last checkpoint could never be restored.
  const uint32_t length = !state.layout().needs_checkpoints() ? tokens.size()
                          : checkpoints.empty()               ? 0
                                                              : checkpoints.back().length;
  const auto transfer = std::make_shared<DiskTransfer>();
  transfer->files =
      Chain(*this, model, owner, tokens, state.uses_long_rope()).files_of(state, length);
  const uint32_t read_up_to =
      checkpoints.empty() ? length / kPositionsPerPage : divide_up(length, kPositionsPerPage);
  for (const std::shared_ptr<KvPage>& page :
       state.kv().pages().first(std::min<size_t>(read_up_to, state.kv().pages().size()))) {
    page->is_sealed = true;
  }
  submit(writes_, transfer);
}

void DiskCache::submit(std::deque<std::shared_ptr<DiskTransfer>>& line,
                       std::shared_ptr<DiskTransfer> next) {
  next->used =
      std::chrono::nanoseconds(std::chrono::system_clock::now().time_since_epoch()).count();
  const std::scoped_lock lock(mutex_);
  line.push_back(std::move(next));
  changed_.notify_one();
}

bool DiskCache::is_writing() const {
  const std::scoped_lock lock(mutex_);
  return !writes_.empty();
}

void DiskCache::drop_writes() {
  const std::scoped_lock lock(mutex_);
  writes_.clear();
}

// One file at a time, so that a read never waits for a long write.
void DiskCache::work() {
  std::unique_lock lock(mutex_);
  while (true) {
    changed_.wait(lock, [this] { return is_stopping_ || !reads_.empty() || !writes_.empty(); });
    const bool is_read = !reads_.empty() && !is_stopping_;
    std::deque<std::shared_ptr<DiskTransfer>>& line = is_read ? reads_ : writes_;
    if (line.empty()) {
      return;
    }
    const std::shared_ptr<DiskTransfer> transfer = line.front();
    lock.unlock();
    const bool goes_on = transfer->moved < transfer->files.size() && move_file(*transfer, is_read);
    lock.lock();
    if (!goes_on) {
      std::erase(line, transfer);
      transfer->is_done = true;
      lock.unlock();
      on_progress_();
      lock.lock();
    }
  }
}

// A text's first files count as used last, so it is evicted from its end.
bool DiskCache::move_file(DiskTransfer& transfer, bool is_read) try {
  DiskTransfer::File& file = transfer.files[transfer.moved];
  const int64_t used = transfer.used - static_cast<int64_t>(transfer.moved);
  bool is_there = is_read ? folder_.read(file.name, file.parts) : folder_.has(file.name);
  if (is_there) {
    folder_.touch(file.name, used);
  } else if (is_read) {
    // The later ones may be damaged too, and they are about to be computed again anyway.
    for (const DiskTransfer::File& later : std::span(transfer.files).subspan(transfer.moved)) {
      folder_.remove(later.name);
    }
  } else {
    is_there = folder_.write(file.name, file.parts, used);
    has_failed_ = false;
  }
  file.owners.clear();
  transfer.moved += is_there ? 1 : 0;
  return is_there;
} catch (const std::exception& error) {
  if (!std::exchange(has_failed_, true)) {
    log_(error.what());
  }
  return false;
}

}  // namespace egang
