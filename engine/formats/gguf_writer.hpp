#pragma once

#include <cstdint>
#include <functional>
#include <iosfwd>
#include <map>
#include <string>
#include <string_view>
#include <vector>

#include "shared/utilities/error.hpp"
#include "shared/utilities/progress.hpp"

namespace egang {

class GgufFile;

// The disk has failed, and there is nothing wrong with the model.
class WriteError : public Error {
 public:
  using Error::Error;
};

// Builds a GGUF file. Setting a key or a tensor again replaces it.
class GgufWriter {
 public:
  using Emit = std::function<void(std::string_view bytes)>;

  struct Tensor {
    uint32_t type;
    std::vector<uint64_t> shape;
    std::string data;
    // If set, it gives the data in parts when the file is written, so that little is in memory.
    std::function<void(const Emit& emit)> make{};
    uint64_t made_bytes = 0;

    uint64_t bytes() const { return make ? made_bytes : data.size(); }
  };

  GgufWriter() = default;
  // A copy of a file of ours, which must stay open until this one is written.
  explicit GgufWriter(const GgufFile& file);

  void set_string(const std::string& key, const std::string& value);
  void set_integer(const std::string& key, uint32_t value);
  void set_float(const std::string& key, float value);
  void set_bool(const std::string& key, bool value);
  void set_strings(const std::string& key, const std::vector<std::string>& values);
  void set_integers(const std::string& key, const std::vector<int32_t>& values);
  void set_bytes(const std::string& key, const std::string& bytes);
  void set_flags(const std::string& key, const std::vector<bool>& values);
  void set_floats(const std::string& key, const std::vector<float>& values);
  void set_tensor(const std::string& name, Tensor tensor);
  // Removes the key or the tensor with this name.
  void erase(const std::string& name);

  std::map<std::string, Tensor>& tensors() { return tensors_; }

  std::string bytes() const;
  // What a reader would find in the file, with no tensor made. `name` is for its messages.
  GgufFile header(std::string name) const;
  // Throws Error, and then leaves `path` as it was.
  void write(const std::string& path, const Progress& progress = {}) const;

 private:
  std::string header_bytes() const;
  void write_to(std::ostream& out, const Progress& progress) const;

  std::map<std::string, std::string> metadata_;  // each value as the file has it, type first
  std::map<std::string, Tensor> tensors_;
};

}  // namespace egang
