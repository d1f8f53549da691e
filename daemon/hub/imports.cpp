#include "daemon/hub/imports.hpp"

#include <cerrno>
#include <fstream>

#include "daemon/hub/digest.hpp"
#include "daemon/hub/download.hpp"
#include "engine/formats/encoder_keys.hpp"
#include "engine/formats/gguf_parts.hpp"
#include "engine/formats/gguf_writer.hpp"
#include "engine/model/import/import.hpp"
#include "engine/model/import/tower.hpp"
#include "engine/model/model.hpp"
#include "shared/utilities/printable.hpp"
#include "shared/utilities/progress_bar.hpp"

namespace egang {
namespace {

constexpr std::string_view kChecksumStart = "\nsha256:";
constexpr size_t kChecksumLineBytes = kChecksumStart.size() + 64 + 1;

std::string checksum_line(const fs::path& model, uint64_t bytes) {
  return fmt::format("{}{}\n", kChecksumStart, sha256_of_file(model, bytes));
}

void append_checksum(const fs::path& model) {
  const std::string line = checksum_line(model, fs::file_size(model));
  if (!(std::ofstream(model, std::ios::binary | std::ios::app) << line << std::flush)) {
    throw WriteError("cannot write {}: {}.", model.string(), errno_text(errno));
  }
}

bool has_its_checksum(const fs::path& model, bool reads_all) {
  const uint64_t bytes = fs::file_size(model) - kChecksumLineBytes;
  std::string line(kChecksumLineBytes, '\0');
  std::ifstream(model, std::ios::binary)
      .seekg(static_cast<std::streamoff>(bytes))
      .read(line.data(), kChecksumLineBytes);
  return line.starts_with(kChecksumStart) && (!reads_all || line == checksum_line(model, bytes));
}

// The draft has a folder of its own, which also takes what an interrupted import has left.
void make_by_draft(const fs::path& file, const std::function<void(const fs::path&)>& write) {
  const fs::path draft = file.parent_path() / "draft" / file.filename();
  fs::remove_all(draft.parent_path());
  fs::create_directories(draft.parent_path());
  write(draft);
  append_checksum(draft);
  publish(draft, file);
  fs::remove_all(draft.parent_path());
}

const char* reason_to_import(ImportState state) {
  return state == ImportState::kDamaged    ? " again, since its import is damaged"
         : state == ImportState::kOutdated ? " again, since an older version imported it"
                                           : ", once";
}

}  // namespace

ImportState state_of_import(const fs::path& model, bool reads_all) try {
  if (!fs::exists(model)) {
    return ImportState::kAbsent;
  }
  if (GgufFile(model).find_integer(kImporterVersionKey).value_or(1) < kImporterVersion) {
    return ImportState::kOutdated;
  }
  return has_its_checksum(model, reads_all) ? ImportState::kCurrent : ImportState::kDamaged;
} catch (const Error&) {
  return ImportState::kDamaged;
}

void make_import(const fs::path& sources, const fs::path& model, const std::string& type,
                 ImportState state) {
  print_notice("Importing {}{}", model.stem().string(), reason_to_import(state));
  make_by_draft(model, [&](const fs::path& draft) {
    const auto make = fs::is_directory(sources) ? import_model : quantize_import;
    make(sources, draft, type, progress_bar(type.empty() ? "importing" : "quantizing"));
  });
  if (type.empty()) {
    // Four bits cost a small encoder too much of its accuracy.
    const bool is_encoder = GgufFile(model).find_value(kPromptNamesKey) != nullptr;
    fmt::print(stderr,
               "It is not quantized. With :Q8_0 after its name it is half the size and faster{}.\n",
               is_encoder ? "" : ", and with :Q4_K_M more so");
  }
}

fs::path tower_of(const fs::path& model) {
  return model.parent_path() / ("mmproj-" + model.filename().string());
}

void make_tower(const fs::path& sources, const fs::path& model) try {
  make_by_draft(tower_of(model), [&](const fs::path& draft) {
    if (fs::is_directory(sources)) {
      import_tower(sources, draft, progress_bar("importing"));
    } else {
      fs::copy_file(sources, draft);
      fs::resize_file(draft, fs::file_size(draft) - kChecksumLineBytes);
    }
    Model::check(GgufParts(GgufFile(draft)), Role::kTower);
  });
} catch (const WriteError&) {
  throw;
} catch (const Error& error) {
  fs::remove_all(model.parent_path() / "draft");
  print_notice("Warning: {} will not see pictures: {}", model.stem().string(), error.what());
}

}  // namespace egang
