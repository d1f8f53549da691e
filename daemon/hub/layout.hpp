// Where things lie in our cache. docs/models.md has the format.
#pragma once

#include <optional>
#include <string>

#include "daemon/hub/choice.hpp"
#include "daemon/hub/folders.hpp"
#include "shared/utilities/unique_fd.hpp"

namespace egang {

fs::path store_folder();
fs::path repository_folder(const HubName& name);

// The link to a name's current version, and the name of such a link if it can be told.
fs::path link_of(const HubName& name);
std::optional<std::string> name_of_link(const fs::path& link);
// The caller holds the lock of the link's folder.
void point(const fs::path& link, const fs::path& model);

// Also a file that was fetched under another name, if it has this name's type or is its FILE. With
// `may_be_near`, also one that the hub might have a better fit for.
std::optional<fs::path> find_stored(const HubName& name, bool may_be_near);

// The GGUF file, or its first part. `type` counts only for an import.
fs::path stored_path(const HubName& name, const ChosenFiles& chosen, const std::string& type);

struct SourceFolder {
  fs::path folder;
  std::string type;
};

// Of FOLDER[:TYPE], or of a safetensors file in it. Throws Error if it is no model.
SourceFolder parse_source_folder(const std::string& model);
fs::path stored_path(const SourceFolder& source);
// Moves an import whose ID leaves out generation_config.json and the template for tools, as the
// first ones do, to stored_path().
void migrate_import(const SourceFolder& source);

// Makes the folder, and keeps other processes out of it. At its end it removes the folders that are
// empty, in it and above it.
class FolderLock {
 public:
  explicit FolderLock(fs::path folder);
  FolderLock(const FolderLock&) = delete;
  FolderLock& operator=(const FolderLock&) = delete;
  ~FolderLock();

 private:
  fs::path folder_;
  fs::path top_ = store_folder().parent_path();
  UniqueFd fd_;
};

}  // namespace egang
