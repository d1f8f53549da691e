#include "daemon/hub/remembered.hpp"

#include "daemon/hub/digest.hpp"
#include "daemon/hub/layout.hpp"
#include "daemon/hub/loadable.hpp"

namespace egang {
namespace {

fs::path links_folder() {
  return store_folder() / "files";
}

// The file's own name stays, even if it is a link, since the model is called by it.
fs::path listed_path(const fs::path& file) {
  return fs::weakly_canonical(fs::absolute(file).parent_path()) / file.filename();
}

fs::path link_for(const fs::path& file) {
  return links_folder() / sha256_of_text(listed_path(file).string()).substr(0, 16);
}

}  // namespace

std::vector<fs::path> remembered_files() {
  std::vector<fs::path> files;
  for (const fs::path& link : entries_of(links_folder())) {
    if (fs::is_symlink(link)) {
      files.push_back(fs::read_symlink(link));
    }
  }
  return files;
}

fs::path remember_file(const fs::path& file) {
  if (fs::is_directory(file)) {
    throw Error("{} is a folder. `egang pull` imports one that has safetensors.", file.string());
  }
  const GgufFile first(file);
  require_loadable(GgufParts(first));
  const FolderLock lock(links_folder());
  if (!fs::is_symlink(link_for(file))) {
    fs::create_symlink(listed_path(file), link_for(file));
  }
  return listed_path(file);
}

bool forget_file(const fs::path& file) {
  std::error_code absent;
  return !file.empty() && fs::is_symlink(link_for(file), absent) && fs::remove(link_for(file));
}

}  // namespace egang
