#pragma once

#include <cstdint>
#include <set>
#include <string>
#include <vector>

#include "engine/formats/gguf_parts.hpp"
#include "engine/model/loading/packing.hpp"
#include "engine/model/loading/row_order.hpp"
#include "engine/model/mapping.hpp"
#include "engine/model/matrix.hpp"
#include "shared/utilities/error.hpp"

namespace egang {

// The file is fine, and the memory is too small for it.
class DoesNotFit : public Error {
 public:
  using Error::Error;
};

// The length of a row first. Ones at the end do not count.
using TensorShape = std::vector<uint64_t>;

// Throws Error for a type that has no kernels.
const TensorType& type_of(const StoredTensor& stored);

// Reads a file's tensors and packs them. Each function throws Error for a tensor that is missing or
// has another shape.
class WeightLoader {
 public:
  // It leaves out tensors whose names begin with one of `skipped`. Throws Error if any other has a
  // type without kernels, or if they need more than `memory` bytes. A tower's matrices may be
  // padded to four times their rows, and those of floats are packed as words.
  WeightLoader(const GgufParts& parts, const Kernels& kernels, uint64_t memory,
               const std::vector<std::string>& skipped, bool is_tower = false);

  const std::string& path() const { return parts_.first().path(); }
  bool has(const std::string& name) const { return parts_.tensors().contains(name); }
  // Of a matrix whose size no key gives. Throws Error if it is absent, or has too many.
  uint32_t rows_of(const std::string& name) const;
  // For a tensor that a file may have, and that plays no part.
  void ignore(const std::string& name) { taken_.insert(name); }

  std::vector<float> vector(const std::string& name, const TensorShape& shape, Selection part = {});
  // NAME.weight. Matrices lie in memory in the order of these calls, and finish() fills them.
  Matrix matrix(const std::string& name, const TensorShape& shape, Selection part = {},
                const std::string& suffix = ".weight");
  // NAME.weight, and NAME.bias if the file has it or has to.
  Matrix linear(const std::string& name, const TensorShape& shape, Selection part, bool needs_bias);
  // NAME.PLACE_min and NAME.PLACE_max, if the file has them.
  Clamp clamp(const std::string& name, const char* place);
  // For a matrix that multiplies the rows of an encoder's inputs.
  void adapt_to_encoder(Matrix& matrix) const;

  // Of all that was asked for so far, what one token reads.
  double weights_per_token() const { return weights_per_token_; }
  double bytes_per_token() const { return bytes_per_token_; }
  uint64_t bytes_in_memory() const { return used_bytes_ + vector_bytes_; }
  uint32_t widest_input() const { return widest_input_; }

  // Throws Error if a tensor was not asked for, since the model would be wrong without it.
  void refuse_untaken() const;
  // Untouched until finish().
  std::span<std::byte> memory() const { return {memory_.data(), room_}; }
  // Reads the matrices, and hands over their memory. Throws Error if there is no room
  // for one sequence's state beside them.
  Mapping finish(uint64_t state_bytes, const Progress& progress);

 private:
  const StoredTensor& take(const std::string& name, const TensorShape& shape);
  void require_memory(uint64_t bytes) const;

  const GgufParts& parts_;
  const Kernels& kernels_;
  uint64_t available_;
  bool is_tower_;
  Mapping memory_;
  size_t room_ = 0;
  size_t used_bytes_ = 0;
  size_t vector_bytes_ = 0;
  std::set<std::string> taken_;
  std::vector<MatrixToPack> to_pack_;
  double weights_per_token_ = 0;
  double bytes_per_token_ = 0;
  uint32_t widest_input_ = 0;
};

}  // namespace egang
