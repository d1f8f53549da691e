#include "engine/formats/gguf.hpp"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <bit>
#include <cerrno>
#include <cstring>
#include <set>
#include <utility>

#include "engine/formats/ollama_dialect.hpp"
#include "shared/utilities/ascii.hpp"
#include "shared/utilities/error.hpp"

namespace egang {
namespace {

static_assert(std::endian::native == std::endian::little);

constexpr uint32_t kMaxDimensions = 4;
constexpr uint64_t kMaxElements = uint64_t{1} << 48;
// Far above any real vocabulary or template. They bound what a corrupt count makes us allocate.
constexpr uint64_t kMaxCount = uint64_t{1} << 24;
constexpr uint64_t kMaxStringBytes = uint64_t{1} << 28;

enum class ValueType : uint8_t {
  kU8,
  kI8,
  kU16,
  kI16,
  kU32,
  kI32,
  kF32,
  kBool,
  kString,
  kArray,
  kU64,
  kI64,
  kF64,
};

// 91028288 becomes "91,028,288".
std::string grouped(uint64_t number) {
  std::string text = std::to_string(number);
  for (size_t end = text.size(); end > 3; end -= 3) {
    text.insert(end - 3, ",");
  }
  return text;
}

// A name from a corrupt file can be anything, and must not garble the terminal.
std::string printable(std::string_view name) {
  std::string text(name.substr(0, 80));
  std::ranges::replace_if(text, [](char byte) { return byte < ' ' || byte > '~'; }, '?');
  return text;
}

void read_exactly(const std::string& path, int fd, uint64_t offset, std::span<std::byte> out) {
  while (!out.empty()) {
    const ssize_t count = pread(fd, out.data(), out.size(), static_cast<off_t>(offset));
    if (count < 0 && errno == EINTR) {
      continue;
    }
    if (count < 0) {
      throw Error("cannot read {}: {}.", path, errno_text(errno));
    }
    if (count == 0) {
      throw Error("{} was cut short while it was being read: it now ends before byte {}.", path,
                  grouped(offset));
    }
    offset += count;
    out = out.subspan(count);
  }
}

// Walks the header, and knows which part it is in for the sake of its messages.
class Reader {
 public:
  Reader(std::string path, const GgufFile::Source& source, uint64_t size)
      : path_(std::move(path)), source_(source), size_(size) {}

  uint64_t position() const { return position_; }
  void enter(std::string part) { part_ = std::move(part); }

  [[noreturn]] void corrupt(const std::string& problem) const {
    throw Error("{} is corrupt: {} {}. Download it again.", path_, part_, problem);
  }

  void need_up_to(uint64_t end) const {
    if (end > size_) {
      throw Error("{} is cut short: {} needs {} bytes and the file has {}. Download it again.",
                  path_, part_, grouped(end), grouped(size_));
    }
  }

  void bytes(std::span<std::byte> out) {
    need_up_to(position_ + out.size());
    while (!out.empty()) {
      if (unread_.empty()) {
        const auto fill = std::span(buffer_).first(std::min(buffer_.size(), size_ - position_));
        source_(position_, fill);
        unread_ = fill;
      }
      const size_t count = std::min(out.size(), unread_.size());
      std::memcpy(out.data(), unread_.data(), count);
      out = out.subspan(count);
      unread_ = unread_.subspan(count);
      position_ += count;
    }
  }

  template <typename Number>
  Number number() {
    Number value{};
    bytes(std::as_writable_bytes(std::span(&value, 1)));
    return value;
  }

  // A count of things that each take a byte or more of the file.
  uint64_t count(uint64_t limit) {
    const auto value = number<uint64_t>();
    if (value > limit) {
      corrupt(fmt::format("has a length of {}", grouped(value)));
    }
    need_up_to(position_ + value);
    return value;
  }

  std::string string() {
    std::string text(count(kMaxStringBytes), '\0');
    bytes(std::as_writable_bytes(std::span(text)));
    return text;
  }

 private:
  std::string path_;
  const GgufFile::Source& source_;
  uint64_t size_;
  uint64_t position_ = 0;
  std::string part_ = "the header";
  std::vector<std::byte> buffer_ = std::vector<std::byte>(size_t{1} << 16);
  std::span<const std::byte> unread_;
};

ValueType read_value_type(Reader& reader) {
  const auto type = reader.number<uint32_t>();
  if (type > static_cast<uint32_t>(ValueType::kF64)) {
    reader.corrupt(fmt::format("has the unknown value type {}", type));
  }
  return static_cast<ValueType>(type);
}

int64_t read_integer(Reader& reader, ValueType type) {
  switch (type) {
    case ValueType::kU8:
    case ValueType::kBool:
      return reader.number<uint8_t>();
    case ValueType::kI8:
      return reader.number<int8_t>();
    case ValueType::kU16:
      return reader.number<uint16_t>();
    case ValueType::kI16:
      return reader.number<int16_t>();
    case ValueType::kU32:
      return reader.number<uint32_t>();
    case ValueType::kI32:
      return reader.number<int32_t>();
    default:
      return reader.number<int64_t>();
  }
}

double read_float(Reader& reader, ValueType type) {
  return type == ValueType::kF32 ? reader.number<float>() : reader.number<double>();
}

template <typename Read>
auto read_elements(uint64_t count, Read read) {
  std::vector<decltype(read())> elements;
  for (uint64_t index = 0; index < count; ++index) {
    // NOLINTNEXTLINE(performance-inefficient-vector-operation): a corrupt count reserves nothing
    elements.push_back(read());
  }
  return elements;
}

GgufFile::Value read_array(Reader& reader) {
  // A depth-first walk of nested arrays only needs to know how many are still to come.
  uint64_t pending = 1;
  bool nested = false;
  GgufFile::Value value;
  for (; pending > 0; --pending) {
    const ValueType type = read_value_type(reader);
    const uint64_t count = reader.count(kMaxCount);
    if (type == ValueType::kArray) {
      nested = true;
      pending += count;
    } else if (type == ValueType::kString) {
      value = read_elements(count, [&] { return reader.string(); });
    } else if (type == ValueType::kF32 || type == ValueType::kF64) {
      value = read_elements(count, [&] { return read_float(reader, type); });
    } else {
      value = read_elements(count, [&] { return read_integer(reader, type); });
    }
  }
  if (nested) {
    return std::monostate{};
  }
  return value;
}

GgufFile::Value read_value(Reader& reader) {
  const ValueType type = read_value_type(reader);
  switch (type) {
    case ValueType::kArray:
      return read_array(reader);
    case ValueType::kString:
      return reader.string();
    case ValueType::kBool:
      return reader.number<uint8_t>() != 0;
    case ValueType::kF32:
    case ValueType::kF64:
      return read_float(reader, type);
    default:
      return read_integer(reader, type);
  }
}

// What a download can leave in a model's place.
std::string other_kind_of(std::string start) {
  const std::string magic = printable(start.substr(0, 4));
  start = to_lower(start);
  if (start.find("version https://git-lfs") != std::string::npos) {
    return "it is a Git LFS pointer. Run `git lfs pull` in its repository";
  }
  if (start.find("<!doctype html") != std::string::npos ||
      start.find("<html") != std::string::npos) {
    return "it is an HTML page. Give the page's address as the model, or download the file itself";
  }
  return fmt::format("it starts with \"{}\". Give a model in GGUF format", magic);
}

void check_signature(Reader& reader, const std::string& path, uint64_t size) {
  constexpr std::string_view kMagic = "GGUF";
  if (size == 0) {
    throw Error("{} is cut short: the file is empty. Download it again.", path);
  }
  std::string magic(std::min<uint64_t>(size, kMagic.size()), '\0');
  reader.bytes(std::as_writable_bytes(std::span(magic)));
  if (!kMagic.starts_with(magic)) {
    std::string more(std::min<uint64_t>(size - magic.size(), 256), '\0');
    reader.bytes(std::as_writable_bytes(std::span(more)));
    throw Error("{} is not a GGUF file: {}.", path, other_kind_of(magic + more));
  }
  const auto version = reader.number<uint32_t>();
  if (version != 0 && version % 0x1000000 == 0) {
    throw Error("{} is a big-endian GGUF file. Use a little-endian one.", path);
  }
  if (version != 2 && version != 3) {
    throw Error("{} has GGUF version {}. Supported versions: 2, 3.", path, version);
  }
}

// The offset is still relative to the start of the tensor data.
TensorInfo read_tensor_info(Reader& reader, uint64_t alignment) {
  TensorInfo tensor;
  reader.enter("the tensor table");
  tensor.name = reader.string();
  reader.enter("the entry of tensor " + printable(tensor.name));
  if (tensor.name != printable(tensor.name)) {
    reader.corrupt("has a name that is too long or not ASCII");
  }
  const auto dimensions = reader.number<uint32_t>();
  if (dimensions == 0 || dimensions > kMaxDimensions) {
    reader.corrupt(fmt::format("has {} dimensions", dimensions));
  }
  uint64_t elements = 1;
  for (uint32_t dimension = 0; dimension < dimensions; ++dimension) {
    const auto length = reader.number<uint64_t>();
    if (length == 0 || length > kMaxElements / elements) {
      reader.corrupt(fmt::format("has a dimension of {}", grouped(length)));
    }
    elements *= length;
    tensor.shape.push_back(length);
  }
  tensor.type = reader.number<uint32_t>();
  tensor.offset = reader.number<uint64_t>();
  if (tensor.offset % alignment != 0 || tensor.offset > kMaxElements) {
    reader.corrupt(fmt::format("has the offset {}", grouped(tensor.offset)));
  }
  if (const TypeLayout* layout = find_layout(tensor.type)) {
    if (tensor.shape[0] % layout->block_elements != 0) {
      reader.corrupt(fmt::format("has rows of {}, and {} comes in blocks of {}", tensor.shape[0],
                                 layout->name, layout->block_elements));
    }
    tensor.bytes = elements / layout->block_elements * layout->block_bytes;
  }
  return tensor;
}

}  // namespace

// O_NONBLOCK keeps a FIFO from hanging the open.
GgufFile::GgufFile(std::string path)
    : path_(std::move(path)), fd_(open(path_.c_str(), O_RDONLY | O_CLOEXEC | O_NONBLOCK)) {
  struct stat status{};
  if (fd_.get() < 0 || fstat(fd_.get(), &status) != 0) {
    throw Error("cannot open the model {}: {}.", path_, errno_text(errno));
  }
  if (!S_ISREG(status.st_mode)) {
    throw Error("{} is not a GGUF file: it is {}.", path_,
                S_ISDIR(status.st_mode) ? "a folder" : "a pipe or a device");
  }
  read_header(status.st_size, [this](uint64_t offset, std::span<std::byte> out) {
    read_exactly(path_, fd_.get(), offset, out);
  });
}

GgufFile::GgufFile(std::string name, uint64_t size, const Source& source) : path_(std::move(name)) {
  read_header(size, source);
}

void GgufFile::read_header(uint64_t size, const Source& source) {
  Reader reader(path_, source, size);
  check_signature(reader, path_, size);
  const uint64_t tensor_count = reader.count(kMaxCount);
  const uint64_t key_count = reader.count(kMaxCount);

  for (uint64_t index = 0; index < key_count; ++index) {
    reader.enter("the metadata");
    std::string key = reader.string();
    reader.enter("the key " + printable(key));
    const uint64_t start = reader.position();
    if (!metadata_.emplace(key, read_value(reader)).second) {
      reader.corrupt("appears twice");
    }
    value_places_.push_back({std::move(key), start, reader.position() - start});
  }

  const auto alignment = static_cast<uint64_t>(find_integer("general.alignment").value_or(32));
  if (!std::has_single_bit(alignment) || alignment > kMaxCount) {
    reader.enter("the key general.alignment");
    reader.corrupt(fmt::format("is {}", alignment));
  }
  for (uint64_t index = 0; index < tensor_count; ++index) {
    tensors_.push_back(read_tensor_info(reader, alignment));
  }

  const uint64_t data_start = (reader.position() + alignment - 1) / alignment * alignment;
  std::vector<const TensorInfo*> in_file_order;
  for (TensorInfo& tensor : tensors_) {
    tensor.offset += data_start;
    in_file_order.push_back(&tensor);
  }
  std::ranges::sort(in_file_order, {}, &TensorInfo::offset);
  uint64_t end = data_start;
  for (const TensorInfo* tensor : in_file_order) {
    reader.enter("tensor " + tensor->name);
    if (tensor->offset < end) {
      reader.corrupt("overlaps another");
    }
    end = tensor->offset + tensor->bytes;
    reader.need_up_to(end);
  }
  advice_ = translate_ollama_dialect(metadata_, tensors_);
  refuse_repeated_tensors();
}

void GgufFile::refuse_repeated_tensors() const {
  std::set<std::string_view> names;
  for (const TensorInfo& tensor : tensors_) {
    if (!names.insert(tensor.name).second) {
      throw Error("{} is corrupt: the entry of tensor {} appears twice. Download it again.", path_,
                  tensor.name);
    }
  }
}

template <typename Stored, typename View>
std::optional<View> GgufFile::find(std::string_view key, std::string_view expected) const {
  const auto entry = metadata_.find(key);
  if (entry == metadata_.end()) {
    return std::nullopt;
  }
  const auto* value = std::get_if<Stored>(&entry->second);
  if (value == nullptr) {
    throw Error("{} is malformed: the key {} should be {}.", path_, key, expected);
  }
  return View(*value);
}

template <typename View>
View GgufFile::require(std::optional<View> value, std::string_view key) const {
  if (!value) {
    throw Error("{} is incomplete: it has no key {}.", path_, key);
  }
  return *value;
}

const GgufFile::Value* GgufFile::find_value(std::string_view key) const {
  const auto entry = metadata_.find(key);
  return entry != metadata_.end() ? &entry->second : nullptr;
}

std::optional<std::string_view> GgufFile::find_string(std::string_view key) const {
  return find<std::string, std::string_view>(key, "a string");
}

std::optional<int64_t> GgufFile::find_integer(std::string_view key) const {
  return find<int64_t, int64_t>(key, "an integer");
}

std::optional<double> GgufFile::find_float(std::string_view key) const {
  return find<double, double>(key, "a float");
}

std::optional<bool> GgufFile::find_bool(std::string_view key) const {
  return find<bool, bool>(key, "a boolean");
}

std::optional<std::span<const std::string>> GgufFile::find_strings(std::string_view key) const {
  return find<std::vector<std::string>, std::span<const std::string>>(key, "an array of strings");
}

std::optional<std::span<const int64_t>> GgufFile::find_integers(std::string_view key) const {
  return find<std::vector<int64_t>, std::span<const int64_t>>(key, "an array of integers");
}

std::optional<std::span<const double>> GgufFile::find_floats(std::string_view key) const {
  return find<std::vector<double>, std::span<const double>>(key, "an array of floats");
}

std::string_view GgufFile::get_string(std::string_view key) const {
  return require(find_string(key), key);
}

int64_t GgufFile::get_integer(std::string_view key) const {
  return require(find_integer(key), key);
}

double GgufFile::get_float(std::string_view key) const {
  return require(find_float(key), key);
}

std::span<const std::string> GgufFile::get_strings(std::string_view key) const {
  return require(find_strings(key), key);
}

std::span<const int64_t> GgufFile::get_integers(std::string_view key) const {
  return require(find_integers(key), key);
}

std::map<std::string, std::string> GgufFile::encoded_metadata() const {
  std::map<std::string, std::string> values;
  for (const auto& [key, offset, bytes] : value_places_) {
    values[key].resize(bytes);
    read_exactly(path_, fd_.get(), offset, std::as_writable_bytes(std::span(values[key])));
  }
  return values;
}

std::string GgufFile::stamp() const {
  struct stat status{};
  if (::fstat(fd_.get(), &status) != 0) {
    throw Error("cannot read {}: {}", path_, errno_text(errno));
  }
  return fmt::format("{} {} {}.{} {}.{};", status.st_ino, status.st_size, status.st_mtim.tv_sec,
                     status.st_mtim.tv_nsec, status.st_ctim.tv_sec, status.st_ctim.tv_nsec);
}

void GgufFile::read(const TensorInfo& tensor, uint64_t offset, std::span<std::byte> out) const {
  if (offset > tensor.bytes || out.size() > tensor.bytes - offset) {
    throw Error("cannot read {} bytes at {} of tensor {}, which has {}.", out.size(), offset,
                tensor.name, tensor.bytes);
  }
  read_exactly(path_, fd_.get(), tensor.offset + offset, out);
}

}  // namespace egang
