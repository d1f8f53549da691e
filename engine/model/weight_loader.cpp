#include "engine/model/weight_loader.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <utility>

#include "engine/model/rounding.hpp"
#include "shared/error.hpp"

namespace egang {
namespace {

constexpr uint32_t kF32Number = 0;
constexpr size_t kMatrixAlignment = 64;
// Large enough to make few system calls, and small enough to stay in the cache.
constexpr size_t kReadBytes = size_t{128} << 10;

const TensorType& type_of(const GgufFile& file, const TensorInfo& tensor) {
  const TensorType* type = find_tensor_type(tensor.type);
  if (type == nullptr) {
    std::vector<std::string> names;
    for (const TensorType& supported : tensor_types()) {
      names.push_back(tensor_type_name(supported.number));
    }
    throw Error("{} has an unsupported tensor type: {} is {}. Supported types: {}.", file.path(),
                tensor.name, tensor_type_name(tensor.type), fmt::join(names, ", "));
  }
  return *type;
}

size_t packed_bytes(const TensorType& type, const TensorInfo& tensor) {
  if (tensor.shape.size() != 2) {
    return 0;
  }
  const size_t tiles = divide_up(tensor.shape[1], kLanes);
  return round_up(tiles * type.tile_bytes(tensor.shape[0]), kMatrixAlignment);
}

size_t packed_bytes(const GgufFile& file) {
  size_t bytes = 0;
  for (const TensorInfo& tensor : file.tensors()) {
    bytes += packed_bytes(type_of(file, tensor), tensor);
  }
  return bytes;
}

}  // namespace

WeightLoader::WeightLoader(const GgufFile& file, const Kernels& kernels)
    : file_(file),
      kernels_(kernels),
      memory_(packed_bytes(file) + kPrefetchBytes, Pages::Size::kHuge) {}

const TensorInfo& WeightLoader::take(const std::string& name, const std::vector<uint64_t>& shape) {
  const TensorInfo* tensor = file_.find_tensor(name);
  if (tensor == nullptr) {
    throw Error("{} is incomplete: it has no tensor {}.", file_.path(), name);
  }
  if (tensor->shape != shape) {
    throw Error("{} is malformed: tensor {} has the shape {}, and the metadata asks for {}.",
                file_.path(), name, fmt::join(tensor->shape, " x "), fmt::join(shape, " x "));
  }
  if (!taken_.insert(name).second) {
    throw Error("tensor {} is loaded twice, and there is room for it only once.", name);
  }
  return *tensor;
}

std::vector<float> WeightLoader::vector(const std::string& name, uint32_t size, RowOrder order) {
  const TensorInfo& tensor = take(name, {size});
  if (tensor.type != kF32Number) {
    throw Error("{} has an unsupported tensor type: {} is {}, and a vector must be F32.",
                file_.path(), name, tensor_type_name(tensor.type));
  }
  std::vector<float> stored(size);
  file_.read(tensor, 0, std::as_writable_bytes(std::span(stored)));
  std::vector<float> values(size);
  for (size_t index = 0; index < size; ++index) {
    values[order.place_of(index)] = stored[index];
  }
  return values;
}

Matrix WeightLoader::matrix(const std::string& name, uint32_t columns, uint32_t rows,
                            RowOrder order) {
  const TensorInfo& tensor = take(name + ".weight", {columns, rows});
  const TensorType& type = type_of(file_, tensor);
  std::byte* tiles = memory_.data() + used_bytes_;
  used_bytes_ += packed_bytes(type, tensor);

  const size_t row_bytes = type.row_bytes(columns);
  const size_t tile_bytes = type.tile_bytes(columns);
  const size_t rows_per_read = divide_up(kReadBytes, row_bytes);
  std::vector<std::byte> stored(rows_per_read * row_bytes);
  for (size_t first = 0; first < rows; first += rows_per_read) {
    const size_t count = std::min(rows_per_read, rows - first);
    file_.read(tensor, first * row_bytes, std::span(stored).first(count * row_bytes));
    for (size_t row = first; row < first + count; ++row) {
      const size_t place = order.place_of(row);
      type.pack_row(&stored[(row - first) * row_bytes], columns, place % kLanes,
                    tiles + place / kLanes * tile_bytes);
    }
  }
  return {.type = &type,
          .kernel = kernels_.matrix[&type - tensor_types().data()],
          .tiles = tiles,
          .tile_bytes = tile_bytes,
          .rows = rows,
          .columns = columns,
          .bias = {}};
}

Matrix WeightLoader::linear(const std::string& name, uint32_t columns, uint32_t rows,
                            RowOrder order) {
  Matrix result = matrix(name, columns, rows, order);
  if (has(name + ".bias")) {
    result.bias = vector(name + ".bias", rows, order);
    result.bias.resize(round_up(rows, kLanes));
  }
  return result;
}

Pages WeightLoader::finish() {
  for (const TensorInfo& tensor : file_.tensors()) {
    if (!taken_.contains(tensor.name)) {
      throw Error("{} is an unsupported variant of its architecture: it has the tensor {}.",
                  file_.path(), tensor.name);
    }
  }
  return std::move(memory_);
}

}  // namespace egang
