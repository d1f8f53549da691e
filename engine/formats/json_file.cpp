#include "engine/formats/json_file.hpp"

#include <cerrno>
#include <fstream>
#include <sstream>

#include "shared/utilities/error.hpp"
#include "shared/utilities/json_depth.hpp"
#include "shared/utilities/saved_text.hpp"

namespace egang {
namespace {

nlohmann::json parse_or_null(std::string_view text) {
  constexpr int kMaxDepth = 64;
  return is_shallow(text, kMaxDepth) ? nlohmann::json::parse(text, nullptr, false) : nullptr;
}

}  // namespace

nlohmann::json read_json_array(const std::filesystem::path& path) {
  nlohmann::json value = parse_or_null(read_text_file(path));
  if (!value.is_array()) {
    throw Error("{} is corrupt: it should hold a JSON array.", path.string());
  }
  return value;
}

nlohmann::json parse_json_object(std::string_view text, std::string_view name) {
  nlohmann::json value = parse_or_null(text);
  if (!value.is_object()) {
    throw Error("{} is corrupt: it should hold a JSON object.", name);
  }
  return value;
}

std::string read_whole_file(const std::filesystem::path& path) {
  const std::ifstream file(path, std::ios::binary);
  if (!file) {
    throw Error("cannot open {}: {}.", path.string(), errno_text(errno));
  }
  std::ostringstream text;
  text << file.rdbuf();
  return std::move(text).str();
}

std::string read_text_file(const std::filesystem::path& path) {
  return plain_text(read_whole_file(path), path.string());
}

nlohmann::json read_json_object(const std::filesystem::path& path) {
  return parse_json_object(read_text_file(path), path.string());
}

nlohmann::json read_optional_json_object(const std::filesystem::path& path) {
  return std::filesystem::exists(path) ? read_json_object(path) : nlohmann::json::object();
}

const nlohmann::json& field_of(const nlohmann::json& object, const char* key) {
  static const nlohmann::json kAbsent;
  const auto found = object.find(key);
  return found != object.end() ? *found : kAbsent;
}

}  // namespace egang
