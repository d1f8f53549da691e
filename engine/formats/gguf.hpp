// Reads a GGUF file's metadata and tensor table, and the tensors' bytes on request. A file in
// Ollama's dialect appears with the keys and names that llama.cpp's converter writes.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <map>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <variant>
#include <vector>

#include "engine/formats/gguf_types.hpp"
#include "shared/utilities/unique_fd.hpp"

namespace egang {

struct TensorInfo {
  std::string name;
  uint32_t type = 0;            // GGUF's number for it
  std::vector<uint64_t> shape;  // the length of a row first
  uint64_t offset = 0;          // from the start of the file
  uint64_t bytes = 0;           // 0 for a type whose size we do not know
};

class GgufFile {
 public:
  // Integers of every width are widened. An array of arrays is skipped, and held as monostate.
  using Value = std::variant<std::monostate, std::string, int64_t, double, bool,
                             std::vector<std::string>, std::vector<int64_t>, std::vector<double>>;
  using Metadata = std::map<std::string, Value, std::less<>>;

  // Throws Error for a file that is missing, not GGUF, of another version, cut short or corrupt.
  // A file with no tensors is fine.
  explicit GgufFile(std::string path);

  // Only the header, of a file that is somewhere else. `source` is asked for it in order.
  using Source = std::function<void(uint64_t offset, std::span<std::byte> out)>;
  GgufFile(std::string name, uint64_t size, const Source& source);

  const std::string& path() const { return path_; }
  bool is_only_header() const { return !fd_; }
  // Its inode, size and times.
  std::string stamp() const;
  // For a file in Ollama's dialect, a sentence that names a plain one. It has a space before it, to
  // follow a refusal. Empty for any other file.
  const std::string& advice() const { return advice_; }

  // find_* return nothing for a key that is absent, and get_* throw Error. Both throw for a value
  // of another type. Views live as long as this object.
  std::optional<std::string_view> find_string(std::string_view key) const;
  std::optional<int64_t> find_integer(std::string_view key) const;
  std::optional<double> find_float(std::string_view key) const;
  std::optional<bool> find_bool(std::string_view key) const;
  std::optional<std::span<const std::string>> find_strings(std::string_view key) const;
  std::optional<std::span<const int64_t>> find_integers(std::string_view key) const;
  std::optional<std::span<const double>> find_floats(std::string_view key) const;

  // Of whichever type. Null for a key that is absent.
  const Value* find_value(std::string_view key) const;
  const Metadata& metadata() const { return metadata_; }

  std::string_view get_string(std::string_view key) const;
  int64_t get_integer(std::string_view key) const;
  double get_float(std::string_view key) const;
  std::span<const std::string> get_strings(std::string_view key) const;
  std::span<const int64_t> get_integers(std::string_view key) const;

  // Each key's value as the file has it, type first.
  std::map<std::string, std::string> encoded_metadata() const;

  std::span<const TensorInfo> tensors() const { return tensors_; }

  // Fills `out` with the tensor's bytes from `offset` on. The file is read and never mapped, so one
  // that shrinks meanwhile gives an Error and no SIGBUS. Safe from any thread.
  void read(const TensorInfo& tensor, uint64_t offset, std::span<std::byte> out) const;

 private:
  struct Place {
    std::string key;
    uint64_t offset;
    uint64_t bytes;
  };

  void read_header(uint64_t size, const Source& source);
  void refuse_repeated_tensors() const;
  template <typename Stored, typename View>
  std::optional<View> find(std::string_view key, std::string_view expected) const;
  template <typename View>
  View require(std::optional<View> value, std::string_view key) const;

  std::string path_;
  UniqueFd fd_;
  std::string advice_;
  Metadata metadata_;
  std::vector<Place> value_places_;
  std::vector<TensorInfo> tensors_;
};

}  // namespace egang
