#include "tests/support/gguf_writer.hpp"

#include <fstream>
#include <utility>

#include "shared/error.hpp"

namespace egang::test {
namespace {

constexpr uint32_t kU32 = 4;
constexpr uint32_t kI32 = 5;
constexpr uint32_t kFloat = 6;
constexpr uint32_t kBool = 7;
constexpr uint32_t kString = 8;
constexpr uint32_t kArray = 9;
constexpr size_t kAlignment = 32;

template <typename Number>
std::string encode(Number value) {
  return {reinterpret_cast<const char*>(&value), sizeof(value)};
}

std::string encode(const std::string& text) {
  return encode<uint64_t>(text.size()) + text;
}

template <typename Element>
std::string encode_array(uint32_t type, const std::vector<Element>& values) {
  std::string bytes = encode(kArray) + encode(type) + encode<uint64_t>(values.size());
  for (const Element& value : values) {
    bytes += encode(value);
  }
  return bytes;
}

void align(std::string& bytes) {
  bytes.resize((bytes.size() + kAlignment - 1) / kAlignment * kAlignment);
}

}  // namespace

void GgufWriter::set_string(const std::string& key, const std::string& value) {
  metadata_[key] = encode(kString) + encode(value);
}

void GgufWriter::set_integer(const std::string& key, uint32_t value) {
  metadata_[key] = encode(kU32) + encode(value);
}

void GgufWriter::set_float(const std::string& key, float value) {
  metadata_[key] = encode(kFloat) + encode(value);
}

void GgufWriter::set_bool(const std::string& key, bool value) {
  metadata_[key] = encode(kBool) + encode(value);
}

void GgufWriter::set_strings(const std::string& key, const std::vector<std::string>& values) {
  metadata_[key] = encode_array(kString, values);
}

void GgufWriter::set_integers(const std::string& key, const std::vector<int32_t>& values) {
  metadata_[key] = encode_array(kI32, values);
}

void GgufWriter::set_floats(const std::string& key, const std::vector<float>& values) {
  metadata_[key] = encode_array(kFloat, values);
}

void GgufWriter::set_tensor(const std::string& name, Tensor tensor) {
  tensors_[name] = std::move(tensor);
}

void GgufWriter::erase(const std::string& name) {
  metadata_.erase(name);
  tensors_.erase(name);
}

std::string GgufWriter::bytes() const {
  std::string header = "GGUF" + encode<uint32_t>(3);
  header += encode<uint64_t>(tensors_.size()) + encode<uint64_t>(metadata_.size());
  for (const auto& [key, value] : metadata_) {
    header += encode(key) + value;
  }
  std::string data;
  for (const auto& [name, tensor] : tensors_) {
    align(data);
    header += encode(name) + encode(static_cast<uint32_t>(tensor.shape.size()));
    for (const uint64_t length : tensor.shape) {
      header += encode(length);
    }
    header += encode(tensor.type) + encode<uint64_t>(data.size());
    data += tensor.data;
  }
  if (!tensors_.empty()) {
    align(header);
  }
  return header + data;
}

void GgufWriter::write(const std::string& path) const {
  write_file(path, bytes());
}

void write_file(const std::string& path, const std::string& bytes) {
  std::ofstream file(path, std::ios::binary);
  file << bytes;
  if (!file.flush()) {
    throw Error("cannot write {}.", path);
  }
}

}  // namespace egang::test
