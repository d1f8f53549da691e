#include "daemon/api/requests/fields.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <utility>

#include "daemon/api/api_error.hpp"
#include "engine/chat/conversation.hpp"

namespace egang {
namespace {

// What the APIs call one thing.
struct Synonym {
  std::string_view name;
  std::string_view meaning;
};

constexpr auto kSynonyms = std::to_array<Synonym>({
    {"max_tokens", "length"},
    {"max_output_tokens", "length"},
    {"max_completion_tokens", "length"},
    {"max_new_tokens", "length"},
    {"n_predict", "length"},
    {"num_predict", "length"},
    {"stop", "stop"},
    {"stop_sequences", "stop"},
    {"response_format", "schema"},
    {"output_format", "schema"},
    {"format", "schema"},
    {"guided_json", "schema"},
    {"grammar", "grammar"},
    {"guided_grammar", "grammar"},
    {"reasoning_effort", "effort"},
    {"reasoning", "effort"},
    {"think", "effort"},
    {"system", "system"},
    {"instructions", "system"},
    {"seed", "seed"},
    {"random_seed", "seed"},
    {"input_prefix", "prefix"},
    {"prefix", "prefix"},
    {"input_suffix", "suffix"},
    {"suffix", "suffix"},
});
static_assert(kSynonyms.size() < 32);

// The size of the table for any other name.
size_t synonym_index(std::string_view name) {
  return std::ranges::find(kSynonyms, name, &Synonym::name) - kSynonyms.begin();
}

}  // namespace

void refuse_field(const std::string& field, std::string_view complaint, std::string code) {
  throw ApiError(400, fmt::format("'{}' {}.", field, complaint), field, std::move(code));
}

std::optional<int64_t> whole_number_in(const OrderedJson& value) {
  if (!value.is_number()) {
    return std::nullopt;
  }
  const double number = value.get<double>();
  return std::trunc(number) == number && std::abs(number) <= 0x1p53
             ? std::optional(static_cast<int64_t>(number))
             : std::nullopt;
}

Fields::Fields(OrderedJson object, const std::string& name)
    : object_(std::move(object)), prefix_(name.empty() ? "" : name + ".") {
  if (!object_.is_object()) {
    refuse_field(name, "must be an object");
  }
}

Fields Fields::parse(std::string_view body) {
  OrderedJson value;
  try {
    value = parse_json(body, kMaxJsonDepth);
  } catch (const Error& error) {
    throw ApiError(400, fmt::format("the body {}.", error.what()));
  }
  if (!value.is_object()) {
    throw ApiError(400, "the body must be a JSON object.");
  }
  return {std::move(value), ""};
}

void Fields::default_to(const std::string& key, const OrderedJson& value) {
  if (!has(key.c_str())) {
    object_[key] = value;
  }
}

const char* Fields::first_of(std::initializer_list<const char*> keys) const {
  const auto* found = std::ranges::find_if(keys, [this](const char* key) { return has(key); });
  return found != keys.end() ? *found : *keys.begin();
}

OrderedJson Fields::take(const char* key) {
  asked_ |= 1U << synonym_index(key);
  return remove(key);
}

OrderedJson Fields::remove(const char* key) {
  const auto found = object_.find(key);
  return found == object_.end() ? OrderedJson() : std::exchange(*found, OrderedJson());
}

OrderedJson Fields::take_required(const char* key) {
  OrderedJson value = take(key);
  if (value.is_null()) {
    refuse_field(name_of(key), "is required", "missing_required_parameter");
  }
  return value;
}

Fields Fields::take_object(const char* key) {
  return {take_json_object(key), name_of(key)};
}

OrderedJson Fields::take_json_object(const char* key) {
  OrderedJson value = take(key);
  if (!value.is_null() && !value.is_object()) {
    refuse_field(name_of(key), "must be an object");
  }
  return value.is_null() ? OrderedJson::object() : std::move(value);
}

std::vector<Fields> Fields::take_objects(const char* key) {
  OrderedJson list = take(key);
  if (!list.is_null() && !list.is_array()) {
    refuse_field(name_of(key), "must be an array");
  }
  std::vector<Fields> objects;
  objects.reserve(list.size());
  for (OrderedJson& object : list) {
    objects.emplace_back(std::move(object), fmt::format("{}[{}]", name_of(key), objects.size()));
  }
  return objects;
}

bool Fields::take_bool(const char* key, bool otherwise) {
  return take_optional_bool(key).value_or(otherwise);
}

std::optional<bool> Fields::take_optional_bool(const char* key) {
  const OrderedJson value = take(key);
  if (!value.is_null() && !value.is_boolean()) {
    refuse_field(name_of(key), "must be true or false");
  }
  return value.is_null() ? std::nullopt : std::optional(value.get<bool>());
}

std::string Fields::take_string(const char* key) {
  if (!peek(key).is_string()) {
    refuse_field(name_of(key), "must be given, as a string");
  }
  return *take_optional_string(key);
}

std::optional<std::string> Fields::take_optional_string(const char* key) {
  OrderedJson value = take(key);
  if (!value.is_null() && !value.is_string()) {
    refuse_field(name_of(key), "must be a string");
  }
  return value.is_null() ? std::nullopt : std::optional(std::move(value.get_ref<std::string&>()));
}

std::string Fields::take_one_of(const char* key, std::initializer_list<std::string_view> choices,
                                std::optional<std::string_view> otherwise) {
  const OrderedJson value = take(key);
  if (value.is_null() && otherwise) {
    return std::string(*otherwise);
  }
  const std::string word = value.is_string() ? value.get<std::string>() : "";
  if (std::ranges::count(choices, word) == 0) {
    refuse_field(
        name_of(key),
        fmt::format(
            "must be \"{}\"{}", fmt::join(choices, "\" or \""),
            word.empty() ? "" : fmt::format(", and \"{}\" is not supported", quoted_word(word))),
        "unsupported_value");
  }
  return word;
}

float Fields::take_number(const char* key, float least, float most, float otherwise) {
  const OrderedJson value = take(key);
  if (value.is_null()) {
    return otherwise;
  }
  if (!value.is_number() || value.get<double>() < least || value.get<double>() > most) {
    refuse_field(name_of(key), fmt::format("must be a number from {} to {}", least, most));
  }
  return value.get<float>();
}

std::optional<uint32_t> Fields::take_count(const char* key, uint32_t least, uint32_t most) {
  const OrderedJson value = take(key);
  if (value.is_null()) {
    return std::nullopt;
  }
  const std::optional<int64_t> count = whole_number_in(value);
  if (!count || *count < least || *count > most) {
    refuse_field(name_of(key), fmt::format("must be a whole number from {} to {}", least, most));
  }
  return static_cast<uint32_t>(*count);
}

std::optional<uint32_t> Fields::take_limit(const char* key, uint32_t least, uint32_t unlimited) {
  if (whole_number_in(peek(key)) != -1) {
    return take_count(key, least);
  }
  take(key);
  return unlimited;
}

void Fields::ignore(std::initializer_list<const char*> keys) {
  for (const char* key : keys) {
    remove(key);
  }
}

void Fields::take_if_off(const char* key, std::initializer_list<std::string_view> off) {
  const OrderedJson value = remove(key);
  const auto equals = [&value](std::string_view text) { return value == OrderedJson::parse(text); };
  if (!value.is_null() && std::ranges::none_of(off, equals)) {
    refuse_field(name_of(key),
                 fmt::format("is not supported: leave it out, or send {}", *off.begin()),
                 "unsupported_parameter");
  }
}

void Fields::refuse_the_rest() const {
  for (const auto& [key, value] : members_of(object_)) {
    if (value.is_null()) {
      continue;
    }
    std::string complaint = "is not supported";
    const size_t given = synonym_index(key);
    for (size_t ours = 0; given < kSynonyms.size() && ours < kSynonyms.size(); ++ours) {
      if ((asked_ >> ours & 1) != 0 && kSynonyms[ours].meaning == kSynonyms[given].meaning) {
        complaint +=
            fmt::format(" on this route, which has '{}' for that", name_of(kSynonyms[ours].name));
        break;
      }
    }
    refuse_field(name_of(key), complaint, "unsupported_parameter");
  }
}

void Fields::note_the_rest(std::set<std::string>& names) const {
  constexpr size_t kMostNames = 32;
  for (const auto& [key, value] : members_of(object_)) {
    if (!value.is_null() && names.size() < kMostNames) {
      names.insert(name_of(key));
    }
  }
}

}  // namespace egang
