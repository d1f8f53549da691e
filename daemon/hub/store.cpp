#include "daemon/hub/store.hpp"

#include <algorithm>

#include "daemon/hub/download.hpp"
#include "daemon/hub/hf_cache.hpp"
#include "daemon/hub/hf_settings.hpp"
#include "daemon/hub/imports.hpp"
#include "daemon/hub/layout.hpp"
#include "daemon/hub/loadable.hpp"
#include "daemon/hub/ollama.hpp"
#include "engine/formats/gguf_writer.hpp"
#include "engine/formats/projector_file.hpp"
#include "engine/model/import/import.hpp"
#include "engine/model/import/pipeline.hpp"
#include "engine/model/import/tower.hpp"
#include "engine/model/model.hpp"
#include "shared/utilities/ascii.hpp"
#include "shared/utilities/available_memory.hpp"
#include "shared/utilities/printable.hpp"
#include "shared/utilities/size_text.hpp"

namespace egang {
namespace {

// Roughly, from sources of 16 bits.
uint64_t imported_bytes(uint64_t source_bytes, const std::string& type) {
  return source_bytes / 100 * (type.empty() ? 100 : type == "Q8_0" ? 54 : 36);
}

void check_room(const std::string& model, uint64_t on_disk, uint64_t in_memory) {
  if (const uint64_t left = fs::space(store_folder()).available; on_disk > left) {
    throw Error(
        "{} needs {} of disk, and {} has {}. See `egang models` and `egang rm`, or set "
        "EGANG_CACHE.",
        model, size_text(on_disk), store_folder().string(), size_text(left));
  }
  if (const uint64_t left = available_memory(); on_disk > 0 && in_memory > left) {
    print_notice("Warning: {} needs about {} of memory, and {} are available.", model,
                 size_text(in_memory), size_text(left));
  }
}

// An import that is only outdated still serves where it cannot be made again, unless the user has
// asked for a `fresh` one.
void import_if_needed(const fs::path& model, bool fresh,
                      const std::function<void(ImportState state)>& import) {
  const ImportState state = state_of_import(model, fresh);
  if (state == ImportState::kCurrent) {
    return;
  }
  try {
    import(state);
  } catch (const std::runtime_error& error) {
    if (fresh || state != ImportState::kOutdated) {
      throw;
    }
    print_notice("Warning: using an older import, since a new one failed: {}", error.what());
  }
}

fs::path import_folder(const SourceFolder& source, bool fresh) {
  require_quantizable(source.type);
  migrate_import(source);
  fs::path model = stored_path(source);
  const FolderLock lock(model.parent_path());
  bool needs_tower = fresh;
  import_if_needed(model, fresh, [&](ImportState state) {
    const SafeTensors tensors = read_safetensors(source.folder);
    require_loadable(GgufParts(imported_header(source.folder, tensors, source.folder)));
    uint64_t bytes = 0;
    for (const auto& [name, tensor] : tensors) {
      bytes += tensor.bytes / (tensor.type == "F32" ? 2 : 1);
    }
    bytes = imported_bytes(bytes, source.type);
    check_room(source.folder, bytes, bytes);
    make_import(source.folder, model, source.type, state);
    needs_tower = true;
  });
  if (needs_tower && has_tower(source.folder)) {
    make_tower(source.folder, model);
  }
  return model;
}

// One version of a model on its way into the cache.
class Fetch {
 public:
  Fetch(HubName name, ChosenFiles chosen, bool fresh)
      : name_(std::move(name)),
        chosen_(std::move(chosen)),
        model_(stored_path(name_, chosen_, name_.type)),
        fresh_(fresh) {}

  fs::path run() const {
    const FolderLock lock(repository_folder(name_));
    if (chosen_.needs_import) {
      import_if_needed(model_, fresh_, [this](ImportState state) { import(state); });
      if (fresh_) {
        add_tower();
      }
    } else {
      download_gguf();
      download_projector();
    }
    point(link_of(name_), model_);
    return model_;
  }

 private:
  fs::path sources() const { return model_.parent_path() / "sources"; }

  // The first file of an import lies in the model's own folder.
  fs::path inner_path(const HubFile& file) const {
    return fs::path(file.path).lexically_relative(fs::path(chosen_.files[0].path).parent_path());
  }

  fs::path place_of(const HubFile& file) const {
    return chosen_.needs_import ? sources() / inner_path(file)
                                : model_.parent_path() / fs::path(file.path).filename();
  }

  uint64_t missing_bytes() const {
    uint64_t bytes = 0;
    for (const HubFile& file : chosen_.files) {
      bytes += bytes_to_download(file, place_of(file));
    }
    return bytes;
  }

  // If `step` finds fault with the model, what was downloaded for it is of no use.
  void discarding_if_refused(const std::function<void()>& step) const try {
    step();
  } catch (const HubError&) {
    throw;
  } catch (const WriteError&) {
    throw;
  } catch (const Error&) {
    fs::remove_all(chosen_.needs_import ? sources() : model_.parent_path());
    throw;
  }

  GgufFile header_of_part(const std::string& path) const {
    const auto file =
        std::ranges::find(chosen_.files, fs::path(path).filename(),
                          [](const HubFile& own) { return fs::path(own.path).filename(); });
    if (file == chosen_.files.end()) {
      throw Error("{} is incomplete: it has no part {}.", name_.text(), path);
    }
    return download_header(repository_, *file);
  }

  void download_gguf() const {
    check_room(name_.text(), missing_bytes(), chosen_.bytes());
    if (missing_bytes() > 0) {
      discarding_if_refused([&] {
        const GgufFile first = download_header(repository_, chosen_.files[0]);
        require_loadable(GgufParts(first, std::bind_front(&Fetch::header_of_part, this)));
      });
    }
    for (const HubFile& file : chosen_.files) {
      download(repository_, file, place_of(file));
    }
  }

  void download_projector() const {
    for (const HubFile& file : chosen_.for_pictures) {
      try {
        if (bytes_to_download(file, place_of(file)) > 0) {
          Model::check(GgufParts(download_header(repository_, file)), Role::kTower);
        }
      } catch (const HubError&) {
        throw;
      } catch (const Error& error) {
        print_notice("{} will not see pictures: {}", name_.text(), error.what());
        return;
      }
      check_room(name_.text(), bytes_to_download(file, place_of(file)), 0);
      download(repository_, file, place_of(file));
    }
  }

  void download_processor() const {
    for (const HubFile& file : chosen_.for_pictures) {
      download(repository_, file, place_of(file));
    }
  }

  // An import that has none needs its sources again.
  void add_tower() const {
    if (chosen_.for_pictures.empty() ||
        state_of_import(tower_of(model_), true) == ImportState::kCurrent) {
      return;
    }
    const fs::path unquantized = tower_of(stored_path(name_, chosen_, ""));
    if (!name_.type.empty() && state_of_import(unquantized, true) == ImportState::kCurrent) {
      make_tower(unquantized, model_);
      return;
    }
    download_processor();
    for (const HubFile& file : chosen_.files) {
      if (inner_path(file) == "config.json") {
        download(repository_, file, place_of(file));
      }
    }
    if (has_tower(sources())) {
      check_room(name_.text(), missing_bytes(), 0);
      download_sources();
      make_tower(sources(), model_);
    }
    fs::remove_all(sources());
  }

  bool has_weights(const HubFile& file) const {
    return file.path.ends_with(".safetensors") && !is_pipeline_file(inner_path(file));
  }

  void check_weights() const {
    SafeTensors tensors;
    for (const fs::path& path : safetensors_files(sources())) {
      const auto file =
          std::ranges::find(chosen_.files, path, std::bind_front(&Fetch::place_of, this));
      if (file == chosen_.files.end()) {
        throw Error("{} is incomplete: it has no {}.", name_.text(), path.filename().string());
      }
      if (file->local.empty()) {
        download_header(repository_, *file, tensors);
      } else {
        add_safetensors_header(file->local, tensors);
      }
    }
    require_loadable(GgufParts(imported_header(sources(), tensors, name_.text())));
  }

  // The configuration, the tokenizer and the headers come first, so nobody waits for weights that
  // cannot be used.
  void download_sources() const {
    download_processor();
    for (const HubFile& file : chosen_.files) {
      if (!has_weights(file)) {
        download(repository_, file, place_of(file));
      }
      if (!is_pipeline_file(inner_path(file)) &&
          (file.path.ends_with("config.json") || file.path.ends_with("tokenizer.json"))) {
        discarding_if_refused([&] { require_importable(sources()); });
      }
    }
    discarding_if_refused([&] { check_weights(); });
    for (const HubFile& file : chosen_.files) {
      if (has_weights(file)) {
        download(repository_, file, place_of(file));
      }
    }
  }

  void import(ImportState state) const {
    const uint64_t bytes = imported_bytes(chosen_.bytes(), name_.type);
    const fs::path unquantized = stored_path(name_, chosen_, "");
    if (!name_.type.empty() && state_of_import(unquantized, true) == ImportState::kCurrent) {
      check_room(name_.text(), bytes, bytes);
      make_import(unquantized, model_, name_.type, state);
      add_tower();
      return;
    }
    check_room(name_.text(), bytes + missing_bytes(), bytes);
    download_sources();
    discarding_if_refused([&] { make_import(sources(), model_, name_.type, state); });
    if (has_tower(sources())) {
      make_tower(sources(), model_);
    }
    fs::remove_all(sources());
  }

  HubName name_;
  ChosenFiles chosen_;
  fs::path model_;
  bool fresh_;
  HubRepository repository_{name_};
};

// A model in our cache needs no hub. An import is renewed if Hugging Face's cache has its sources.
fs::path reuse(const HubName& name, const fs::path& stored) {
  const ImportState state = state_of_import(stored, false);
  if (state == ImportState::kCurrent) {
    return stored;
  }
  if (const ChosenFiles sources = safetensors_in(hf_cached_files(name), "");
      sources.needs_import && stored_path(name, sources, name.type) == stored) {
    return Fetch(name, sources, false).run();
  }
  if (state == ImportState::kDamaged) {
    print_notice("Warning: {} is damaged. `egang pull {}` mends it.", stored.string(), name.text());
  }
  return stored;
}

bool lie_together(const std::vector<HubFile>& files) {
  return std::ranges::all_of(files, [&](const HubFile& file) {
    return !file.local.empty() && file.local.parent_path() == files[0].local.parent_path();
  });
}

// Transformers fetches an embedder without the files that say how to pool.
bool is_importable(const ChosenFiles& cached) try {
  require_importable(cached.files[0].local.parent_path());
  return true;
} catch (const Error&) {
  return false;
}

fs::path pull(const HubName& name, bool fresh) {
  const bool is_offline = hub_is_offline();
  std::optional<ChosenFiles> chosen;
  if (!fresh || is_offline) {
    if (const std::optional<fs::path> stored = find_stored(name, is_offline)) {
      return reuse(name, *stored);
    }
    chosen = choose_from_hf_cache(name);
  }
  if (!chosen && is_offline) {
    throw Error(
        "{} is not on this machine, and HF_HUB_OFFLINE forbids fetching it. `egang models` lists "
        "what is.",
        name.text());
  }
  const auto is_theirs = [&] { return !chosen->needs_import && lie_together(chosen->files); };
  if (chosen && (is_offline || (!is_only_near(*chosen, name) &&
                                (!chosen->needs_import || is_importable(*chosen))))) {
    return is_theirs() ? chosen->files[0].local : Fetch(name, *chosen, fresh).run();
  }
  chosen = choose_files(HubRepository(name).list(), name);
  if (const fs::path stored = stored_path(name, *chosen, name.type);
      chosen->needs_import ? state_of_import(stored, false) != ImportState::kCurrent
                           : !fs::exists(stored)) {
    find_in_hf_cache(name.repository, chosen->files);
    find_in_hf_cache(name.repository, chosen->for_pictures);
  }
  // We add nothing to their cache, so a model that lacks its projector there comes into ours.
  if (!is_theirs() ||
      (!chosen->for_pictures.empty() && !projector_beside(chosen->files[0].local))) {
    return Fetch(name, *chosen, fresh).run();
  }
  // It may be in the snapshot of another commit, where only the hub could tell us to look.
  const FolderLock lock(repository_folder(name));
  point(link_of(name), chosen->files[0].local);
  return chosen->files[0].local;
}

void add_type(std::string& named, const std::string& type) {
  if (!type.empty() && !named.empty() && named != to_upper(type)) {
    throw Error("the name has the type {}, and --quantize has {}. Give one of them.", named, type);
  }
  named = named.empty() ? to_upper(type) : named;
}

}  // namespace

fs::path store_model(const std::string& model, const std::string& type, bool fresh) {
  if (constexpr std::string_view kScheme = "ollama:"; model.starts_with(kScheme)) {
    if (!type.empty()) {
      throw Error("{} is used as it is. Only safetensors are quantized.", model);
    }
    return ollama_model(model.substr(kScheme.size()));
  }
  if (std::optional<HubName> name = parse_hub_name(model)) {
    add_type(name->type, type);
    return pull(*name, fresh);
  }
  SourceFolder source = parse_source_folder(model);
  add_type(source.type, type);
  return import_folder(source, fresh);
}

}  // namespace egang
