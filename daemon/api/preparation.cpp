#include "daemon/api/preparation.hpp"

#include <utility>

#include "shared/utilities/interruption.hpp"

namespace egang {

using namespace std::chrono_literals;

void Lane::enter(const std::function<void()>& check) {
  const std::thread::id self = std::this_thread::get_id();
  std::unique_lock lock(mutex_);
  line_.push_back(self);
  while (!changed_.wait_for(lock, 20ms, [&] { return line_.front() == self; })) {
    check();
  }
}

void Lane::leave() {
  const std::scoped_lock lock(mutex_);
  line_.remove(std::this_thread::get_id());
  changed_.notify_all();
}

void Preparation::check() const {
  if (is_abandoned_ || all_.is_stopping_) {
    throw PreparationStopped{{503, "the daemon is stopping. Try again later.", "", "queue_full"}};
  }
  if (Clock::now() >= deadline_) {
    throw PreparationStopped{
        {504, "the request's time ran out before there was an answer.", "", "deadline_exceeded"}};
  }
}

void Preparation::compute(bool is_long, const std::function<void()>& work) {
  constexpr auto kSlice = 10ms;
  const auto leave = [](Lane* lane) { lane->leave(); };
  std::unique_ptr<Lane, decltype(leave)> lane(is_long ? &all_.slow_ : &all_.quick_);
  lane->enter(checker());
  Clock::time_point slice_end = Clock::now() + kSlice;
  const Interruptible interruptible([&] {
    if (Clock::now() < slice_end) {
      return;
    }
    check();
    lane.reset(&all_.slow_);
    lane->enter(checker());
    try {
      all_.memory_.await_no_excess(checker());
    } catch (const OutOfMemory& error) {
      throw PreparationStopped{{503, error.what(), "", "out_of_memory"}};
    }
    slice_end = Clock::now() + kSlice;
  });
  work();
}

void Preparation::delegate(const std::function<void()>& work) {
  const auto leave = [](Lane* lane) { lane->leave(); };
  const std::unique_ptr<Lane, decltype(leave)> lane(&all_.delegated_);
  lane->enter(checker());
  work();
}

void Preparation::reply_now(std::unique_ptr<Reply> reply) {
  if (!is_done_) {
    reply_ = std::move(reply);
    is_done_ = true;
    notifier_->notify();
  }
}

class Preparations::PendingReply final : public Reply {
 public:
  explicit PendingReply(std::shared_ptr<Preparation> preparation)
      : preparation_(std::move(preparation)) {}
  PendingReply(const PendingReply&) = delete;
  PendingReply& operator=(const PendingReply&) = delete;
  ~PendingReply() override { preparation_->is_abandoned_ = true; }

  std::optional<ReplyPart> poll() override {
    if (!reply_) {
      preparation_->notifier_->clear();
      reply_ = preparation_->is_done_ ? std::move(preparation_->reply_) : nullptr;
    }
    return reply_ ? reply_->poll() : std::nullopt;
  }
  int notifier() const override { return preparation_->notifier_->fd(); }
  std::string heartbeat() override { return reply_->heartbeat(); }

 private:
  std::shared_ptr<Preparation> preparation_;
  std::unique_ptr<Reply> reply_;
};

std::unique_ptr<Reply> Preparations::start(Work work) {
  auto preparation = std::make_shared<Preparation>(*this);
  auto reply = std::make_unique<PendingReply>(preparation);
  const std::scoped_lock lock(mutex_);
  threads_.remove_if([](const std::future<void>& thread) {
    return thread.wait_for(0s) == std::future_status::ready;
  });
  // A future keeps its function, so that must let go of the request itself.
  threads_.push_back(std::async(std::launch::async,
                                [held = std::move(preparation), work = std::move(work)]() mutable {
                                  const std::shared_ptr<Preparation> own = std::move(held);
                                  own->reply_now(std::exchange(work, {})(*own));
                                }));
  return reply;
}

void Preparations::stop() {
  is_stopping_ = true;
  const std::scoped_lock lock(mutex_);
  threads_.clear();
}

}  // namespace egang
