#include "daemon/options/config_file.hpp"
#include "tests/fuzz/fuzz.hpp"

void egang::test::fuzz(std::string_view input) {
  const uint32_t weight = read_config_file(save("egangd.toml", input), {}).trust.weight_of(0);
  require(weight >= 1 && weight <= kFullTrust);
}
