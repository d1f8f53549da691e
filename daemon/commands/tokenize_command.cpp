#include <fmt/format.h>
#include <fmt/ranges.h>

#include <memory>

#include "daemon/commands/commands.hpp"
#include "daemon/commands/daemon_status.hpp"
#include "daemon/commands/terminal.hpp"
#include "daemon/options/common_options.hpp"
#include "daemon/options/model_path.hpp"
#include "engine/formats/gguf.hpp"
#include "engine/text/tokenizer.hpp"

namespace egang {
namespace {

struct TokenizeOptions {
  std::string model;
  std::string file;
};

void tokenize(const TokenizeOptions& options) {
  const GgufFile file(model_path(source_of(options.model)));
  const Tokenizer tokenizer(read_vocabulary(file));
  const std::vector<Token> ids = tokenizer.encode(read_text(options.file));
  print_now(fmt::format("[{}]\n", fmt::join(ids, ", ")));
}

}  // namespace

void define_tokenize(Command command) {
  const auto options = std::make_shared<TokenizeOptions>();
  add_model_option(command, options->model);
  command.required_text({"-f,--file", "FILE", "The text, or - for standard input"}, options->file);
  command.action([options] { tokenize(*options); });
}

}  // namespace egang
