#include "engine/formats/safetensors.hpp"

#include <algorithm>
#include <cerrno>
#include <cstring>
#include <fstream>
#include <set>

#include "engine/formats/json_file.hpp"
#include "engine/kernels/half.hpp"
#include "shared/utilities/error.hpp"

namespace egang {
namespace {

namespace fs = std::filesystem;
using Json = nlohmann::json;

constexpr uint64_t kMaxHeaderBytes = 100'000'000;  // the format's own limit

void require_within(const fs::path& path, uint64_t size, uint64_t offset, uint64_t count) {
  if (offset > size || count > size - offset) {
    throw Error("{} is cut short: it has {} bytes. Download it again.", path.string(), size);
  }
}

std::string read_bytes(const fs::path& path, uint64_t offset, uint64_t count) {
  std::ifstream file(path, std::ios::binary);
  if (!file) {
    throw Error("cannot open {}: {}.", path.string(), errno_text(errno));
  }
  require_within(path, fs::file_size(path), offset, count);
  std::string bytes(count, '\0');
  if (!file.seekg(static_cast<std::streamoff>(offset)).read(bytes.data(), std::ssize(bytes))) {
    throw Error("cannot read {}.", path.string());
  }
  return bytes;
}

bool are_counts(const Json& list) {
  return list.is_array() && std::all_of(list.begin(), list.end(),
                                        [](const Json& one) { return one.is_number_unsigned(); });
}

void require_size(const SafeTensor& tensor, const std::string& name, uint64_t width,
                  size_t most_dimensions) {
  uint64_t needed = width;
  bool overflows = false;
  for (const uint64_t length : tensor.shape) {
    overflows |= __builtin_mul_overflow(needed, length, &needed);
  }
  if (overflows || needed != tensor.bytes || needed == 0 || tensor.shape.empty() ||
      tensor.shape.size() > most_dimensions) {
    throw Error("{} is corrupt: {} is no vector or matrix of {} bytes.", tensor.file.string(), name,
                tensor.bytes);
  }
}

}  // namespace

void SafeTensor::require_floats(const std::string& name) const {
  if (type != "F32" && type != "F16" && type != "BF16") {
    throw Error("{} cannot be imported: {} has the type {}, and only F32, F16 and BF16 can.",
                file.string(), name, type);
  }
  require_size(*this, name, type == "F32" ? 4 : 2, 3);
}

void SafeTensor::require_bytes(const std::string& name) const {
  if (type != "U8") {
    throw Error("{} cannot be imported: {} has the type {}, and must be U8.", file.string(), name,
                type);
  }
  require_size(*this, name, 1, 4);
}

std::string SafeTensor::read(uint64_t first_byte, uint64_t count) const {
  return read_bytes(file, offset + first_byte, count);
}

std::vector<float> SafeTensor::read_floats(uint64_t first, uint64_t count) const {
  const uint64_t width = type == "F32" ? 4 : 2;
  const std::string stored = read(first * width, count * width);
  std::vector<float> values(count);
  if (type == "F32") {
    std::memcpy(values.data(), stored.data(), stored.size());
    return values;
  }
  const bool brain = type == "BF16";
  for (size_t index = 0; index < values.size(); ++index) {
    uint16_t bits = 0;
    std::memcpy(&bits, &stored[index * sizeof bits], sizeof bits);
    values[index] = brain ? brain_to_float(BrainFloat{bits}) : half_to_float(bits);
  }
  return values;
}

std::vector<fs::path> safetensors_files(const fs::path& folder) {
  const fs::path index = folder / "model.safetensors.index.json";
  if (!fs::exists(index)) {
    return {folder / "model.safetensors"};
  }
  std::set<fs::path> files;
  const Json listing = read_json_object(index);
  for (const Json& name : field_of(listing, "weight_map")) {
    if (!name.is_string() || name.get<std::string>().find('/') != std::string::npos) {
      throw Error("{} is corrupt: it names {}, which is no file beside it.", index.string(),
                  name.dump());
    }
    files.insert(folder / name.get<std::string>());
  }
  return {files.begin(), files.end()};
}

void add_safetensors_header(const fs::path& path, uint64_t size, const ReadBytes& read,
                            SafeTensors& tensors) {
  uint64_t length = 0;
  require_within(path, size, 0, sizeof length);
  std::memcpy(&length, read(0, sizeof length).data(), sizeof length);
  if (length > kMaxHeaderBytes) {
    throw Error("{} is not a safetensors file. If git made it, run `git lfs pull`.", path.string());
  }
  require_within(path, size, sizeof length, length);
  const Json header = parse_json_object(read(sizeof length, length), path.string());
  const uint64_t start = sizeof length + length;
  for (auto entry = header.begin(); entry != header.end(); ++entry) {
    if (entry.key() == "__metadata__") {
      continue;
    }
    const Json& type = field_of(*entry, "dtype");
    const Json& shape = field_of(*entry, "shape");
    const Json& ends = field_of(*entry, "data_offsets");
    if (!type.is_string() || !are_counts(shape) || !are_counts(ends) || ends.size() != 2 ||
        ends[0].get<uint64_t>() > ends[1].get<uint64_t>() || tensors.contains(entry.key())) {
      throw Error("{} is corrupt: its entry for {} makes no sense.", path.string(), entry.key());
    }
    if (ends[1].get<uint64_t>() > size - start) {
      throw Error("{} is cut short: it ends before {} does. Download it again.", path.string(),
                  entry.key());
    }
    tensors[entry.key()] = {.file = path,
                            .type = type,
                            .shape = shape,
                            .offset = start + ends[0].get<uint64_t>(),
                            .bytes = ends[1].get<uint64_t>() - ends[0].get<uint64_t>()};
  }
}

void add_safetensors_header(const fs::path& path, SafeTensors& tensors) {
  std::error_code failure;
  const uint64_t size = fs::file_size(path, failure);
  if (failure) {
    throw Error("cannot open {}: {}.", path.string(), failure.message());
  }
  add_safetensors_header(path, size, std::bind_front(read_bytes, path), tensors);
}

SafeTensors read_safetensors(const fs::path& folder) {
  SafeTensors tensors;
  for (const fs::path& file : safetensors_files(folder)) {
    add_safetensors_header(file, tensors);
  }
  return tensors;
}

}  // namespace egang
