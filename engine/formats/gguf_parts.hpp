// The tensors of a model, whether it is one file or NAME-00001-of-0000N.gguf and its siblings.
#pragma once

#include <deque>
#include <map>
#include <string>

#include "engine/formats/gguf.hpp"

namespace egang {

struct StoredTensor {
  const GgufFile* file;
  const TensorInfo* info;
};

class GgufParts {
 public:
  // Gives another part by its path, for a model that is not on the disk.
  using Open = std::function<GgufFile(const std::string& path)>;

  // `first` must outlive it. Throws Error if that is a later part, or if another part is missing or
  // belongs to another model.
  explicit GgufParts(const GgufFile& first, const Open& open = nullptr);
  GgufParts(const GgufParts&) = delete;
  GgufParts& operator=(const GgufParts&) = delete;

  // It holds the metadata.
  const GgufFile& first() const { return first_; }
  const std::map<std::string, StoredTensor>& tensors() const { return tensors_; }
  // Differs once any part's file has been replaced or changed.
  std::string stamp() const;
  // Throws Error if no part has it.
  const StoredTensor& tensor(const std::string& name) const;

 private:
  void open_other_parts(int64_t count, const Open& open);
  void add_tensors(const GgufFile& part);

  const GgufFile& first_;
  std::deque<GgufFile> others_;
  std::map<std::string, StoredTensor> tensors_;
};

// NAME, for FOLDER/NAME.gguf and for FOLDER/NAME-00001-of-00003.gguf.
std::string model_name_of(std::string_view path);

}  // namespace egang
