#pragma once

#include <filesystem>
#include <nlohmann/json.hpp>
#include <string_view>

namespace egang {

// All throw Error, naming the file, unless it is one JSON object of modest depth.
nlohmann::json parse_json_object(std::string_view text, std::string_view name);
nlohmann::json read_json_object(const std::filesystem::path& path);
// The same for an array.
nlohmann::json read_json_array(const std::filesystem::path& path);
// A file that is absent gives an empty object.
nlohmann::json read_optional_json_object(const std::filesystem::path& path);

std::string read_whole_file(const std::filesystem::path& path);
// As plain text, however an editor has saved it.
std::string read_text_file(const std::filesystem::path& path);

// Null for a field that is absent, and for anything that is no object.
const nlohmann::json& field_of(const nlohmann::json& object, const char* key);

}  // namespace egang
