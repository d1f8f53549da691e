#pragma once

#include <cstdint>
#include <nlohmann/json.hpp>
#include <optional>
#include <set>
#include <string>
#include <string_view>
#include <vector>

namespace egang {

// An object in config.json or a file like it, which notes the keys that were read. Null counts as
// absent. Each function throws Error, naming the key, for a value that it cannot take.
class SourceConfig {
 public:
  static constexpr uint32_t kMaxSize = 1U << 24;

  // `path` comes before its keys in a message. The object must outlive it.
  explicit SourceConfig(const nlohmann::json& object, std::string path = "",
                        std::string file = "config.json")
      : object_(&object), path_(std::move(path)), file_(std::move(file)) {}

  const nlohmann::json& get(const char* key);
  bool has(const char* key) { return !get(key).is_null(); }
  // Whether the key is there, though it may be null.
  bool mentions(const char* key) const { return object_->contains(key); }
  SourceConfig child(const char* key);

  // An `otherwise` of 0 means that the key is needed.
  uint32_t size(const char* key, uint32_t otherwise = 0, uint32_t most = kMaxSize);
  float number(const char* key, float otherwise = 0);
  // It may be 0.
  uint32_t count(const char* key, uint32_t otherwise = 0);
  bool flag(const char* key, bool otherwise);
  std::vector<float> numbers(const char* key, size_t length);
  // For a list with one of two values for each layer: whether each is the first.
  std::optional<std::vector<bool>> picks(const char* key, uint32_t layers,
                                         const nlohmann::json& picked, const nlohmann::json& other);

  void expect(const char* key, const nlohmann::json& usual);
  // The first key that has a value and was not read, if any.
  std::optional<std::string> first_unread() const;
  bool was_read(const char* key) const { return read_.contains(key); }
  [[noreturn]] void refuse(const char* key, std::string_view wanted) const;

 private:
  const nlohmann::json* object_;
  std::string path_;
  std::string file_;
  std::set<std::string> read_;
};

}  // namespace egang
