#include "daemon/hub/store.hpp"

#include <algorithm>

#include "daemon/hub/download.hpp"
#include "daemon/hub/hf_cache.hpp"
#include "daemon/hub/hf_settings.hpp"
#include "daemon/hub/layout.hpp"
#include "daemon/hub/ollama.hpp"
#include "engine/formats/gguf_parts.hpp"
#include "engine/formats/safetensors.hpp"
#include "engine/model/import/import.hpp"
#include "engine/model/model.hpp"
#include "engine/text/tokenizer.hpp"
#include "shared/utilities/ascii.hpp"
#include "shared/utilities/available_memory.hpp"
#include "shared/utilities/printable.hpp"
#include "shared/utilities/progress_bar.hpp"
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

// The draft has a folder of its own, which also takes what an interrupted import has left.
void import_once(const fs::path& sources, const fs::path& output, const std::string& type) {
  const fs::path drafts = output.parent_path() / "draft";
  fs::remove_all(drafts);
  fs::create_directories(drafts);
  print_notice("Importing {}, once", output.stem().string());
  const auto make = fs::is_directory(sources) ? import_model : quantize_import;
  make(sources, drafts / output.filename(), type,
       progress_bar(type.empty() ? "importing" : "quantizing"));
  publish(drafts / output.filename(), output);
  fs::remove_all(drafts);
  if (type.empty()) {
    fmt::print(stderr,
               "It is not quantized. With :Q8_0 after its name it is half the size and faster, and "
               "with :Q4_K_M more so.\n");
  }
}

fs::path import_folder(const SourceFolder& source, bool fresh) {
  require_quantizable(source.type);
  fs::path model = stored_path(source, fresh);
  const UniqueFd lock = lock_folder(model.parent_path());
  if (!fs::exists(model)) {
    uint64_t bytes = 0;
    for (const auto& [name, tensor] : read_safetensors(source.folder)) {
      bytes += tensor.bytes / (tensor.type == "F32" ? 2 : 1);
    }
    bytes = imported_bytes(bytes, source.type);
    check_room(source.folder, bytes, bytes);
    import_once(source.folder, model, source.type);
  }
  return model;
}

// One version of a model on its way into the cache.
class Fetch {
 public:
  Fetch(HubName name, ChosenFiles chosen)
      : name_(std::move(name)),
        chosen_(std::move(chosen)),
        model_(stored_path(name_, chosen_, name_.type)) {}

  fs::path run() const {
    const UniqueFd lock = lock_folder(repository_folder(name_));
    if (!chosen_.needs_import) {
      download_gguf();
    } else if (!fs::exists(model_)) {
      import();
    }
    point(link_of(name_), model_);
    return model_;
  }

 private:
  fs::path place_of(const HubFile& file) const {
    return model_.parent_path() / (chosen_.needs_import ? "sources" : "") /
           (file.path.ends_with(kToolTemplateFile) ? kToolTemplateFile
                                                   : fs::path(file.path).filename());
  }

  uint64_t missing_bytes() const {
    uint64_t bytes = 0;
    for (const HubFile& file : chosen_.files) {
      bytes += bytes_to_download(file, place_of(file));
    }
    return bytes;
  }

  void download_gguf() const {
    check_room(name_.text(), missing_bytes(), chosen_.bytes());
    for (const HubFile& file : chosen_.files) {
      if (bytes_to_download(file, place_of(file)) == file.size) {
        const GgufFile header = download_header(repository_, file);
        Model::check_header(header);
        if (&file == chosen_.files.data()) {
          [[maybe_unused]] const Tokenizer tokenizer(read_vocabulary(header));
        }
      }
    }
    for (const HubFile& file : chosen_.files) {
      download(repository_, file, place_of(file));
    }
  }

  void import() const {
    const uint64_t bytes = imported_bytes(chosen_.bytes(), name_.type);
    const fs::path unquantized = stored_path(name_, chosen_, "");
    check_room(name_.text(), bytes + (fs::exists(unquantized) ? 0 : missing_bytes()), bytes);
    if (fs::exists(unquantized)) {
      import_once(unquantized, model_, name_.type);
      return;
    }
    const fs::path sources = place_of(chosen_.files[0]).parent_path();
    for (const HubFile& file : chosen_.files) {
      download(repository_, file, place_of(file));
      // The configuration and the tokenizer come first, so nobody waits for weights that cannot be
      // used.
      if (file.path.ends_with("config.json") || file.path.ends_with("tokenizer.json")) {
        require_importable(sources);
      }
    }
    import_once(sources, model_, name_.type);
    fs::remove_all(sources);
  }

  HubName name_;
  ChosenFiles chosen_;
  fs::path model_;
  HubRepository repository_{name_};
};

bool lie_together(const std::vector<HubFile>& files) {
  return std::ranges::all_of(files, [&](const HubFile& file) {
    return !file.local.empty() && file.local.parent_path() == files[0].local.parent_path();
  });
}

fs::path pull(const HubName& name, bool fresh) {
  const bool is_offline = hub_is_offline();
  std::optional<ChosenFiles> chosen;
  if (!fresh || is_offline) {
    if (const std::optional<fs::path> stored = find_stored(name, is_offline)) {
      return *stored;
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
  if (chosen && (is_offline || !is_only_near(*chosen, name))) {
    return is_theirs() ? chosen->files[0].local : Fetch(name, *chosen).run();
  }
  chosen = choose_files(HubRepository(name).list(), name);
  if (!fs::exists(stored_path(name, *chosen, name.type))) {
    find_in_hf_cache(name.repository, chosen->files);
  }
  if (!is_theirs()) {
    return Fetch(name, *chosen).run();
  }
  // It may be in the snapshot of another commit, where only the hub could tell us to look.
  const UniqueFd lock = lock_folder(repository_folder(name));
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
