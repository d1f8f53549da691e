#include "engine/formats/projector_file.hpp"

#include <fnmatch.h>

#include <algorithm>
#include <array>
#include <filesystem>
#include <set>

#include "engine/formats/gguf_parts.hpp"
#include "shared/utilities/ascii.hpp"

namespace egang {
namespace {

// The words of a file's name up to its type, without those that name no model.
std::string name_without_type(const std::string& path) {
  const std::string name = to_lower(model_name_of(path));
  std::string kept;
  for (size_t begin = 0, end = 0; begin < name.size(); begin = end + 1) {
    end = std::min(name.find_first_of("-_.", begin), name.size());
    const std::string word = name.substr(begin, end - begin);
    if (::fnmatch("@(?(i|t)q[1-8]|?(b)f?(p)@(16|32)|mxfp4)", word.c_str(), FNM_EXTMATCH) == 0) {
      break;
    }
    kept += word == "mmproj" || word == "model" || word == "ud" ? "" : word + "-";
  }
  return kept;
}

auto preference_of(const std::string& path) {
  constexpr std::array kOrder = {"*[!b]f16*", "*bf16*", "*q8_0*"};
  const std::string name = to_lower(model_name_of(path));
  const auto* type = std::ranges::find_if(
      kOrder, [&](const char* one) { return ::fnmatch(one, name.c_str(), 0) == 0; });
  return std::pair(type - kOrder.begin(), path);
}

}  // namespace

bool is_projector_file(const std::string& path) {
  return path.ends_with(".gguf") &&
         to_lower(model_name_of(path)).find("mmproj") != std::string::npos;
}

std::optional<std::string> choose_projector(const std::string& model,
                                            const std::vector<std::string>& files) {
  std::set<std::string> of_models = {name_without_type(model)};
  std::set<std::string> of_projectors;
  for (const std::string& file : files) {
    (is_projector_file(file) ? of_projectors : of_models).insert(name_without_type(file));
  }
  const bool is_one_model = of_models.size() == 1 && of_projectors.size() == 1;
  std::vector<std::string> fitting;
  std::ranges::copy_if(files, std::back_inserter(fitting), [&](const std::string& file) {
    return is_projector_file(file) &&
           (is_one_model || name_without_type(file) == name_without_type(model));
  });
  return fitting.empty() ? std::nullopt
                         : std::optional(std::ranges::min(fitting, {}, preference_of));
}

std::optional<std::string> projector_beside(const std::string& model) {
  if (!model.ends_with(".gguf")) {
    return std::nullopt;
  }
  std::vector<std::string> files;
  std::error_code unreadable;
  for (const auto& entry : std::filesystem::directory_iterator(
           std::filesystem::absolute(model).parent_path(), unreadable)) {
    if (entry.path().extension() == ".gguf") {
      files.push_back(entry.path());
    }
  }
  return choose_projector(model, files);
}

}  // namespace egang
