#include "daemon/hub/inventory.hpp"

#include <algorithm>
#include <nlohmann/json.hpp>

#include "daemon/hub/hf_cache.hpp"
#include "daemon/hub/hf_settings.hpp"
#include "daemon/hub/layout.hpp"
#include "daemon/hub/loadable.hpp"
#include "daemon/hub/ollama.hpp"
#include "daemon/hub/remembered.hpp"
#include "engine/formats/gguf.hpp"
#include "engine/formats/projector_file.hpp"
#include "engine/model/import/import.hpp"
#include "engine/model/model.hpp"
#include "shared/utilities/size_text.hpp"

namespace egang {
namespace {

bool has_loadable_tower(const fs::path& model) try {
  const std::optional<std::string> tower = projector_beside(model);
  if (tower) {
    Model::check(GgufParts(GgufFile(*tower)), Role::kTower);
  }
  return tower.has_value();
} catch (const Error&) {
  return false;
}

class Inventory {
 public:
  // `check` throws Error for a model that we cannot run. It returns the path of the GGUF file,
  // which is empty for a model that has yet to be imported.
  void add(const std::string& name, const char* store, uint64_t bytes,
           const std::function<fs::path()>& check) {
    nlohmann::json problem;
    nlohmann::json path;
    bool has_tower = false;
    try {
      if (const fs::path file = check(); !file.empty()) {
        path = file.string();
        has_tower = has_loadable_tower(file);
      }
    } catch (const Error& error) {
      problem = error.what();
    }
    rows_.push_back({{"name", name},
                     {"store", store},
                     {"bytes", bytes},
                     {"path", path},
                     {"has_tower", has_tower},
                     {"problem", problem}});
  }

  std::string text() const {
    return rows_.dump(-1, ' ', false, nlohmann::json::error_handler_t::replace);
  }

 private:
  nlohmann::json rows_ = nlohmann::json::array();
};

// Its errors call it "the file", since the list has its name.
fs::path check_gguf(const fs::path& path) try {
  const GgufFile file(path);
  require_loadable(GgufParts(file));
  return path;
} catch (const Error& error) {
  const std::string_view cause = error.what();
  if (!cause.starts_with(path.string())) {
    throw;
  }
  throw Error("the file{}", cause.substr(path.string().size()));
}

// Each holds one model, or what there is of it.
std::vector<fs::path> version_folders() {
  std::vector<fs::path> folders = entries_of(store_folder() / "imported");
  for (const fs::path& owner : entries_of(store_folder() / "hub")) {
    for (const fs::path& repository : entries_of(owner)) {
      std::ranges::copy(entries_of(repository), std::back_inserter(folders));
    }
  }
  std::erase_if(folders, [](const fs::path& folder) { return files_below(folder).empty(); });
  return folders;
}

uint64_t bytes_below(const fs::path& folder) {
  uint64_t bytes = 0;
  for (const fs::path& file : files_below(folder)) {
    bytes += fs::is_symlink(file) ? 0 : fs::file_size(file);
  }
  return bytes;
}

std::vector<fs::path> links_to(const fs::path& version) {
  std::vector<fs::path> links = entries_of(version.parent_path());
  std::erase_if(links, [&](const fs::path& link) {
    return !fs::is_symlink(link) || fs::read_symlink(link).parent_path() != version.filename();
  });
  return links;
}

fs::path gguf_in(const fs::path& version) {
  const std::vector<fs::path> files = entries_of(version);
  const auto found = std::ranges::find_if(files, [](const fs::path& file) {
    return file.extension() == ".gguf" && !is_projector_file(file);
  });
  return found == files.end() ? "" : *found;
}

// One that no name leads to goes by its path.
std::string name_of_version(const fs::path& version) {
  for (const fs::path& link : links_to(version)) {
    if (const std::optional<std::string> name = name_of_link(link)) {
      return *name;
    }
  }
  return gguf_in(version).empty() ? version : gguf_in(version);
}

void add_ours(Inventory& inventory) {
  for (const fs::path& version : version_folders()) {
    inventory.add(name_of_version(version), "egang", bytes_below(version), [&] {
      if (gguf_in(version).empty()) {
        throw Error("its download or import is unfinished.");
      }
      return check_gguf(gguf_in(version));
    });
  }
}

void add_remembered(Inventory& inventory) {
  for (const fs::path& file : remembered_files()) {
    std::error_code absent;
    const uint64_t bytes = fs::file_size(file, absent);
    inventory.add(file, "file", absent ? 0 : bytes, [&] {
      if (absent) {
        throw Error("the file is gone. `egang rm` forgets it.");
      }
      return check_gguf(file);
    });
  }
}

void add_hugging_faces(Inventory& inventory) {
  for (const HubName& name : hf_cached_revisions()) {
    const std::vector<HubFile> files = hf_cached_files(name);
    for (const std::string& path : gguf_models(files, name.repository)) {
      const ChosenFiles parts = gguf_parts(files, path);
      inventory.add(name.text() + "/" + path, "huggingface", parts.bytes(),
                    [&] { return check_gguf(parts.files[0].local); });
    }
    if (const ChosenFiles chosen = safetensors_in(files, ""); chosen.needs_import) {
      inventory.add(name.text(), "huggingface", chosen.bytes(), [&] {
        require_importable(chosen.files[0].local.parent_path());
        return fs::path();
      });
    }
  }
}

void add_ollamas(Inventory& inventory) {
  for (const std::string& name : ollama_names()) {
    uint64_t bytes = 0;
    try {
      bytes = fs::file_size(ollama_model(name));
    } catch (const std::runtime_error&) {
      bytes = 0;  // and the check says why
    }
    inventory.add("ollama:" + name, "ollama", bytes,
                  [&] { return check_gguf(ollama_model(name)); });
  }
}

fs::path version_named(const std::string& model) {
  fs::path path;
  if (const std::optional<HubName> name = parse_hub_name(model)) {
    const fs::path link = link_of(*name);
    path = fs::is_symlink(link) ? link.parent_path() / fs::read_symlink(link)
                                : find_stored(*name, false).value_or("");
    if (path.empty() ? choose_from_hf_cache(*name).has_value()
                     : path.string().starts_with(hf_cache_folder().string())) {
      throw Error("{} is in Hugging Face's cache, which we never change. `hf cache rm` removes it.",
                  model);
    }
  } else if (model.starts_with("ollama:")) {
    throw Error(
        "{} is in Ollama's store, which we never change. Ollama's own server removes it, with "
        "`ollama rm`.",
        model);
  } else if (const fs::path folder = model.substr(0, model.rfind(':'));
             fs::exists(folder / "config.json") || folder.extension() == ".safetensors") {
    const SourceFolder source = parse_source_folder(model);
    migrate_import(source);
    path = stored_path(source);
  } else {
    path = model;
  }
  for (const fs::path& version : version_folders()) {
    std::error_code absent;
    if (fs::equivalent(version, path, absent) ||
        (path.extension() == ".gguf" && fs::equivalent(version, path.parent_path(), absent))) {
      return version;
    }
  }
  throw Error("{} is not in our cache. `egang models` lists what is.", model);
}

}  // namespace

std::string list_models() {
  Inventory inventory;
  add_ours(inventory);
  add_remembered(inventory);
  add_hugging_faces(inventory);
  add_ollamas(inventory);
  return inventory.text();
}

std::string remove_model(const std::string& model) {
  if (forget_file(model)) {
    return fmt::format("Forgot {}, and left the file where it is.", model);
  }
  const fs::path version = version_named(model);
  const bool is_imported = version.parent_path() == store_folder() / "imported";
  const FolderLock lock(is_imported ? version : version.parent_path());
  const uint64_t bytes = bytes_below(version);
  for (const fs::path& link : links_to(version)) {
    fs::remove(link);
  }
  fs::remove_all(version);
  return fmt::format("Removed {}: {}", model, size_text(bytes));
}

}  // namespace egang
