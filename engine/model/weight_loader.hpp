#pragma once

#include <cstdint>
#include <set>
#include <string>
#include <vector>

#include "engine/model/gguf.hpp"
#include "engine/model/row_order.hpp"
#include "engine/model/weights.hpp"

namespace egang {

// Reads a file's tensors and packs them. Each function throws Error for a tensor that is missing or
// has another shape.
class WeightLoader {
 public:
  // Throws Error if any tensor has a type without kernels.
  WeightLoader(const GgufFile& file, const Kernels& kernels);

  const std::string& path() const { return file_.path(); }
  bool has(const std::string& name) const { return file_.find_tensor(name) != nullptr; }

  std::vector<float> vector(const std::string& name, uint32_t size, RowOrder order = {});
  // NAME.weight. Matrices lie in memory in the order of these calls.
  Matrix matrix(const std::string& name, uint32_t columns, uint32_t rows, RowOrder order = {});
  // NAME.weight, and NAME.bias if the file has it.
  Matrix linear(const std::string& name, uint32_t columns, uint32_t rows, RowOrder order = {});

  // Hands over the matrices' memory. Throws Error if a tensor was not asked for, since the model
  // would be computed wrongly without it.
  Pages finish();

 private:
  const TensorInfo& take(const std::string& name, const std::vector<uint64_t>& shape);

  const GgufFile& file_;
  const Kernels& kernels_;
  Pages memory_;
  size_t used_bytes_ = 0;
  std::set<std::string> taken_;
};

}  // namespace egang
