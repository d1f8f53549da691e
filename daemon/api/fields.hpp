// Reads a request's JSON. Everything here throws ApiError, naming the field.
#pragma once

#include <cstdint>
#include <initializer_list>
#include <limits>
#include <nlohmann/json.hpp>
#include <optional>
#include <string>
#include <string_view>

namespace egang {

using Json = nlohmann::json;

constexpr int kMaxJsonDepth = 32;
constexpr uint32_t kMaxCount = std::numeric_limits<int32_t>::max();

[[noreturn]] void refuse_field(const std::string& field, std::string_view complaint,
                               std::string code = "invalid_value");

// A JSON object whose fields are taken one by one, so that what is left can be refused by name.
// A null counts as absent.
class Fields {
 public:
  Fields(Json object, const std::string& name);
  static Fields parse(std::string_view body);

  std::string name_of(std::string_view key) const { return prefix_ + std::string(key); }

  bool has(const char* key) const { return object_.contains(key) && !object_[key].is_null(); }
  Json take(const char* key);
  Json take_required(const char* key);
  // An absent one is empty.
  Fields take_object(const char* key);
  bool take_bool(const char* key, bool otherwise = false);
  std::string take_string(const char* key);
  std::optional<std::string> take_optional_string(const char* key);
  float take_number(const char* key, float least, float most, float otherwise);
  std::optional<uint32_t> take_count(const char* key, uint32_t least, uint32_t most = kMaxCount);
  // A feature that we lack. Clients often send it with a value that turns it off.
  void take_if_off(const char* key, std::initializer_list<std::string_view> off);

  void refuse_the_rest() const;

 private:
  Json object_;
  std::string prefix_;
};

}  // namespace egang
