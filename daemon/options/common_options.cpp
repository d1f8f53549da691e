#include "daemon/options/common_options.hpp"

#include <limits>
#include <map>

#include "daemon/options/text_file.hpp"
#include "shared/utilities/progress_bar.hpp"

namespace egang {

void add_model_option(Command command, std::string& path) {
  command.required_text(kModelOption, path);
}

void add_in_process_options(Command command, ModelSettings& model, EngineOptions& engine) {
  add_context_option(command, model);
  add_chat_options(command, model);
  add_picture_options(command, model);
  add_gang_options(command, engine);
  add_speculation_options(command, model, engine);
}

void add_socket_option(Command command, std::string& path) {
  command.text({"--socket", "PATH", "Default: $EGANG_SOCKET, else $XDG_RUNTIME_DIR/egang.sock"},
               path);
}

void add_context_option(Command command, ModelSettings& model) {
  command.whole_number(
      {"--ctx", "N", "Tokens of prompt and answer (default: the model's own, if it fits)"}, 2,
      std::numeric_limits<int32_t>::max(),
      [&model](uint64_t tokens) { model.context = static_cast<uint32_t>(tokens); });
}

void add_chat_options(Command command, ModelSettings& model) {
  std::vector<std::string> names = chat_format_names();
  names.insert(names.begin(), "auto");
  command.choice({"--chat-format", "NAME", "Default: as the model's template says"}, names,
                 [&model](const std::string& name) { model.chat_format = name; });
  command.optional_text(
      {"--chat-template-file", "FILE", "A Jinja template in place of the model's"},
      model.template_file);
  command.choice(
      {"--reasoning-format", "HOW", "Thoughts apart from the text, or in it (default: auto)"},
      {"auto", "split", "inline"}, [&model](const std::string& name) {
        model.reasoning_format = name == "auto"    ? ReasoningFormat::kAuto
                                 : name == "split" ? ReasoningFormat::kSplit
                                                   : ReasoningFormat::kInline;
      });
  command.whole_number(
      {"--reasoning-budget", "TOKENS", "Close a thought after so many (default: no limit)"}, 0,
      std::numeric_limits<int32_t>::max(),
      [&model](uint64_t tokens) { model.thought_budget = tokens; });
  command.choice({"--sampling", "WHOSE", "With model, default to the sampling that it recommends"},
                 {"plain", "model"}, [&model](const std::string& name) {
                   model.samples_as_recommended = name == "model";
                   model.has_chosen_sampling = true;
                 });
}

void add_picture_options(Command command, ModelSettings& model) {
  command.optional_text(
      {"--mmproj", "FILE", "The vision tower (default: the one beside the model)"},
      model.projector_path);
  command.whole_number(
      {"--picture-tokens", "N", "The most for one picture (default: the publisher's)"},
      kLeastPictureTokens, kMostPictureTokens,
      [&model](uint64_t tokens) { model.picture_tokens = tokens; });
}

void add_speculation_options(Command command, ModelSettings& model, EngineOptions& engine) {
  command.choice(
      {"--speculate", "WHEN", "Run draft tokens too, which changes no answer (default: auto)"},
      {"auto", "off"}, [&engine](const std::string& name) { engine.speculates = name == "auto"; });
  command.optional_text(
      {"--draft", "MODEL", "A small model with the same vocabulary, to draft tokens"},
      model.draft_path);
}

void read_shared_settings(ModelSettings& model, const EngineOptions& engine) {
  if (model.draft_path && !engine.speculates) {
    throw UsageError("--draft has no use with --speculate off.");
  }
  if (model.draft_path && model.draft_path->empty()) {
    throw UsageError("--draft needs a model.");
  }
  if (model.template_file && model.chat_format != "auto") {
    throw UsageError("give only one of --chat-format and --chat-template-file.");
  }
  model.template_source = model.template_file ? read_saved_text(*model.template_file) : "";
}

void locate_model(ModelSettings& model, Network network) {
  if (model.source.starts_with(kOllamaScheme)) {
    const std::string name = model.source.substr(kOllamaScheme.size());
    const OrderedJson stored = OrderedJson::parse(ask_egang_pull("ollama-settings", name));
    model.name = model.name.empty() ? name : model.name;
    model.system = model.system.empty() ? stored.at("system").get<std::string>() : model.system;
    model.stored_parameters = stored.at("parameters");
    if (stored.contains("projector")) {
      model.stored_projector = stored.at("projector");
    }
    if (!model.has_chosen_sampling) {
      model.samples_as_recommended = !model.stored_parameters.empty();
    }
  }
  if (model.draft_path) {
    model.draft_path = model_path(full_name(*model.draft_path), "", network);
  }
  model.path = model_path(model.source, "", network);
  model.problem.clear();
}

std::unique_ptr<Engine> engine_for(ModelSettings model, EngineOptions options) {
  read_shared_settings(model, options);
  locate_model(model, Network::kAllowed);
  model.is_kept = true;
  options.parallel = 1;
  options.models = {std::move(model)};
  options.progress = progress_bar("loading");
  auto engine = std::make_unique<Engine>(std::move(options));
  engine->registry().await_kept();
  return engine;
}

void add_gang_options(Command command, EngineOptions& engine) {
  command.whole_number(
      {"--threads", "N", "The most workers (default: one for each physical core)"}, 1, kMaxWorkers,
      [&engine](uint64_t threads) { engine.threads = static_cast<uint32_t>(threads); });

  const std::map<std::string, LendMode> modes = {{"auto", LendMode::kAuto},
                                                 {"scx", LendMode::kScx},
                                                 {"nice", LendMode::kNice},
                                                 {"rt", LendMode::kRt},
                                                 {"none", LendMode::kNone}};
  command.choice({"--lend", "LENDER", "How cores are borrowed (default: the first that works)"},
                 {"auto", "scx", "nice", "rt", "none"},
                 [&engine, modes](const std::string& name) { engine.lend = modes.at(name); });

  std::vector<std::string> isas = {"auto"};
  isas.insert(isas.end(), kIsaNames.begin(), kIsaNames.end());
  command.choice({"--isa", "ISA", "The kernels' instruction set (default: the CPU's best)"}, isas,
                 [&engine](const std::string& name) { engine.isa = name; });
}

}  // namespace egang
