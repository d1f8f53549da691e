#include "engine/model/loading/weight_loader.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <numeric>
#include <utility>

#include "engine/model/limits.hpp"
#include "engine/model/rounding.hpp"
#include "shared/utilities/error.hpp"

namespace egang {
namespace {

constexpr size_t kMatrixAlignment = 64;
// For the norms, the tokenizer, the waves' workspace and the first positions of the cache.
constexpr uint64_t kHeadroomBytes = uint64_t{32} << 20;

uint64_t product_of(std::span<const uint64_t> sizes) {
  return std::accumulate(sizes.begin(), sizes.end(), uint64_t{1}, std::multiplies());
}

uint64_t row_count(const TensorShape& shape) {
  return product_of(std::span(shape).subspan(1));
}

TensorShape trimmed(TensorShape shape) {
  while (shape.size() > 1 && shape.back() == 1) {
    shape.pop_back();
  }
  return shape;
}

size_t packed_bytes(const TensorType& type, size_t columns, size_t rows) {
  return round_up(divide_up(rows, kLanes) * type.tile_bytes(round_up(columns, kBlockColumns)),
                  kMatrixAlignment);
}

}  // namespace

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

WeightLoader::WeightLoader(const GgufParts& parts, const Kernels& kernels, uint64_t memory,
                           const std::vector<std::string>& skipped, bool is_tower)
    : parts_(parts), kernels_(kernels), available_(memory), is_tower_(is_tower) {
  size_t needed = 0;
  for (const auto& entry : parts.tensors()) {
    const auto begins = [&](const std::string& prefix) { return entry.first.starts_with(prefix); };
    if (std::ranges::any_of(skipped, begins)) {
      ignore(entry.first);
      continue;
    }
    const TensorShape& shape = entry.second.info->shape;
    const size_t bytes = packed_bytes(type_of(entry.second), shape[0], row_count(shape));
    // A vector may be loaded as a matrix of one row, and a tensor in several parts.
    room_ += (is_tower ? 4 : 1) * bytes +
             packed_bytes(type_of(entry.second), shape[0], shape.size() > 1 ? kLanes : 0) +
             kMatrixAlignment * 4;
    needed += shape.size() > 1 ? bytes : 0;
  }
  require_memory(needed);
  memory_ = Mapping(room_ + kPrefetchBytes, Mapping::Size::kHuge);
}

void WeightLoader::require_memory(uint64_t bytes) const {
  if (bytes + kHeadroomBytes > available_) {
    throw DoesNotFit(
        "{} does not fit in memory: it needs {} MiB, and {} MiB are available. Use a smaller model "
        "or quantization, end other programs, or raise the cgroup's memory limit.",
        path(), divide_up(bytes + kHeadroomBytes, 1 << 20), available_ >> 20);
  }
}

uint32_t WeightLoader::rows_of(const std::string& name) const {
  const uint64_t rows = row_count(parts_.tensor(name).info->shape);
  if (rows == 0 || rows > kMaxWidth) {
    throw Error("{} is unsupported: tensor {} has {} rows, and must have from 1 to {}.", path(),
                name, rows, kMaxWidth);
  }
  return rows;
}

const StoredTensor& WeightLoader::take(const std::string& name, const TensorShape& shape) {
  const StoredTensor& tensor = parts_.tensor(name);
  if (trimmed(tensor.info->shape) != trimmed(shape)) {
    throw Error("{} is malformed: tensor {} has the shape {}, and the metadata asks for {}.",
                tensor.file->path(), name, fmt::join(tensor.info->shape, " x "),
                fmt::join(trimmed(shape), " x "));
  }
  taken_.insert(name);
  return tensor;
}

std::vector<float> WeightLoader::vector(const std::string& name, const TensorShape& shape,
                                        Selection part) {
  const auto [file, tensor] = take(name, shape);
  if (tensor->type != kF32) {
    throw Error("{} has an unsupported tensor type: {} is {}, and a vector must be F32.",
                file->path(), name, tensor_type_name(tensor->type));
  }
  // A header alone is checked with ones, which any vector may hold.
  std::vector<float> stored(product_of(shape), 1.0F);
  if (!file->is_only_header()) {
    file->read(*tensor, 0, std::as_writable_bytes(std::span(stored)));
  }
  const size_t count = part.rows > 0 ? part.rows : stored.size();
  std::vector<float> values(part.padding.place_of(count));
  for (size_t index = 0; index < count; ++index) {
    values[part.place_of(index)] = stored[part.source_of(index)];
  }
  bytes_per_token_ += part.share * static_cast<double>(values.size() * sizeof(float));
  vector_bytes_ += values.size() * sizeof(float);
  return values;
}

Matrix WeightLoader::matrix(const std::string& name, const TensorShape& shape, Selection part,
                            const std::string& suffix) {
  const StoredTensor& tensor = take(name + suffix, shape);
  // A table that is only looked up has no share in a token's products.
  const TensorType& type =
      is_tower_ && part.share > 0 ? packed_as_words(type_of(tensor)) : type_of(tensor);
  const uint32_t stored_columns = product_of(std::span(shape).first(part.column_dimensions));
  const uint32_t columns = round_up(stored_columns, kBlockColumns);
  part.rows = part.rows > 0 ? part.rows : product_of(shape) / stored_columns;
  const uint32_t rows = part.padding.place_of(part.rows);
  std::byte* tiles = memory_.data() + used_bytes_;
  used_bytes_ += packed_bytes(type, columns, rows);
  if (used_bytes_ > room_) {
    throw Error("tensor {} is loaded twice, and there is room for it only once.", name);
  }
  to_pack_.push_back(
      {.tensor = tensor,
       .type = &type,
       .part = part,
       .tiles = tiles,
       .columns = columns,
       .row_bytes = size_t{stored_columns} * type.stored_bytes / type.block_columns});
  weights_per_token_ += part.share * part.rows * columns;
  bytes_per_token_ += part.share * part.rows * static_cast<double>(type.row_bytes(columns));
  widest_input_ = std::max(widest_input_, columns);
  return {
      .type = &type,
      .kernel = type.reads.words ? kernels_.words : kernels_.matrix[&type - tensor_types().data()],
      .tiles = tiles,
      .tile_bytes = type.tile_bytes(columns),
      .rows = rows,
      .columns = columns,
      .bias = {}};
}

Matrix WeightLoader::linear(const std::string& name, const TensorShape& shape, Selection part,
                            bool needs_bias) {
  Matrix result = matrix(name, shape, part);
  if (needs_bias || has(name + ".bias")) {
    result.bias =
        vector(name + ".bias", {shape.begin() + part.column_dimensions, shape.end()}, part);
    result.bias.resize(round_up(result.rows, kLanes));
  }
  return result;
}

Clamp WeightLoader::clamp(const std::string& name, const char* place) {
  const std::string stem = fmt::format("{}.{}_", name, place);
  if (!has(stem + "min") && !has(stem + "max")) {
    return {};
  }
  return {vector(stem + "min", {1}).front(), vector(stem + "max", {1}).front()};
}

void WeightLoader::adapt_to_encoder(Matrix& matrix) const {
  matrix.reads_bounded = matrix.type->number == kQ8_0;
  if (matrix.reads_bounded && kernels_.bounded_q8_0.multiply != nullptr) {
    matrix.kernel = kernels_.bounded_q8_0;
  }
}

void WeightLoader::refuse_untaken() const {
  for (const auto& [name, tensor] : parts_.tensors()) {
    if (!taken_.contains(name)) {
      throw Error("{} is an unsupported variant of its architecture: it has the tensor {}.",
                  tensor.file->path(), name);
    }
  }
}

Mapping WeightLoader::finish(uint64_t state_bytes, const Progress& progress) {
  require_memory(used_bytes_ + state_bytes);
  pack_matrices(to_pack_, progress);
  return std::move(memory_);
}

}  // namespace egang
