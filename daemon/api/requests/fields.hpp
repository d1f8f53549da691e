// Reads a request's JSON. Everything here throws ApiError, naming the field.
#pragma once

#include <cstdint>
#include <initializer_list>
#include <limits>
#include <optional>
#include <set>
#include <string>
#include <string_view>
#include <vector>

#include "shared/utilities/error.hpp"
#include "shared/utilities/ordered_json.hpp"

namespace egang {

constexpr uint32_t kMaxCount = std::numeric_limits<int32_t>::max();

[[noreturn]] void refuse_field(const std::string& field, std::string_view complaint,
                               std::string code = "invalid_value");

// A caller's word in an error, which may have it twice.
inline std::string quoted_word(std::string_view word) {
  return excerpt(word, kMaxQuotedBytes / 2 - 4);
}

// Some languages write 4 as 4.0.
std::optional<int64_t> whole_number_in(const OrderedJson& value);

// A JSON object whose fields are taken one by one, so that what is left can be refused by name.
// A null counts as absent.
class Fields {
 public:
  Fields(OrderedJson object, const std::string& name);
  static Fields parse(std::string_view body);

  std::string name_of(std::string_view key) const { return prefix_ + quoted_word(key); }

  const OrderedJson::object_t& members() const { return members_of(object_); }
  const OrderedJson& peek(const char* key) const { return member_of(object_, key); }
  bool has(const char* key) const { return !peek(key).is_null(); }
  // Gives the field this value unless it has one.
  void default_to(const std::string& key, const OrderedJson& value);
  void set(const std::string& key, OrderedJson value) { object_[key] = std::move(value); }
  // The first of the keys that it has, or else the first.
  const char* first_of(std::initializer_list<const char*> keys) const;

  OrderedJson take(const char* key);
  OrderedJson take_required(const char* key);
  // An absent one is empty.
  Fields take_object(const char* key);
  OrderedJson take_json_object(const char* key);
  std::vector<Fields> take_objects(const char* key);
  bool take_bool(const char* key, bool otherwise = false);
  std::optional<bool> take_optional_bool(const char* key);
  std::string take_string(const char* key);
  std::optional<std::string> take_optional_string(const char* key);
  // Without `otherwise` it is required.
  std::string take_one_of(const char* key, std::initializer_list<std::string_view> choices,
                          std::optional<std::string_view> otherwise = std::nullopt);
  float take_number(const char* key, float least, float most, float otherwise);
  std::optional<uint32_t> take_count(const char* key, uint32_t least, uint32_t most = kMaxCount);
  // The same, but -1 gives `unlimited`.
  std::optional<uint32_t> take_limit(const char* key, uint32_t least,
                                     uint32_t unlimited = kMaxCount);

  // No value of these changes an answer.
  void ignore(std::initializer_list<const char*> keys);
  // A feature that we lack. Clients often send it with a value that turns it off.
  void take_if_off(const char* key, std::initializer_list<std::string_view> off);

  // If a field that was asked for means the same as the refused one, the error names it.
  void refuse_the_rest() const;
  // For an API that passes over what it does not know. It adds the first few names.
  void note_the_rest(std::set<std::string>& names) const;

 private:
  OrderedJson remove(const char* key);

  OrderedJson object_;
  std::string prefix_;
  uint32_t asked_ = 0;  // a bit for each of the synonyms in fields.cpp
};

}  // namespace egang
