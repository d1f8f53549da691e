#include "engine/model/weight_loader.hpp"

#include <fmt/format.h>

#include <utility>

#include "engine/model/rounding.hpp"
#include "shared/error.hpp"

namespace egang {
namespace {

constexpr uint32_t kF32Number = 0;
constexpr size_t kMatrixAlignment = 64;
// For the norms, the tokenizer, the waves' workspace and the first positions of the cache.
constexpr uint64_t kHeadroomBytes = uint64_t{32} << 20;

const TensorType& type_of(const StoredTensor& stored) {
  const TensorInfo& tensor = *stored.info;
  const TensorType* type = find_tensor_type(tensor.type);
  if (type == nullptr) {
    std::vector<std::string> names;
    for (const TensorType& supported : tensor_types()) {
      names.push_back(tensor_type_name(supported.number));
    }
    throw Error("{} has an unsupported tensor type: {} is {}. Supported types: {}.",
                stored.file->path(), tensor.name, tensor_type_name(tensor.type),
                fmt::join(names, ", "));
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

size_t room_for(const GgufParts& parts, uint64_t memory) {
  size_t bytes = kPrefetchBytes;
  for (const auto& [name, tensor] : parts.tensors()) {
    bytes += packed_bytes(type_of(tensor), *tensor.info);
  }
  if (bytes + kHeadroomBytes > memory) {
    throw Error(
        "{} does not fit in memory: it needs {} MiB, and {} MiB are available. Use a smaller model "
        "or quantization, end other programs, or raise the cgroup's memory limit.",
        parts.first().path(), divide_up(bytes + kHeadroomBytes, 1 << 20), memory >> 20);
  }
  return bytes;
}

}  // namespace

WeightLoader::WeightLoader(const GgufParts& parts, const Kernels& kernels, uint64_t memory)
    : parts_(parts), kernels_(kernels), memory_(room_for(parts, memory), Pages::Size::kHuge) {}

const StoredTensor& WeightLoader::take(const std::string& name,
                                       const std::vector<uint64_t>& shape) {
  const StoredTensor& tensor = parts_.tensor(name);
  if (tensor.info->shape != shape) {
    throw Error("{} is malformed: tensor {} has the shape {}, and the metadata asks for {}.",
                tensor.file->path(), name, fmt::join(tensor.info->shape, " x "),
                fmt::join(shape, " x "));
  }
  if (!taken_.insert(name).second) {
    throw Error("tensor {} is loaded twice, and there is room for it only once.", name);
  }
  return tensor;
}

std::vector<float> WeightLoader::vector(const std::string& name, uint32_t size, RowOrder order) {
  const auto [file, tensor] = take(name, {size});
  if (tensor->type != kF32Number) {
    throw Error("{} has an unsupported tensor type: {} is {}, and a vector must be F32.",
                file->path(), name, tensor_type_name(tensor->type));
  }
  std::vector<float> stored(size);
  file->read(*tensor, 0, std::as_writable_bytes(std::span(stored)));
  std::vector<float> values(size);
  for (size_t index = 0; index < size; ++index) {
    values[order.place_of(index)] = stored[index];
  }
  return values;
}

Matrix WeightLoader::matrix(const std::string& name, uint32_t columns, uint32_t rows,
                            RowOrder order) {
  const StoredTensor& tensor = take(name + ".weight", {columns, rows});
  const TensorType& type = type_of(tensor);
  std::byte* tiles = memory_.data() + used_bytes_;
  used_bytes_ += packed_bytes(type, *tensor.info);
  to_pack_.push_back({.tensor = tensor, .type = &type, .order = order, .tiles = tiles});
  return {.type = &type,
          .kernel = kernels_.matrix[&type - tensor_types().data()],
          .tiles = tiles,
          .tile_bytes = type.tile_bytes(columns),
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

Pages WeightLoader::finish(const LoadProgress& progress) {
  for (const auto& [name, tensor] : parts_.tensors()) {
    if (!taken_.contains(name)) {
      throw Error("{} is an unsupported variant of its architecture: it has the tensor {}.",
                  tensor.file->path(), name);
    }
  }
  pack_matrices(to_pack_, progress);
  return std::move(memory_);
}

}  // namespace egang
