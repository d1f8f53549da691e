#include "daemon/api/replies/piecewise_text.hpp"

#include <utility>

#include "daemon/api/replies/answer.hpp"

namespace egang {

PiecewiseText::PiecewiseText() : marker_(new_id("array-") + new_id("")) {}

OrderedJson PiecewiseText::lazy_array(size_t size, Item item) {
  unplaced_.emplace(arrays_made_, Array{size, std::move(item)});
  return OrderedJson::array({marker_ + std::to_string(arrays_made_++)});
}

void PiecewiseText::append(const std::string& text) {
  size_t start = 0;
  for (size_t found = 0; (found = text.find(marker_, start)) != std::string::npos;) {
    const size_t number = found + marker_.size();
    const size_t quote = text.find('"', number);
    rest_.push_back({text.substr(start, found - 1 - start),
                     std::move(unplaced_.at(std::stoul(text.substr(number, quote - number))))});
    start = quote + 1;
  }
  if (start < text.size()) {
    rest_.push_back({text.substr(start)});
  }
  unplaced_.clear();
}

std::string PiecewiseText::take() {
  // Most replies fit the first part, and so are sent with their length.
  const size_t most = (std::exchange(has_begun_, true) ? 32 : 256) << 10;
  std::string part;
  while (!rest_.empty() && part.size() < most) {
    auto& [text, array] = rest_.front();
    part += std::exchange(text, {});
    if (array.written < array.size) {
      part += array.written > 0 ? "," : "";
      part += json_text(array.item(array.written++));
    }
    if (array.written == array.size) {
      rest_.pop_front();
    }
  }
  return part;
}

}  // namespace egang
