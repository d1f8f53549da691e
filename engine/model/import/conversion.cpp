#include "engine/model/import/conversion.hpp"

#include <algorithm>
#include <bit>
#include <cmath>
#include <cstring>
#include <utility>

#include "engine/formats/gguf_types.hpp"
#include "engine/kernels/half.hpp"
#include "shared/utilities/error.hpp"

namespace egang {
namespace {

constexpr uint64_t kValuesPerRead = uint64_t{1} << 20;
constexpr uint64_t kMxfp4Columns = 32;
constexpr uint64_t kMxfp4CodeBytes = 16;
constexpr std::string_view kBlocksSuffix = "_blocks";

}  // namespace

Conversion::Conversion(const SafeTensors& sources, const std::string& name, TensorPlace place)
    : source_(&sources.at(name)), place_(std::move(place)) {
  if (name.ends_with(kBlocksSuffix)) {
    read_block_shape(sources, name);
  } else {
    read_float_shape(name);
  }
  const Treatment& treatment = place_.treatment;
  rows_ = source_rows_ / treatment.row_divisor;
  rows_ -= std::min<uint64_t>(rows_, treatment.dropped_rows);
  const auto fits = [&](const IndexMap& map, uint64_t count, uint64_t among) {
    return !map || std::ranges::all_of(sources_of(map, count, among),
                                       [&](uint64_t index) { return index < among; });
  };
  if (rows_ == 0 || source_rows_ % treatment.row_divisor != 0 ||
      !fits(treatment.rows, rows_, source_rows_) || !fits(treatment.columns, columns_, columns_)) {
    throw Error("{} does not fit config.json: {} has {} rows of {}.", source_->file.string(), name,
                source_rows_, columns_);
  }
}

void Conversion::read_float_shape(const std::string& name) {
  source_->require_floats(name);
  Treatment& treatment = place_.treatment;
  std::vector<uint64_t> shape = source_->shape;
  // A convolution that keeps its channels apart has one input for each.
  if (treatment.as_floats && shape.size() == 3 && shape[1] == 1) {
    shape.erase(shape.begin() + 1);
  }
  if (shape.size() == 3 || (shape.size() == 2 && treatment.stacked_vectors)) {
    stacked_ = shape.front();
    shape.erase(shape.begin());
  }
  is_vector_ = shape.size() == 1;
  treatment.transposed = treatment.transposed && !is_vector_;
  source_rows_ = shape[treatment.transposed ? 1 : 0];
  columns_ = is_vector_ ? 1 : shape[treatment.transposed ? 0 : 1];
  type_ = is_vector_ || treatment.as_floats ? kF32 : source_->type == "BF16" ? kBf16 : kF16;
}

void Conversion::read_block_shape(const SafeTensors& sources, const std::string& name) {
  const std::string scales_name = name.substr(0, name.size() - kBlocksSuffix.size()) + "_scales";
  const auto scales = sources.find(scales_name);
  if (scales == sources.end()) {
    throw Error("the model cannot be imported: it has {}, and no {}.", name, scales_name);
  }
  scales_ = &scales->second;
  source_->require_bytes(name);
  scales_->require_bytes(scales_name);
  std::vector<uint64_t> shape = scales_->shape;
  shape.push_back(kMxfp4CodeBytes);
  if (shape.size() != 4 || source_->shape != shape) {
    throw Error("{} is corrupt: {} does not have {} bytes for each of its scales.",
                source_->file.string(), name, kMxfp4CodeBytes);
  }
  type_ = kMxfp4;
  stacked_ = shape[0];
  source_rows_ = shape[1];
  columns_ = shape[2] * kMxfp4Columns;
}

std::vector<uint64_t> Conversion::sources_of(const IndexMap& map, uint64_t count,
                                             uint64_t among) const {
  std::vector<uint64_t> indices(count);
  for (uint64_t index = 0; index < count; ++index) {
    indices[index] = map ? map(index, among) : index;
  }
  return indices;
}

uint64_t Conversion::row_bytes() const {
  return type_ == kMxfp4 ? columns_ / kMxfp4Columns * (1 + kMxfp4CodeBytes)
                         : columns_ * (type_ == kF32 ? sizeof(float) : sizeof(uint16_t));
}

GgufWriter::Tensor Conversion::describe() const {
  std::vector<uint64_t> shape = is_vector_ ? std::vector{rows_} : std::vector{columns_, rows_};
  if (stacked_ > 0) {
    shape.push_back(stacked_);
  }
  return {.type = type_,
          .shape = shape,
          .data = {},
          .made_bytes = std::max<uint64_t>(stacked_, 1) * rows_ * row_bytes()};
}

void Conversion::convert(const GgufWriter::Emit& emit) const {
  for (uint64_t layer = 0; layer < std::max<uint64_t>(stacked_, 1); ++layer) {
    if (type_ == kMxfp4) {
      convert_blocks(layer, emit);
    } else {
      convert_floats(layer, emit);
    }
  }
}

void Conversion::convert_floats(uint64_t layer, const GgufWriter::Emit& emit) const {
  const Treatment& treatment = place_.treatment;
  const bool in_order = !treatment.transposed && !treatment.rows;
  const uint64_t step = in_order ? std::max<uint64_t>(kValuesPerRead / columns_, 1) : rows_;
  const uint64_t width = row_bytes() / columns_;
  const std::vector<uint64_t> columns = sources_of(treatment.columns, columns_, columns_);
  for (uint64_t first = 0; first < rows_; first += step) {
    const uint64_t count = std::min(step, rows_ - first);
    const std::vector<float> values = source_->read_floats(
        (layer * source_rows_ + first) * columns_, (in_order ? count : source_rows_) * columns_);
    std::string stored(count * row_bytes(), '\0');
    char* out = stored.data();
    for (const uint64_t row : sources_of(treatment.rows, count, source_rows_)) {
      for (const uint64_t column : columns) {
        const float value =
            values[treatment.transposed ? column * source_rows_ + row : row * columns_ + column];
        store(treatment.change != nullptr ? treatment.change(value) : value, out);
        out += width;
      }
    }
    emit(stored);
  }
}

// A byte of the source holds neighbours. In GGUF it holds two weights that are half a block apart.
void Conversion::convert_blocks(uint64_t layer, const GgufWriter::Emit& emit) const {
  const uint64_t per_row = columns_ / kMxfp4Columns;
  const uint64_t blocks = source_rows_ * per_row;
  const std::string scales = scales_->read(layer * blocks, blocks);
  const std::string codes =
      source_->read(layer * blocks * kMxfp4CodeBytes, blocks * kMxfp4CodeBytes);
  std::string stored;
  for (const uint64_t row : sources_of(place_.treatment.rows, rows_, source_rows_)) {
    for (uint64_t block = row * per_row; block < (row + 1) * per_row; ++block) {
      const auto code = [&](uint64_t column) {
        return static_cast<uint8_t>(codes[block * kMxfp4CodeBytes + column / 2]) >>
                   (column % 2 * 4) &
               15;
      };
      stored += scales[block];
      for (uint64_t column = 0; column < kMxfp4CodeBytes; ++column) {
        stored += static_cast<char>(code(column) | code(column + kMxfp4CodeBytes) << 4);
      }
    }
  }
  emit(stored);
}

void Conversion::store(float value, char* out) const {
  constexpr float kLargestHalf = 65504;
  if (type_ == kF32) {
    std::memcpy(out, &value, sizeof value);
    return;
  }
  if (type_ == kF16 && std::abs(value) > kLargestHalf) {
    throw Error("the model cannot be imported: {} holds {}, which is too large for F16.",
                place_.name, value);
  }
  const uint16_t bits = type_ == kF16 ? float_to_half(value) : std::bit_cast<uint32_t>(value) >> 16;
  std::memcpy(out, &bits, sizeof bits);
}

}  // namespace egang
