#pragma once

#include <cstdint>
#include <filesystem>
#include <functional>
#include <map>
#include <string>
#include <vector>

namespace egang {

struct SafeTensor {
  std::filesystem::path file;
  std::string type;             // such as "BF16"
  std::vector<uint64_t> shape;  // the length of a row last
  uint64_t offset = 0;          // from the start of the file
  uint64_t bytes = 0;

  // Throws Error unless it is F32, F16 or BF16 and its size fits its shape.
  void require_floats(const std::string& name) const;
  // The same for U8.
  void require_bytes(const std::string& name) const;

  std::string read(uint64_t first_byte, uint64_t count) const;
  std::vector<float> read_floats(uint64_t first, uint64_t count) const;
};

using SafeTensors = std::map<std::string, SafeTensor>;

// The files that hold a folder's weights: model.safetensors, or those that its index names.
std::vector<std::filesystem::path> safetensors_files(const std::filesystem::path& folder);

// Reads their headers. Throws Error for a file that is missing, cut short or corrupt.
SafeTensors read_safetensors(const std::filesystem::path& folder);

// Adds the header of one file, which may be somewhere else. `read` is asked only for bytes that the
// file has.
using ReadBytes = std::function<std::string(uint64_t offset, uint64_t count)>;
void add_safetensors_header(const std::filesystem::path& path, uint64_t size, const ReadBytes& read,
                            SafeTensors& tensors);
void add_safetensors_header(const std::filesystem::path& path, SafeTensors& tensors);

}  // namespace egang
