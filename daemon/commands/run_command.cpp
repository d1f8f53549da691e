#include <memory>

#include "daemon/api/api.hpp"
#include "daemon/commands/commands.hpp"
#include "daemon/commands/question.hpp"
#include "daemon/options/common_options.hpp"

namespace egang {
namespace {

struct RunOptions {
  ModelSettings model;
  GeneratorOptions generator;
  Question question;
};

// Signals keep their default action: the process has nothing to tidy, and its loan ends with it.
void run(RunOptions options) {
  const std::string prompt = read_prompt(options.question, options.model.template_file);
  read_model_files(options.model, options.generator);
  options.generator.parallel = 1;
  const ModelInfo served(options.model);
  Api api(served, options.generator);
  answer_prompt(options.question, prompt, sender_to(api));
}

}  // namespace

void define_run(Command command) {
  const auto options = std::make_shared<RunOptions>();
  add_model_option(command, options->model.path);
  add_in_process_options(command, options->model, options->generator);
  add_question_options(command, options->question);
  command.action([options] { run(*options); });
}

}  // namespace egang
