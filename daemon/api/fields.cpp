#include "daemon/api/fields.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "daemon/api/api_error.hpp"
#include "shared/json_depth.hpp"

namespace egang {
namespace {

Json parse_object(std::string_view body) {
  if (!is_shallow(body, kMaxJsonDepth)) {
    throw ApiError(400, fmt::format("the JSON is nested more than {} deep.", kMaxJsonDepth));
  }
  Json value;
  try {
    value = Json::parse(body);
  } catch (const Json::exception& error) {
    // The library's text starts with its own code, and may end with megabytes of the input.
    std::string_view cause = error.what();
    cause.remove_prefix(cause.find(' ') + 1);
    cause = cause.substr(0, std::min<size_t>(cause.find("; last read"), 200));
    throw ApiError(400, fmt::format("the body is not valid JSON: {}.", cause));
  }
  if (!value.is_object()) {
    throw ApiError(400, "the body must be a JSON object.");
  }
  return value;
}

}  // namespace

void refuse_field(const std::string& field, std::string_view complaint, std::string code) {
  throw ApiError(400, fmt::format("'{}' {}.", field, complaint), field, std::move(code));
}

Fields::Fields(Json object, const std::string& name)
    : object_(std::move(object)), prefix_(name.empty() ? "" : name + ".") {
  if (!object_.is_object()) {
    refuse_field(name, "must be an object");
  }
}

Fields Fields::parse(std::string_view body) {
  return {parse_object(body), ""};
}

Json Fields::take(const char* key) {
  const auto found = object_.find(key);
  return found == object_.end() ? Json() : std::exchange(*found, Json());
}

Json Fields::take_required(const char* key) {
  Json value = take(key);
  if (value.is_null()) {
    refuse_field(name_of(key), "is required", "missing_required_parameter");
  }
  return value;
}

Fields Fields::take_object(const char* key) {
  Json value = take(key);
  return {value.is_null() ? Json::object() : std::move(value), name_of(key)};
}

bool Fields::take_bool(const char* key, bool otherwise) {
  const Json value = take(key);
  if (!value.is_null() && !value.is_boolean()) {
    refuse_field(name_of(key), "must be true or false");
  }
  return value.is_null() ? otherwise : value.get<bool>();
}

std::string Fields::take_string(const char* key) {
  const Json value = take(key);
  if (!value.is_string()) {
    refuse_field(name_of(key), "must be given, as a string");
  }
  return value.get<std::string>();
}

std::optional<std::string> Fields::take_optional_string(const char* key) {
  const Json value = take(key);
  if (!value.is_null() && !value.is_string()) {
    refuse_field(name_of(key), "must be a string");
  }
  return value.is_null() ? std::nullopt : std::optional(value.get<std::string>());
}

float Fields::take_number(const char* key, float least, float most, float otherwise) {
  const Json value = take(key);
  if (value.is_null()) {
    return otherwise;
  }
  if (!value.is_number() || value.get<double>() < least || value.get<double>() > most) {
    refuse_field(name_of(key), fmt::format("must be a number from {} to {}", least, most));
  }
  return value.get<float>();
}

std::optional<uint32_t> Fields::take_count(const char* key, uint32_t least, uint32_t most) {
  const Json value = take(key);
  if (value.is_null()) {
    return std::nullopt;
  }
  if (!value.is_number_unsigned() || value.get<uint64_t>() < least ||
      value.get<uint64_t>() > most) {
    refuse_field(name_of(key), fmt::format("must be a whole number from {} to {}", least, most));
  }
  return value.get<uint32_t>();
}

void Fields::take_if_off(const char* key, std::initializer_list<std::string_view> off) {
  const Json value = take(key);
  const auto equals = [&value](std::string_view text) { return value == Json::parse(text); };
  if (!value.is_null() && std::ranges::none_of(off, equals)) {
    refuse_field(name_of(key),
                 fmt::format("is not supported: leave it out, or send {}", *off.begin()),
                 "unsupported_parameter");
  }
}

void Fields::refuse_the_rest() const {
  for (auto field = object_.begin(); field != object_.end(); ++field) {
    if (!field->is_null()) {
      refuse_field(name_of(field.key()), "is not supported", "unsupported_parameter");
    }
  }
}

}  // namespace egang
