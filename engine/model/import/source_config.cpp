#include "engine/model/import/source_config.hpp"

#include <algorithm>

#include "engine/formats/json_file.hpp"
#include "shared/utilities/error.hpp"

namespace egang {

const nlohmann::json& SourceConfig::get(const char* key) {
  read_.insert(key);
  return field_of(*object_, key);
}

SourceConfig SourceConfig::child(const char* key) {
  if (has(key) && !get(key).is_object()) {
    refuse(key, "an object");
  }
  return SourceConfig(get(key), path_ + key + ".", file_);
}

uint32_t SourceConfig::size(const char* key, uint32_t otherwise, uint32_t most) {
  const nlohmann::json& value = get(key);
  const uint64_t size = value.is_number_unsigned() ? value.get<uint64_t>()
                        : value.is_null()          ? otherwise
                                                   : 0;
  if (size == 0 || size > most) {
    refuse(key, fmt::format("a whole number from 1 to {}", most));
  }
  return size;
}

float SourceConfig::number(const char* key, float otherwise) {
  const nlohmann::json& value = get(key);
  const double number = value.is_number() ? value.get<double>() : value.is_null() ? otherwise : 0;
  if (number <= 1e-30 || number > 1e30) {
    refuse(key, "a positive number");
  }
  return static_cast<float>(number);
}

uint32_t SourceConfig::count(const char* key, uint32_t otherwise) {
  return !has(key) ? otherwise : get(key) == 0 ? 0 : size(key);
}

bool SourceConfig::flag(const char* key, bool otherwise) {
  if (has(key) && !get(key).is_boolean()) {
    refuse(key, "true or false");
  }
  return has(key) ? get(key).get<bool>() : otherwise;
}

std::vector<float> SourceConfig::numbers(const char* key, size_t length) {
  const nlohmann::json& list = get(key);
  const auto is_positive = [](const nlohmann::json& value) {
    return value.is_number() && value > 1e-30 && value < 1e30;
  };
  if (!list.is_array() || list.size() != length ||
      !std::all_of(list.begin(), list.end(), is_positive)) {
    refuse(key, fmt::format("a list of {} positive numbers", length));
  }
  return list.get<std::vector<float>>();
}

std::optional<std::vector<bool>> SourceConfig::picks(const char* key, uint32_t layers,
                                                     const nlohmann::json& picked,
                                                     const nlohmann::json& other) {
  const nlohmann::json& list = get(key);
  if (list.is_null()) {
    return std::nullopt;
  }
  std::vector<bool> flags;
  for (const nlohmann::json& value : list) {
    if (value == picked || value == other) {
      flags.push_back(value == picked);
    }
  }
  if (!list.is_array() || list.size() != layers || flags.size() != layers) {
    refuse(key, fmt::format("a list of {}, each {} or {}", layers, picked.dump(), other.dump()));
  }
  return flags;
}

void SourceConfig::expect(const char* key, const nlohmann::json& usual) {
  if (has(key) && get(key) != usual) {
    refuse(key, usual.is_null() ? "absent" : usual.dump());
  }
}

std::optional<std::string> SourceConfig::first_unread() const {
  for (auto entry = object_->begin(); entry != object_->end(); ++entry) {
    if (!entry->is_null() && !read_.contains(entry.key())) {
      return entry.key();
    }
  }
  return std::nullopt;
}

void SourceConfig::refuse(const char* key, std::string_view wanted) const {
  throw Error("the model cannot be imported: in {}, {}{:.80} is {:.100}, and must be {}.", file_,
              path_, key, field_of(*object_, key).dump(-1, ' ', true), wanted);
}

}  // namespace egang
