#include <memory>

#include "daemon/api/api.hpp"
#include "daemon/commands/commands.hpp"
#include "daemon/commands/question.hpp"
#include "daemon/options/common_options.hpp"

namespace egang {
namespace {

struct RunOptions {
  ModelSettings model;
  EngineOptions engine;
  Question question;
};

// Signals keep their default action: the process has nothing to tidy, and its loan ends with it.
void run(RunOptions options) {
  const std::string prompt = read_prompt(options.question, options.model.template_file);
  options.model.source = source_to_load(options.model.source);
  const std::unique_ptr<Engine> engine = engine_for(options.model, options.engine);
  Api api(*engine);
  answer_prompt(options.question, prompt, sender_to(api));
}

}  // namespace

void define_run(Command command) {
  const auto options = std::make_shared<RunOptions>();
  add_model_option(command, options->model.source);
  add_in_process_options(command, options->model, options->engine);
  add_question_options(command, options->question);
  command.action([options] { run(*options); });
}

}  // namespace egang
