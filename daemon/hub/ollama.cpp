#include "daemon/hub/ollama.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <map>
#include <set>

#include "daemon/hub/folders.hpp"
#include "daemon/hub/hub_name.hpp"
#include "engine/formats/json_file.hpp"
#include "shared/utilities/environment.hpp"
#include "shared/utilities/error.hpp"
#include "shared/utilities/printable.hpp"

namespace egang {
namespace {

// A store has FOLDER/HOST/NAMESPACE/NAME/TAG, a manifest whose layers are in blobs/.
struct ManifestFolder {
  std::string_view name;
  std::string_view usual_host;
};

// The newer comes first.
constexpr auto kManifestFolders = std::to_array<ManifestFolder>(
    {{"manifests-v2", "ollama.com/"}, {"manifests", "registry.ollama.ai/"}});
constexpr std::string_view kOllamaNamespace = "library/";

// The user's own, and that of the service which Ollama's installer sets up.
std::vector<fs::path> ollama_stores() {
  if (const std::string named = environment("OLLAMA_MODELS"); !named.empty()) {
    return {fs::absolute(named)};
  }
  return {environment("HOME") + "/.ollama/models", "/usr/share/ollama/.ollama/models"};
}

std::string manifest_path(const std::string& name, const ManifestFolder& folder) {
  const size_t colon = name.find(':', name.rfind('/') + 1);
  const std::string tag = colon == std::string::npos ? "latest" : name.substr(colon + 1);
  const auto slashes = std::ranges::count(name, '/');
  return fmt::format("{}{}{}/{}", slashes < 2 ? folder.usual_host : "",
                     slashes < 1 ? kOllamaNamespace : "", name.substr(0, colon), tag);
}

// Each layer's blob, by the last word of its media type.
using Layers = std::map<std::string, fs::path>;

fs::path blob_of(const fs::path& store, const nlohmann::json& entry) {
  const nlohmann::json& digest = field_of(entry, "digest");
  std::string file = digest.is_string() ? digest.get<std::string>() : "";
  std::ranges::replace(file, ':', '-');
  return store / "blobs" / fs::path(file).filename();
}

Layers layers_in(const fs::path& store, nlohmann::json manifest) {
  // A list has a manifest for each of Ollama's runners, of which not all need be on this machine.
  const nlohmann::json children = field_of(manifest, "manifests");
  for (const nlohmann::json& child : children) {
    if (field_of(child, "format") == "gguf" && fs::is_regular_file(blob_of(store, child))) {
      manifest = read_json_object(blob_of(store, child));
      break;
    }
  }
  Layers layers;
  for (const nlohmann::json& layer : field_of(manifest, "layers")) {
    if (const nlohmann::json& type = field_of(layer, "mediaType"); type.is_string()) {
      const std::string kind = type;
      layers[kind.substr(kind.rfind('.') + 1)] = blob_of(store, layer);
    }
  }
  return layers;
}

Layers layers_of(const std::string& name) {
  for (const fs::path& store : ollama_stores()) {
    for (const ManifestFolder& folder : kManifestFolders) {
      const std::string relative = manifest_path(name, folder);
      if (!is_safe_path(relative)) {
        throw Error("a model of Ollama's is ollama:NAME[:TAG], not ollama:{}.", name);
      }
      const fs::path manifest = ignoring_case(store / folder.name, relative);
      if (std::error_code unreadable; fs::is_regular_file(manifest, unreadable)) {
        return layers_in(store, read_json_object(manifest));
      }
    }
  }
  if (const std::vector<std::string> names = ollama_names(); !names.empty()) {
    throw Error("Ollama has not stored {}, only {}. `ollama pull` fetches it.", name,
                fmt::join(names, ", "));
  }
  throw Error(
      "there are no models of Ollama's that we can read in {}. OLLAMA_MODELS names another folder.",
      ollama_stores().front().string());
}

void add_names(const fs::path& store, const ManifestFolder& folder, std::set<std::string>& names) {
  for (const fs::path& manifest : files_below(store / folder.name)) {
    std::string name = manifest.lexically_relative(store / folder.name);
    if (std::ranges::count(name, '/') != 3) {
      continue;
    }
    name[name.rfind('/')] = ':';
    if (name.starts_with(folder.usual_host)) {
      name.erase(0, folder.usual_host.size());
      name.erase(0, name.starts_with(kOllamaNamespace) ? kOllamaNamespace.size() : 0);
    }
    names.insert(name);
  }
}

}  // namespace

std::vector<std::string> ollama_names() {
  std::set<std::string> names;
  for (const fs::path& store : ollama_stores()) {
    for (const ManifestFolder& folder : kManifestFolders) {
      add_names(store, folder, names);
    }
  }
  return {names.begin(), names.end()};
}

fs::path ollama_model(const std::string& name) {
  const Layers layers = layers_of(name);
  if (layers.contains("adapter")) {
    throw Error("ollama:{} has an adapter, which we cannot apply.", name);
  }
  if (!layers.contains("model")) {
    throw Error("ollama:{} has no GGUF file. It may be a model of Ollama's cloud.", name);
  }
  return layers.at("model");
}

std::string ollama_settings(const std::string& name) {
  const Layers layers = layers_of(name);
  nlohmann::json settings = {{"system", ""}, {"parameters", nlohmann::json::object()}};
  if (layers.contains("system")) {
    settings["system"] = read_text_file(layers.at("system"));
  }
  if (layers.contains("params")) {
    settings["parameters"] = read_json_object(layers.at("params"));
  }
  if (layers.contains("projector")) {
    settings["projector"] = layers.at("projector").string();
  }
  if (layers.contains("messages")) {
    print_notice("Warning: the MESSAGE lines of ollama:{} are not used.", name);
  }
  return settings.dump();
}

}  // namespace egang
