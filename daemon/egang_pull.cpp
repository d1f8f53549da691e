// The program behind `egang pull`, `models` and `rm`, and `-m hf:...`. Its standard output is for
// them to read: the result, or else the cause of the failure.
#include <sys/prctl.h>

#include <csignal>
#include <cstdio>
#include <exception>
#include <string_view>

#include "daemon/hub/inventory.hpp"
#include "daemon/hub/ollama.hpp"
#include "daemon/hub/remembered.hpp"
#include "daemon/hub/store.hpp"

int main(int argc, char** argv) {
  const std::string_view mode = argc == 4 ? argv[1] : "";
  if (mode != "cached" && mode != "fresh" && mode != "models" && mode != "rm" &&
      mode != "remember" && mode != "ollama-settings") {
    std::fputs("egang-pull is a part of egang. Run `egang pull MODEL`.\n", stderr);
    return 2;
  }
  // Nobody would read the result.
  ::prctl(PR_SET_PDEATHSIG, SIGKILL);
  try {
    const std::string result = mode == "models"            ? egang::list_models()
                               : mode == "ollama-settings" ? egang::ollama_settings(argv[2])
                               : mode == "remember"        ? egang::remember_file(argv[2]).string()
                               : mode == "rm"
                                   ? egang::remove_model(argv[2])
                                   : egang::store_model(argv[2], argv[3], mode == "fresh").string();
    std::fputs(result.c_str(), stdout);
    return 0;
  } catch (const std::filesystem::filesystem_error& error) {
    std::printf("cannot use %s: %s.", error.path1().c_str(), error.code().message().c_str());
  } catch (const std::exception& error) {
    std::fputs(error.what(), stdout);
  }
  return 1;
}
