#include "engine/formats/gguf_writer.hpp"

#include <unistd.h>

#include <cerrno>
#include <cstdio>
#include <fstream>
#include <sstream>
#include <utility>

#include "engine/formats/gguf.hpp"
#include "shared/utilities/error.hpp"

namespace egang {
namespace {

constexpr uint32_t kU8 = 0;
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

std::string padding_after(uint64_t bytes) {
  std::string padding((kAlignment - bytes % kAlignment) % kAlignment, '\0');
  return padding;
}

}  // namespace

GgufWriter::GgufWriter(const GgufFile& file) : metadata_(file.encoded_metadata()) {
  for (const TensorInfo& info : file.tensors()) {
    const auto copy = [&file, &info](const Emit& emit) {
      constexpr uint64_t kPartBytes = uint64_t{1} << 21;
      std::string part;
      for (uint64_t offset = 0; offset < info.bytes; offset += part.size()) {
        part.resize(std::min(kPartBytes, info.bytes - offset));
        file.read(info, offset, std::as_writable_bytes(std::span(part)));
        emit(part);
      }
    };
    tensors_[info.name] = {info.type, info.shape, "", copy, info.bytes};
  }
}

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

void GgufWriter::set_bytes(const std::string& key, const std::string& bytes) {
  metadata_[key] = encode(kArray) + encode(kU8) + encode(bytes);
}

void GgufWriter::set_flags(const std::string& key, const std::vector<bool>& values) {
  metadata_[key] = encode_array(kBool, values);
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
  std::ostringstream out;
  write_to(out, {});
  return out.str();
}

void GgufWriter::write(const std::string& path, const Progress& progress) const {
  const std::string draft = fmt::format("{}.{}.part", path, getpid());
  std::ofstream file(draft, std::ios::binary);
  try {
    write_to(file, progress);
    file.close();
    if (!file || std::rename(draft.c_str(), path.c_str()) != 0) {
      throw WriteError("cannot write {}: {}.", path, errno_text(errno));
    }
  } catch (...) {
    std::remove(draft.c_str());
    throw;
  }
}

std::string GgufWriter::header_bytes() const {
  std::string header = "GGUF" + encode<uint32_t>(3);
  header += encode<uint64_t>(tensors_.size()) + encode<uint64_t>(metadata_.size());
  for (const auto& [key, value] : metadata_) {
    header += encode(key) + value;
  }
  uint64_t offset = 0;
  for (const auto& [name, tensor] : tensors_) {
    offset += padding_after(offset).size();
    header += encode(name) + encode(static_cast<uint32_t>(tensor.shape.size()));
    for (const uint64_t length : tensor.shape) {
      header += encode(length);
    }
    header += encode(tensor.type) + encode(offset);
    offset += tensor.bytes();
  }
  return header.append(padding_after(header.size()));
}

GgufFile GgufWriter::header(std::string name) const {
  const std::string start = header_bytes();
  uint64_t size = start.size();
  for (const auto& entry : tensors_) {
    size += entry.second.bytes() + padding_after(entry.second.bytes()).size();
  }
  // The reader reads ahead, and makes no use of what follows the header.
  return {std::move(name), size, [&](uint64_t offset, std::span<std::byte> out) {
            start.copy(reinterpret_cast<char*>(out.data()), out.size(), offset);
          }};
}

void GgufWriter::write_to(std::ostream& out, const Progress& progress) const {
  uint64_t total = 0;
  for (const auto& entry : tensors_) {
    total += entry.second.bytes();
  }
  out << header_bytes();
  uint64_t done = 0;
  const auto emit = [&](std::string_view bytes) {
    out << bytes;
    done += bytes.size();
    if (progress) {
      progress(done, total);
    }
  };
  for (const auto& [name, tensor] : tensors_) {
    if (tensor.make && out) {
      tensor.make(emit);
    }
    emit(tensor.data);
    out << padding_after(tensor.bytes());
  }
}

}  // namespace egang
