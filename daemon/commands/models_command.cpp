#include <algorithm>
#include <memory>

#include "daemon/commands/commands.hpp"
#include "daemon/commands/terminal.hpp"
#include "daemon/options/model_path.hpp"
#include "shared/utilities/ordered_json.hpp"
#include "shared/utilities/printable.hpp"
#include "shared/utilities/size_text.hpp"

namespace egang {
namespace {

std::string table_of(const OrderedJson& models) {
  size_t width = 4;
  for (const OrderedJson& model : models) {
    width = std::max(width, printable(model.value("name", "")).size());
  }
  const auto line = [width](std::string_view name, std::string_view size, std::string_view store,
                            std::string_view runs) {
    return fmt::format("{:{}}  {:>8}  {:11}  {}\n", printable(name), width, size, store,
                       printable(runs));
  };
  std::string table = line("NAME", "SIZE", "STORE", "RUNS");
  for (const OrderedJson& model : models) {
    std::string runs = model.value("has_tower", false) ? "yes, with pictures" : "yes";
    if (model.at("problem").is_string()) {
      // Its first sentence.
      runs = "no: " + model.value("problem", "");
      runs = runs.substr(0, runs.find(". "));
    }
    table +=
        line(model.value("name", ""), size_text(model.at("bytes")), model.value("store", ""), runs);
  }
  return table;
}

}  // namespace

void define_models(Command command) {
  struct ModelsOptions {
    std::vector<std::string> files;
    bool json = false;
  };
  const auto options = std::make_shared<ModelsOptions>();
  command.arguments({"files", "FILE", "GGUF files to remember first, where they lie"},
                    options->files);
  command.flag("--json", "Print one JSON array", options->json);
  command.action([options] {
    for (const std::string& file : options->files) {
      ask_egang_pull("remember", file);
    }
    const std::string models = ask_egang_pull("models");
    print_now(options->json ? models + "\n" : table_of(OrderedJson::parse(models)));
  });
}

}  // namespace egang
