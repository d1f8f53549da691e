// The helper behind `egang pull` and `-m hf:...`. Its standard output is for them to read: the path
// of the GGUF file, or else the cause of the failure.
#include <cstdio>
#include <exception>
#include <string_view>

#include "daemon/hub/store.hpp"

int main(int argc, char** argv) {
  const std::string_view mode = argc == 3 ? argv[1] : "";
  if (mode != "cached" && mode != "fresh") {
    std::fputs("egang-pull is a part of egang. Run `egang pull MODEL`.\n", stderr);
    return 2;
  }
  try {
    std::fputs(egang::store_model(argv[2], mode == "fresh").c_str(), stdout);
    return 0;
  } catch (const std::exception& error) {
    std::fputs(error.what(), stdout);
    return 1;
  }
}
