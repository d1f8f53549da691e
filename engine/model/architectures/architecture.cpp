#include "engine/model/architectures/architecture.hpp"

#include <fmt/format.h>

#include <array>
#include <vector>

#include "shared/error.hpp"

namespace egang {
namespace {

constexpr auto kArchitectures = std::to_array<Architecture>({
    {"llama", load_llama},
});

}  // namespace

const Architecture& architecture_of(const GgufFile& file) {
  const std::string_view name = file.get_string("general.architecture");
  std::vector<std::string_view> names;
  for (const Architecture& architecture : kArchitectures) {
    if (architecture.name == name) {
      return architecture;
    }
    names.push_back(architecture.name);
  }
  throw Error("{} has the unsupported architecture {:?}. Supported architectures: {}.", file.path(),
              name.substr(0, 80), fmt::join(names, ", "));
}

}  // namespace egang
