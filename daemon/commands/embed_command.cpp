#include <fmt/format.h>

#include <memory>
#include <ranges>

#include "daemon/api/api.hpp"
#include "daemon/commands/commands.hpp"
#include "daemon/commands/daemon_status.hpp"
#include "daemon/commands/standard_input.hpp"
#include "daemon/commands/terminal.hpp"
#include "daemon/http/unix_socket.hpp"
#include "daemon/options/common_options.hpp"
#include "daemon/options/text_file.hpp"
#include "shared/utilities/printable.hpp"
#include "shared/utilities/progress_bar.hpp"
#include "shared/utilities/utf8.hpp"

namespace egang {
namespace {

// A request is kept short, so that the progress moves.
constexpr size_t kTextsPerRequest = 64;
constexpr size_t kBytesPerRequest = size_t{16} << 10;

struct EmbedOptions {
  std::string socket;
  ModelSettings model;
  EngineOptions engine;
  std::vector<std::string> texts;
  std::optional<std::string> file;
  bool truncates = false;
  OrderedJson fields = OrderedJson::object();
};

// A blank line is empty, and those at the end do not count.
std::vector<std::string_view> lines_to_embed(std::string_view text) {
  std::vector<std::string_view> lines;
  for (const auto part : std::views::split(text, '\n')) {
    const std::string_view line(part.begin(), part.end());
    lines.push_back(line.find_first_not_of(" \t") == std::string_view::npos ? "" : line);
  }
  while (!lines.empty() && lines.back().empty()) {
    lines.pop_back();
  }
  return lines;
}

// The daemon counts within one request, and knows nothing of options.
std::string in_users_words(std::string message, std::string_view unit,
                           const std::vector<size_t>& places) {
  const auto replace = [&message](const std::string& theirs, const std::string& ours) {
    if (const size_t found = message.find(theirs); found != std::string::npos) {
      message.replace(found, theirs.size(), ours);
    }
  };
  for (size_t index = 0; index < places.size(); ++index) {
    replace(fmt::format("'input[{}]'", index), fmt::format("{} {}", unit, places[index] + 1));
  }
  replace(R"(send "truncate": true)", "give --truncate");
  replace("'dimensions'", "--dimensions");
  return message;
}

// One line for each text. An empty one gets null, so that the lines stay in step.
void print_vectors(std::span<const std::string_view> texts, std::string_view unit, OrderedJson body,
                   const Sender& send) {
  size_t truncated = 0;
  bool lacks_prompt = false;
  Progress progress =
      texts.size() > 1 && !isatty(STDOUT_FILENO) ? progress_bar("embedding") : nullptr;
  uint64_t total = 0;
  for (const std::string_view text : texts) {
    total += text.size();
  }
  for (size_t next = 0, done = 0; next < texts.size();) {
    size_t printed = next;
    std::vector<size_t> places;
    body["input"] = OrderedJson::array();
    for (const size_t before = done;
         next < texts.size() && places.size() < kTextsPerRequest &&
         (places.empty() || done + texts[next].size() <= before + kBytesPerRequest);
         done += texts[next++].size()) {
      if (!texts[next].empty()) {
        places.push_back(next);
        body["input"].push_back(texts[next]);
      }
    }
    OrderedJson reply;
    try {
      reply =
          fetch_json(send, {.method = "POST", .path = "/v1/embeddings", .body = json_text(body)});
    } catch (const Error& error) {
      throw Error("{}", in_users_words(error.what(), unit, places));
    }
    // All vectors come from one model, even if the daemon gets another meanwhile.
    body["model"] = reply.at("model");
    truncated += reply.at("egang").value("truncated", size_t{0});
    lacks_prompt = body.contains("input_type") && reply.at("egang").value("prompt", "").empty();
    std::string lines;
    for (size_t index = 0; printed < next; ++printed) {
      lines +=
          texts[printed].empty() ? "null" : json_text(reply.at("data").at(index++).at("embedding"));
      lines += '\n';
    }
    print_now(lines);
    if (progress) {
      progress(done, total);
    }
  }
  progress = nullptr;
  if (lacks_prompt) {
    print_notice("{} has no prompt for this type of text, so none was used.",
                 body.value("model", ""));
  }
  if (truncated > 0) {
    print_notice("Cut to the model's limit: {} of {}.", truncated, texts.size());
  }
}

void embed(EmbedOptions& options, bool has_load_options) {
  if (!options.socket.empty() && has_load_options) {
    throw UsageError("with --socket the daemon loads the model, so give those options to egangd.");
  }
  if (!options.file && options.texts == std::vector<std::string>{"-"}) {
    options.file = std::exchange(options.texts, {}).front();
  }
  if (options.file && !options.texts.empty()) {
    throw UsageError("give texts as arguments or with -f FILE, not both.");
  }
  std::vector<std::string_view> texts(options.texts.begin(), options.texts.end());
  for (size_t index = 0; index < texts.size(); ++index) {
    require_utf8(texts[index], fmt::format("text {}", index + 1));
    if (texts[index].empty()) {
      throw UsageError("text {} is empty.", index + 1);
    }
  }
  const char* unit = texts.empty() ? "line" : "text";
  const std::string file = !texts.empty() ? ""
                           : options.file ? read_saved_text(*options.file)
                                          : read_piped_text();
  texts = texts.empty() ? lines_to_embed(file) : texts;
  if (texts.empty()) {
    throw UsageError("there is no text. Give some as arguments, with -f FILE, or by a pipe.");
  }
  options.fields["truncate"] = options.truncates;
  const std::string model = options.model.source;
  if (model.empty() || !options.socket.empty() || (!has_load_options && model_in_daemon(model))) {
    options.fields["model"] = model;
    print_vectors(texts, unit, options.fields, sender_to(find_daemon_socket(options.socket)));
    return;
  }
  options.model.source = source_to_load(model);
  const std::unique_ptr<Engine> engine = engine_for(options.model, options.engine);
  Api api(*engine);
  print_vectors(texts, unit, options.fields, sender_to(api));
}

}  // namespace

void define_embed(Command command) {
  const auto options = std::make_shared<EmbedOptions>();
  add_socket_option(command, options->socket);
  command.text(
      {"-m,--model", "MODEL",
       "One of the daemon's models, or any other to load here (default: its first embedder)"},
      options->model.source);
  command.optional_text({"-f,--file", "FILE", "A text on each line, or - for standard input"},
                        options->file);
  command.choice({"--type", "TYPE", "Put the model's prompt for such texts before each"},
                 {"query", "document"},
                 [options](const std::string& word) { options->fields["input_type"] = word; });
  command.whole_number({"--dimensions", "N", "Keep only the first N of each vector"}, 1, kMaxWidth,
                       [options](uint64_t count) { options->fields["dimensions"] = count; });
  command.flag("--truncate", "Cut a text that is too long for the model", options->truncates);
  const std::function<bool()> has_load_options =
      command.only_with("--model", [&] { add_gang_options(command, options->engine); });
  command.arguments({"texts", "TEXT", "The texts"}, options->texts);
  command.action([options, has_load_options] { embed(*options, has_load_options()); });
}

}  // namespace egang
