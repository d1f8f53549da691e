// The metadata whose keys start with the architecture's name.
#pragma once

#include <fmt/core.h>

#include <cstdint>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "engine/formats/gguf.hpp"

namespace egang {

struct Range {
  uint32_t least = 1;
  uint32_t most;
  uint32_t multiple = 1;
};

// Each function throws Error, naming the key, for a value that is out of range, or that is absent
// and has no `otherwise`.
class Keys {
 public:
  // `part` comes between the architecture's name and each key.
  explicit Keys(const GgufFile& file, const std::string& part = "");

  bool has(const std::string& key) const { return file_.find_value(prefix_ + key) != nullptr; }
  bool holds_array(const std::string& key) const;
  // Each is empty unless the key holds such an array.
  std::span<const double> floats(const std::string& key) const;
  std::span<const int64_t> integers(const std::string& key) const;

  uint32_t size(const std::string& key, Range range, std::optional<uint32_t> otherwise = {});
  // The key has one size for all layers, or an array with one for each.
  uint32_t size_in_layer(const std::string& key, uint32_t layer, Range range,
                         std::optional<uint32_t> otherwise = {});
  float positive(const std::string& key, std::optional<double> otherwise = {});
  // Files also write 0 for a factor that they do not set.
  float positive_or(const std::string& key, float otherwise);
  bool flag(const std::string& key, bool otherwise);
  std::optional<std::string_view> text(const std::string& key);

  // For a setting that would change the arithmetic if it had any other value.
  void expect_integer(const std::string& key, int64_t expected);
  // For keys that describe a kind of layer which this model does not have.
  void ignore(std::initializer_list<const char*> keys) { read_.insert(keys.begin(), keys.end()); }
  // A key that nobody has read must not be about RoPE, attention, experts, recurrence or a scale,
  // unless it is known to change nothing.
  void refuse_unread() const;

  template <typename Value>
  [[noreturn]] void refuse(const std::string& key, const Value& value,
                           const std::string& wanted) const {
    refuse_text(key, fmt::format("{}", value), wanted);
  }

 private:
  std::string read(const std::string& key);
  uint32_t checked(const std::string& key, int64_t value, Range range) const;
  [[noreturn]] void refuse_text(const std::string& key, const std::string& value,
                                const std::string& wanted) const;

  const GgufFile& file_;
  std::string prefix_;
  std::set<std::string> read_;
};

}  // namespace egang
