#include "daemon/serving/models/file_facts.hpp"

#include <algorithm>
#include <filesystem>
#include <map>
#include <numeric>
#include <set>

namespace egang {

FileFacts::FileFacts(const GgufParts& parts) : stamp(parts.stamp()) {
  std::set<std::string> paths = {parts.first().path()};
  std::map<uint32_t, uint64_t> counts = {{kF32, 0}};
  for (const auto& [name, tensor] : parts.tensors()) {
    const std::vector<uint64_t>& shape = tensor.info->shape;
    const uint64_t count = std::reduce(shape.begin(), shape.end(), uint64_t{1}, std::multiplies());
    parameters += count;
    counts[tensor.info->type] += count;
    paths.insert(tensor.file->path());
  }
  std::error_code absent;
  for (const std::string& path : paths) {
    const uint64_t size = std::filesystem::file_size(path, absent);
    bytes += absent ? 0 : size;
  }
  const auto written = std::filesystem::last_write_time(parts.first().path(), absent);
  modified =
      absent ? std::chrono::system_clock::time_point() : std::chrono::file_clock::to_sys(written);

  const auto* stated = std::get_if<int64_t>(parts.first().find_value("general.file_type"));
  const auto* mixture =
      std::ranges::find(kFileTypes, stated != nullptr ? *stated : -1,
                        [](const FileType& type) { return int64_t{type.number}; });
  const auto commonest =
      std::ranges::max_element(counts, {}, [](const auto& entry) { return entry.second; });
  quantization =
      mixture != kFileTypes.end() ? std::string(mixture->name) : tensor_type_name(commonest->first);
}

}  // namespace egang
