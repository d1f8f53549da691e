#pragma once

#include <sys/types.h>

#include <algorithm>
#include <list>
#include <optional>

namespace egang {

class PlaceHolder {
 public:
  // It has lost its place, and is to tell its client so.
  virtual void displace() = 0;
  virtual void close() = 0;

 protected:
  ~PlaceHolder() = default;
};

// The limit on connections. One that has no request under way gives its place up to a newcomer, so
// clients that only connect, or that have no key, keep nobody out. One that has been refused has no
// place at all.
class ConnectionPlaces {
 public:
  explicit ConnectionPlaces(size_t most) : most_(most) {}

  size_t most_for_one_user() const { return (most_ + 1) / 2; }

  // Returns false if all the places that it could have are busy.
  bool enter(PlaceHolder& holder, std::optional<uid_t> user) {
    const bool is_user_full = user && static_cast<size_t>(std::ranges::count(
                                          places_, user, &Place::user)) >= most_for_one_user();
    if (is_user_full || places_.size() >= most_) {
      const auto idlest = std::ranges::find_if(places_, [&](const Place& place) {
        return place.is_idle && (!is_user_full || place.user == user);
      });
      if (idlest == places_.end()) {
        return false;
      }
      idlest->holder->displace();
      places_.erase(idlest);
    }
    places_.push_back({&holder, user});
    return true;
  }

  void set_idle(PlaceHolder& holder, bool is_idle) {
    const auto place = std::ranges::find(places_, &holder, &Place::holder);
    if (place != places_.end()) {
      place->is_idle = is_idle;
      places_.splice(places_.end(), places_, place);
    }
  }

  // It has sent its last reply, and only waits for its client to go.
  void linger(PlaceHolder& holder) {
    constexpr size_t kMostLingering = 128;
    leave(holder);
    lingering_.push_back(&holder);
    if (lingering_.size() > kMostLingering) {
      lingering_.front()->close();
    }
  }

  void leave(PlaceHolder& holder) {
    places_.remove_if([&](const Place& place) { return place.holder == &holder; });
    lingering_.remove(&holder);
  }

 private:
  struct Place {
    PlaceHolder* holder;
    std::optional<uid_t> user;
    bool is_idle = false;
  };

  size_t most_;
  std::list<Place> places_;  // by the time of their last change
  std::list<PlaceHolder*> lingering_;
};

}  // namespace egang
