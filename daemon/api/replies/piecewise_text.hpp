#pragma once

#include <deque>
#include <functional>
#include <map>
#include <string>

#include "shared/utilities/ordered_json.hpp"

namespace egang {

// A reply's JSON, whose long arrays are written only as the client takes them. So a reply of any
// size needs little memory, and no call takes long.
class PiecewiseText {
 public:
  using Item = std::function<OrderedJson(size_t index)>;

  PiecewiseText();

  // Returns a value that stands for the array in text that is appended later, once at most. The
  // items are asked for in order.
  OrderedJson lazy_array(size_t size, Item item);
  void append(const std::string& text);

  bool is_empty() const { return rest_.empty(); }
  // The next part. Writing it takes a few milliseconds at most.
  std::string take();

 private:
  struct Array {
    size_t size;
    Item item;
    size_t written = 0;
  };
  // Some text, and then maybe an array's items.
  struct Stretch {
    std::string text;
    Array array{0, {}};
  };

  std::string marker_;  // random, so that no caller's text can hold it
  bool has_begun_ = false;
  size_t arrays_made_ = 0;
  std::map<size_t, Array> unplaced_;
  std::deque<Stretch> rest_;
};

}  // namespace egang
