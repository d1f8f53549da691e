#include "engine/formats/gguf_parts.hpp"

#include <fnmatch.h>
#include <unistd.h>

#include <cerrno>
#include <utility>

#include "shared/utilities/error.hpp"

namespace egang {
namespace {

// `index` counts from 0, as the key split.no does.
std::string suffix_of(int64_t index, int64_t count) {
  return fmt::format("-{:05}-of-{:05}.gguf", index + 1, count);
}

void expect_key(const GgufFile& first, const GgufFile& part, const char* key, int64_t expected) {
  const std::optional<int64_t> value = part.find_integer(key);
  if (value != expected) {
    throw Error("{} does not belong with {}: its {} is {}, and should be {}. Download it again.",
                part.path(), first.path(), key, value ? std::to_string(*value) : "absent",
                expected);
  }
}

}  // namespace

GgufParts::GgufParts(const GgufFile& first, const Open& open) : first_(first) {
  add_tensors(first);
  if (const int64_t count = first.find_integer("split.count").value_or(1); count > 1) {
    open_other_parts(count, open);
  }
}

void GgufParts::open_other_parts(int64_t count, const Open& open) {
  const std::string& path = first_.path();
  const std::string suffix = suffix_of(0, count);
  if (first_.find_integer("split.no").value_or(0) != 0) {
    throw Error("{} is a later part of a model. Give the first, whose name ends in {}.", path,
                suffix);
  }
  if (!path.ends_with(suffix)) {
    throw Error("{} is one of {} parts of a model. Its name must end in {} to find the others.",
                path, count, suffix);
  }
  const std::string stem = path.substr(0, path.size() - suffix.size());
  const int64_t tensor_count = first_.get_integer("split.tensors.count");
  for (int64_t index = 1; index < count; ++index) {
    const std::string part_path = stem + suffix_of(index, count);
    if (!open && access(part_path.c_str(), F_OK) != 0 && errno == ENOENT) {
      throw Error("{} is incomplete: part {} of {} is missing. Download it to {}.", path, index + 1,
                  count, part_path);
    }
    const GgufFile& part = others_.emplace_back(open ? open(part_path) : GgufFile(part_path));
    expect_key(first_, part, "split.no", index);
    expect_key(first_, part, "split.count", count);
    expect_key(first_, part, "split.tensors.count", tensor_count);
    add_tensors(part);
  }
  if (std::cmp_not_equal(tensors_.size(), tensor_count)) {
    throw Error("{} is incomplete: its parts hold {} tensors of {}. Download them all again.", path,
                tensors_.size(), tensor_count);
  }
}

void GgufParts::add_tensors(const GgufFile& part) {
  for (const TensorInfo& info : part.tensors()) {
    const auto [entry, added] = tensors_.emplace(info.name, StoredTensor{&part, &info});
    if (!added) {
      throw Error("{} does not belong with {}: both have the tensor {}. Download them again.",
                  part.path(), entry->second.file->path(), info.name);
    }
  }
}

std::string GgufParts::stamp() const {
  std::string stamp = first_.stamp();
  for (const GgufFile& part : others_) {
    stamp += part.stamp();
  }
  return stamp;
}

const StoredTensor& GgufParts::tensor(const std::string& name) const {
  const auto entry = tensors_.find(name);
  if (entry == tensors_.end()) {
    throw Error("{} is incomplete: it has no tensor {}.", first_.path(), name);
  }
  return entry->second;
}

std::string model_name_of(std::string_view path) {
  constexpr std::string_view kExtension = ".gguf";
  std::string name(path.substr(path.rfind('/') + 1));
  if (fnmatch("?*-00001-of-?????.gguf", name.c_str(), 0) == 0) {
    name.resize(name.size() - suffix_of(0, 1).size());
  } else if (name.ends_with(kExtension)) {
    name.resize(name.size() - kExtension.size());
  }
  return name;
}

}  // namespace egang
