#include "daemon/hub/choice.hpp"

#include <fmt/format.h>
#include <fnmatch.h>

#include <algorithm>

#include "daemon/hub/folders.hpp"
#include "engine/formats/gguf_parts.hpp"
#include "engine/formats/projector_file.hpp"
#include "engine/formats/quantize/quantize.hpp"
#include "engine/model/import/import.hpp"
#include "engine/model/import/pipeline.hpp"
#include "engine/model/import/tower.hpp"
#include "shared/utilities/ascii.hpp"
#include "shared/utilities/size_text.hpp"

namespace egang {
namespace {

using Paths = std::vector<std::string>;

bool matches(const std::string& text, const std::string& pattern) {
  return ::fnmatch(pattern.c_str(), text.c_str(), FNM_CASEFOLD | FNM_EXTMATCH) == 0;
}

bool is_first_part(const std::string& path) {
  return path.ends_with(".gguf") &&
         (path.find("-of-0") == std::string::npos || path.find("-00001-of-") != std::string::npos);
}

Paths first_parts(const std::vector<HubFile>& listing) {
  Paths paths;
  for (const HubFile& file : listing) {
    if (is_first_part(file.path)) {
      paths.push_back(file.path);
    }
  }
  return paths;
}

constexpr const char* kAnyType = "*@(Q[1-8]_|F16|F32)*";

bool is_side_file(const std::string& path, const std::string& repository) {
  // "imatrix" and "MTP" also stand in the names of models that were made with one.
  if (matches(path, "*mmproj*") ||
      (matches(path, "*imatrix*") && !matches(model_name_of(path), kAnyType))) {
    return true;
  }
  return std::ranges::any_of(Paths{"mtp", "eagle?(2|3)", "dflash", "dspark", "draft?(s|er)"},
                             [&](const std::string& word) {
                               const bool leads = matches("/" + path, "*/" + word + "[-_./]*");
                               const bool follows = matches(path, "*[-_.]" + word + "[-_.]*");
                               return (leads && !matches(repository, "*/" + word + "*")) ||
                                      (follows && !matches(repository, "*" + word + "*"));
                             });
}

// The models that fit a type best. UD-Q4_K_M is a Q4_K_M only where there is no plain one.
Paths models_of_type(const Paths& models, const std::string& type) {
  const auto fit = [&](const std::string& path) {
    const std::string name = to_upper(
        fmt::format("/{}/{}/", fs::path(path).parent_path().string(), model_name_of(path)));
    int best = 0;
    for (size_t at = name.find(type, 1); at != std::string::npos; at = name.find(type, at + 1)) {
      const size_t end = at + type.size();
      if (matches(name.substr(0, at), "*[-_./]") && matches(name.substr(end), "[-./]*") &&
          !matches(name.substr(end), std::string("[-.]") + kAnyType)) {
        const bool is_plain = !matches(name.substr(0, at), "*[-_./]UD[-_]");
        best = std::max(best, 1 + (is_plain ? 2 : 0) + (end + 1 == name.size() ? 1 : 0));
      }
    }
    return best;
  };
  int best = 1;
  for (const std::string& path : models) {
    best = std::max(best, fit(path));
  }
  Paths found;
  std::ranges::copy_if(models, std::back_inserter(found),
                       [&](const std::string& path) { return fit(path) == best; });
  return found;
}

// Some repositories have a model both whole and in parts.
bool are_one_model(const Paths& models) {
  return !models.empty() &&
         std::ranges::count(models, model_name_of(models[0]), model_name_of) == std::ssize(models);
}

Paths usual_models(const Paths& models) {
  for (const char* type : {"Q4_K_M", "Q4_0", "Q8_0"}) {
    if (Paths found = models_of_type(models, type); !found.empty()) {
      return found;
    }
  }
  return are_one_model(models) ? models : Paths();
}

[[noreturn]] void refuse_choice(const std::vector<HubFile>& listing, const HubName& name,
                                const Paths& fitting) {
  const std::string wanted =
      name.file + (name.file.empty() || name.type.empty() ? "" : " ") + name.type;
  const std::string absent = wanted.empty() ? "no model" : "no model " + wanted;
  Paths offered = fitting.empty() ? gguf_models(listing, name.repository) : fitting;
  const bool are_several = !fitting.empty() || (wanted.empty() && !offered.empty());
  if (offered.empty()) {
    // What we took for a side file may be the model.
    offered = first_parts(listing);
  }
  if (offered.empty()) {
    throw Error(
        "{} has {}: neither a GGUF file, nor safetensors with config.json and tokenizer.json.",
        name.repository, absent);
  }
  for (std::string& path : offered) {
    path += fmt::format(" ({})", size_text(gguf_parts(listing, path).bytes()));
  }
  throw Error("{} has {}. Name one of these as {}/FILE: {}", name.repository,
              are_several ? "several models" : absent,
              HubName{name.repository, name.revision}.text(), fmt::join(offered, ", "));
}

}  // namespace

uint64_t ChosenFiles::bytes() const {
  uint64_t sum = 0;
  for (const HubFile& file : files) {
    sum += file.size;
  }
  return sum;
}

std::vector<std::string> gguf_models(const std::vector<HubFile>& listing,
                                     const std::string& repository) {
  Paths paths = first_parts(listing);
  std::erase_if(paths, [&](const std::string& path) { return is_side_file(path, repository); });
  // A model that holds its own MTP layers may say so in its name alone.
  if (paths.empty() && !matches(repository, "*mtp*")) {
    return gguf_models(listing, repository + "-mtp");
  }
  return paths;
}

ChosenFiles gguf_parts(const std::vector<HubFile>& listing, const std::string& first) {
  ChosenFiles chosen;
  const std::string stem = first.substr(0, first.find("-00001-of-"));
  std::ranges::copy_if(listing, std::back_inserter(chosen.files), [&](const HubFile& file) {
    return file.path == first || (stem != first && file.path.starts_with(stem + "-0") &&
                                  file.path.size() == first.size() && file.path.ends_with(".gguf"));
  });
  std::ranges::sort(chosen.files, {}, &HubFile::path);
  Paths near;
  for (const std::string& path : first_parts(listing)) {
    const fs::path folder = fs::path(path).parent_path();
    if (is_projector_file(path) ? folder.empty() || folder == fs::path(first).parent_path()
                                : !is_side_file(path, "")) {
      near.push_back(path);
    }
  }
  if (const std::optional<std::string> projector = choose_projector(first, near)) {
    chosen.for_pictures = {*std::ranges::find(listing, *projector, &HubFile::path)};
  }
  return chosen;
}

ChosenFiles safetensors_in(const std::vector<HubFile>& listing, const fs::path& folder) {
  ChosenFiles chosen{.files = {}, .needs_import = true};
  const auto add = [&](const auto& is_wanted) {
    const size_t before = chosen.files.size();
    std::ranges::copy_if(listing, std::back_inserter(chosen.files), [&](const HubFile& file) {
      return is_wanted(fs::path(file.path).lexically_relative(folder).string());
    });
    return chosen.files.size() > before;
  };
  // These come first, since config.json does not say all of an encoder without them.
  if (add([](const std::string& name) { return name == kModulesFile; })) {
    add([](const std::string& name) { return name != kModulesFile && is_pipeline_file(name); });
  }
  bool whole = true;
  for (size_t index = 0; index < kImportedFiles.size(); ++index) {
    whole &= add([index](const std::string& name) { return name == kImportedFiles[index]; }) ||
             index >= kRequiredFiles;
  }
  whole &= add([](const std::string& name) {
    return name == "model.safetensors" ||
           ((name.starts_with("model-0") || name.starts_with("model.safetensors-0")) &&
            name.ends_with(".safetensors") && name.find('/') == std::string::npos);
  });
  std::ranges::copy_if(listing, std::back_inserter(chosen.for_pictures), [&](const HubFile& file) {
    return std::ranges::count(kProcessorFiles,
                              fs::path(file.path).lexically_relative(folder).string()) > 0;
  });
  return whole ? chosen : ChosenFiles();
}

bool is_only_near(const ChosenFiles& chosen, const HubName& name) {
  const std::string dynamic = "*[-_./]UD[-_]" + name.type + "*";
  return !name.type.empty() && matches("/" + chosen.files[0].path, dynamic);
}

void require_quantizable(const std::string& type) {
  if (!type.empty() && std::ranges::count(kQuantizedTypes, type) == 0) {
    throw Error("an import cannot quantize to {}, only to {}.", type,
                fmt::join(kQuantizedTypes, ", "));
  }
}

ChosenFiles choose_files(const std::vector<HubFile>& listing, const HubName& name) {
  const bool is_listed = std::ranges::count(listing, name.file, &HubFile::path) > 0;
  if (is_listed && is_first_part(name.file) && name.type.empty()) {
    return gguf_parts(listing, name.file);
  }
  const bool is_folder = name.file.empty() || name.file.ends_with('/');
  Paths models = gguf_models(listing, name.repository);
  std::erase_if(
      models, [&](const std::string& path) { return !is_folder || !path.starts_with(name.file); });
  const Paths fitting =
      name.type.empty() ? usual_models(models) : models_of_type(models, name.type);
  if (are_one_model(fitting)) {
    return gguf_parts(listing, std::ranges::min(fitting, {}, &std::string::size));
  }
  if (is_folder || (is_listed && name.file.ends_with(".safetensors"))) {
    ChosenFiles chosen = safetensors_in(listing, fs::path(name.file).parent_path());
    if (chosen.needs_import && fitting.empty()) {
      require_quantizable(name.type);
      return chosen;
    }
  }
  refuse_choice(listing, name, fitting);
}

}  // namespace egang
