#include "daemon/hub/layout.hpp"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>

#include "daemon/hub/digest.hpp"
#include "daemon/hub/imports.hpp"
#include "engine/formats/safetensors.hpp"
#include "engine/model/import/import.hpp"
#include "engine/model/import/pipeline.hpp"
#include "shared/utilities/ascii.hpp"
#include "shared/utilities/environment.hpp"

namespace egang {
namespace {

constexpr std::string_view kNameLink = "name-";

std::string short_id(std::string_view text) {
  return sha256_of_text(text).substr(0, 16);
}

std::string file_link(const std::string& file) {
  return "file-" + short_id(file);
}

// Each type has a folder of its own.
fs::path imported_path(const std::string& identity, const fs::path& source,
                       const std::string& type) {
  return fs::path(short_id(identity + type)) /
         fmt::format("{}{}{}.gguf", source.filename().string(), type.empty() ? "" : "-", type);
}

fs::path import_of(const SourceFolder& source, const std::vector<fs::path>& files) {
  std::string identity;
  for (const fs::path& file : files) {
    if (fs::exists(file)) {
      identity += fmt::format("{} {} {}\n", file.string(), fs::file_size(file),
                              fs::last_write_time(file).time_since_epoch().count());
    }
  }
  return store_folder() / "imported" / imported_path(identity, source.folder, source.type);
}

std::vector<fs::path> files_of(const SourceFolder& source) {
  std::vector<fs::path> files = safetensors_files(source.folder);
  for (const char* name : kImportedFiles) {
    files.push_back(source.folder / name);
  }
  std::ranges::copy(pipeline_files(source.folder), std::back_inserter(files));
  return files;
}

bool is_open_as(const fs::path& folder, const UniqueFd& fd) {
  struct stat named{};
  struct stat opened{};
  return ::stat(folder.c_str(), &named) == 0 && ::fstat(fd.get(), &opened) == 0 &&
         named.st_ino == opened.st_ino;
}

void remove_empty_folders(const fs::path& folder) {
  for (const fs::path& entry : entries_of(folder)) {
    if (std::error_code ignored; fs::is_directory(fs::symlink_status(entry, ignored))) {
      remove_empty_folders(entry);
    }
  }
  ::rmdir(folder.c_str());
}

}  // namespace

fs::path store_folder() {
  const fs::path named = environment("EGANG_CACHE");
  if (named.empty() && user_caches().empty()) {
    throw Error("there is no place for models. Set EGANG_CACHE or HOME.");
  }
  return fs::absolute(named.empty() ? user_caches() / "egang" : named) / "models/v1";
}

fs::path repository_folder(const HubName& name) {
  return ignoring_case(store_folder() / "hub", name.repository);
}

fs::path link_of(const HubName& name) {
  const fs::path folder = repository_folder(name);
  if (name.details().empty()) {
    return folder / "default";
  }
  // Its name cannot be told from such a link if the file is in a folder.
  if (fs::path link = folder / file_link(name.file);
      name.details() == "/" + name.file &&
      (name.file.find('/') == std::string::npos || fs::is_symlink(link))) {
    return link;
  }
  return folder / (std::string(kNameLink) + escape(name.details()));
}

std::optional<std::string> name_of_link(const fs::path& link) {
  const std::string repository = link.parent_path().lexically_relative(store_folder() / "hub");
  const std::string own = link.filename();
  const std::string file = fs::read_symlink(link).filename();
  if (own == "default") {
    return "hf:" + repository;
  }
  if (own == file_link(file)) {
    return fmt::format("hf:{}/{}", repository, file);
  }
  if (own.starts_with(kNameLink)) {
    return "hf:" + repository + unescape(own.substr(kNameLink.size()));
  }
  return std::nullopt;
}

void point(const fs::path& link, const fs::path& model) {
  const fs::path folder = link.parent_path();
  const fs::path relative = model.lexically_relative(folder);
  const fs::path draft = folder / "link.part";
  fs::remove(draft);
  fs::create_symlink(*relative.begin() == ".." ? model : relative, draft);
  fs::rename(draft, link);
}

std::optional<fs::path> find_stored(const HubName& name, bool may_be_near) {
  if (const fs::path link = link_of(name); fs::exists(link)) {
    return link.parent_path() / fs::read_symlink(link);
  }
  if (!may_be_near && name.type.empty() && name.file.empty()) {
    return std::nullopt;
  }
  std::vector<HubFile> files;
  for (const fs::path& link : entries_of(repository_folder(name))) {
    if (fs::is_symlink(link) && fs::exists(link) &&
        parse_hub_name(name_of_link(link).value_or("")).value_or(HubName()).revision ==
            name.revision) {
      const fs::path model = link.parent_path() / fs::read_symlink(link);
      if (std::ranges::count(files, model, &HubFile::local) == 0) {
        files.push_back({.path = model.filename(), .local = model});
      }
    }
  }
  try {
    const ChosenFiles chosen = choose_files(files, name);
    const bool is_sure = chosen.files.size() == 1 && (may_be_near || !is_only_near(chosen, name));
    return is_sure ? std::optional(chosen.files[0].local) : std::nullopt;
  } catch (const Error&) {
    return std::nullopt;
  }
}

fs::path stored_path(const HubName& name, const ChosenFiles& chosen, const std::string& type) {
  std::string identity;
  for (const HubFile& file : chosen.files) {
    identity += fmt::format("{} {}\n", file.path, file.checksum);
  }
  const fs::path folder = repository_folder(name);
  return chosen.needs_import
             ? folder / imported_path(identity, folder, type)
             : folder / short_id(identity) / fs::path(chosen.files[0].path).filename();
}

SourceFolder parse_source_folder(const std::string& model) {
  const size_t colon = fs::exists(model) ? std::string::npos : model.rfind(':');
  const fs::path named = model.substr(0, colon);
  if (!fs::exists(named) && colon != std::string::npos) {
    throw Error("there is no folder {}. For a model of Ollama's, write ollama:{}", named.string(),
                model);
  }
  if (!fs::is_directory(named) && named.extension() != ".safetensors") {
    throw Error("{} is no folder of safetensors, and only those are quantized.", named.string());
  }
  const fs::path folder =
      fs::canonical(fs::is_directory(named) ? named : fs::absolute(named).parent_path());
  if (!fs::exists(folder / "config.json")) {
    throw Error("{} has no config.json. A model is a GGUF file, or a folder of safetensors.",
                folder.string());
  }
  return {folder, colon == std::string::npos ? "" : to_upper(model.substr(colon + 1))};
}

fs::path stored_path(const SourceFolder& source) {
  return import_of(source, files_of(source));
}

void migrate_import(const SourceFolder& source) {
  std::vector<fs::path> files = files_of(source);
  std::erase(files, source.folder / kGenerationFile);
  std::erase(files, source.folder / kToolTemplateFile);
  const fs::path former = import_of(source, files);
  const fs::path model = stored_path(source);
  if (!fs::exists(model) && state_of_import(former, false) == ImportState::kOutdated) {
    // Another process may be first. If it fails otherwise, the folder is imported anew.
    std::error_code ignored;
    fs::rename(former.parent_path(), model.parent_path(), ignored);
  }
}

FolderLock::FolderLock(fs::path folder) : folder_(std::move(folder)) {
  // The lock's last holder may remove the folder, or one above it, at any of these steps.
  constexpr int kMostMisses = 10;
  int misses = 0;
  do {
    std::error_code failure;
    fs::create_directories(folder_, failure);
    if (failure && failure != std::errc::no_such_file_or_directory) {
      throw fs::filesystem_error("", folder_, failure);
    }
    fd_ = UniqueFd(::open(folder_.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
    if (!fd_ && (errno != ENOENT || ++misses == kMostMisses)) {
      throw Error("cannot use {}: {}.", folder_.string(), errno_text(errno));
    }
    if (fd_ && ::flock(fd_.get(), LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK) {
      fmt::print(stderr, "Waiting for another process that is fetching this model.\n");
      TEMP_FAILURE_RETRY(::flock(fd_.get(), LOCK_EX));
    }
  } while (!fd_ || !is_open_as(folder_, fd_));
}

FolderLock::~FolderLock() {
  remove_empty_folders(folder_);
  for (fs::path above = folder_; above != top_ && above.has_relative_path();) {
    above = above.parent_path();
    ::rmdir(above.c_str());
  }
}

}  // namespace egang
