// Text in which every byte knows who wrote it.
#pragma once

#include <cstddef>
#include <string>
#include <string_view>
#include <utility>

namespace egang {

enum class Origin : char {
  kTemplate,
  kCaller,    // any text of a request's but the next two
  kQuestion,  // the user's last message
  kAnswer,    // what the model said or thought earlier
  kPicture,   // one byte, with the picture's number and the highest bit. No template gets it
};

struct MarkedView {
  std::string_view bytes;
  std::string_view origins;

  size_t size() const { return bytes.size(); }
  bool empty() const { return bytes.empty(); }
  Origin origin(size_t index) const { return static_cast<Origin>(origins[index]); }
  MarkedView substr(size_t start, size_t count = std::string_view::npos) const {
    return {bytes.substr(start, count), origins.substr(start, count)};
  }
  size_t find(Origin origin, size_t from = 0) const {
    return origins.find(static_cast<char>(origin), from);
  }
  // Where the last byte of this origin is, or npos.
  size_t last_of(Origin origin) const { return origins.rfind(static_cast<char>(origin)); }
  bool is_all(Origin origin) const {
    return origins.find_first_not_of(static_cast<char>(origin)) == std::string_view::npos;
  }
};

class MarkedText {
 public:
  MarkedText() = default;
  MarkedText(std::string bytes, Origin origin)
      : bytes_(std::move(bytes)), origins_(bytes_.size(), static_cast<char>(origin)) {}
  explicit MarkedText(MarkedView view) : bytes_(view.bytes), origins_(view.origins) {}

  MarkedText& add(std::string_view bytes, Origin origin = Origin::kTemplate) {
    bytes_ += bytes;
    origins_.append(bytes.size(), static_cast<char>(origin));
    return *this;
  }
  MarkedText& add(MarkedView view) {
    bytes_ += view.bytes;
    origins_ += view.origins;
    return *this;
  }

  const std::string& bytes() const { return bytes_; }
  size_t size() const { return bytes_.size(); }
  bool empty() const { return bytes_.empty(); }
  MarkedView view() const { return {bytes_, origins_}; }

 private:
  std::string bytes_;
  std::string origins_;
};

}  // namespace egang
