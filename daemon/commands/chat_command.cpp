#include <fmt/format.h>
#include <unistd.h>

#include <csignal>
#include <memory>

#include "daemon/api/api.hpp"
#include "daemon/commands/commands.hpp"
#include "daemon/commands/line_editor.hpp"
#include "daemon/commands/printer.hpp"
#include "daemon/http/unix_socket.hpp"
#include "daemon/options/common_options.hpp"
#include "daemon/options/text_file.hpp"
#include "shared/utilities/printable.hpp"
#include "shared/utilities/signals.hpp"

namespace egang {
namespace {

constexpr std::string_view kChatHelp =
    R"(/system TEXT   Set the system message, or with no text show it
/model NAME    Go on with another of the daemon's models, or with no name list them
/image FILE    Send a picture with the next message, or with no file send none
/retry         Answer the last message again
/clear         Start over
/exit          Leave, as Ctrl-D does
Ctrl-C         Stop an answer, or drop the line
Alt-Enter      Go on in a new line. A pasted block is one message too
Up, Ctrl-R     Find an earlier message
)";

struct ChatCommandOptions {
  std::string socket;
  ModelSettings model;
  EngineOptions engine;
  std::function<bool()> has_load_options;
  Question question;
};

std::string_view trimmed(std::string_view line) {
  return line.substr(0, line.find_last_not_of(" \t") + 1);
}

// The first word, if it is meant as a command. A path such as /etc/hosts is not, nor is a comment
// of C.
std::string_view command_name(std::string_view line) {
  const std::string_view word = line.substr(0, line.find_first_of(" \t\n"));
  const bool is_command = word.starts_with('/') &&
                          word.find_first_of("/*", 1) == std::string::npos &&
                          (word.size() > 1 || word == line);
  return is_command ? word : "";
}

// At a terminal, Ctrl-C and errors end only the turn. In a pipe they end the program.
class Chat {
 public:
  // `interrupt` is -1 in a pipe.
  Chat(Question question, Sender send, int interrupt)
      : question_(std::move(question)), send_(std::move(send)), interrupt_(interrupt) {}

  void run() {
    choose_model(question_.model);
    if (interrupt_ >= 0) {
      print_notice("{}. /help lists the commands, and Ctrl-D leaves.", question_.model);
      editor_.emplace(interrupt_);
    }
    while (const std::optional<std::string> line = editor_ ? editor_->read() : piped_.next()) {
      if (trimmed(*line) == "/exit") {
        return;
      }
      take(*line);
    }
  }

 private:
  void choose_model(const std::string& name) {
    const OrderedJson status = fetch_status(send_, name);
    question_.model = status.at("model");
    question_.sampling = status.at("recommended_sampling");
  }

  void list_models() const {
    const OrderedJson status = fetch_status(send_);
    for (const OrderedJson& model : status.at("models")) {
      fmt::print(stderr, "{} {} ({})\n", model.at("name") == question_.model ? '*' : ' ',
                 printable(model.value("name", "")), describe_state(model));
    }
  }

  // The conversation stays.
  void change_model(std::string_view given) try {
    const std::string name(given.substr(given.find_first_not_of(" \t\n")));
    choose_model(name);
    if (editor_) {
      print_notice("{} answers from now on.", question_.model);
    }
  } catch (const Error& error) {
    if (!editor_) {
      throw;
    }
    print_notice("{}", error.what());
  }

  void add_picture(std::string_view given) try {
    const std::string path = typed_path(given.substr(given.find_first_not_of(" \t\n")));
    if (path == "-") {
      throw Error("/image takes the name of a file.");
    }
    question_.pictures.push_back(read_picture_file(path));
    tell_of_pictures();
  } catch (const Error& error) {
    if (!editor_) {
      throw;
    }
    print_notice("{}", error.what());
  }

  void tell_of_pictures() const {
    std::vector<std::string_view> paths;
    paths.reserve(question_.pictures.size());
    for (const PictureFile& picture : question_.pictures) {
      paths.push_back(picture.path);
    }
    if (editor_ && !paths.empty()) {
      print_notice("The next message has {}. /image with no file takes that back.",
                   fmt::join(paths, ", "));
    }
  }

  void take(const std::string& line) {
    const std::string_view command = trimmed(line);
    const std::string_view name = command_name(command);
    if (command == "/help") {
      fmt::print(stderr, "{}", kChatHelp);
    } else if (command == "/clear") {
      question_.history.clear();
      question_.pictures.clear();
      unanswered_.reset();
    } else if (command == "/system") {
      fmt::print(
          stderr, "{}\n",
          printable(
              question_.system.value_or(
                  "The system message is the model's own, from its template or its settings."),
              Layout::kKeep));
    } else if (name == "/system") {
      question_.system = line.substr(name.size() + 1);
      if (editor_) {
        fmt::print(stderr, "That is the system message now.\n");
      }
    } else if (command == "/model") {
      list_models();
    } else if (name == "/model") {
      change_model(command.substr(name.size()));
    } else if (command == "/image") {
      question_.pictures.clear();
      print_notice("The next message has no picture.");
    } else if (name == "/image") {
      add_picture(command.substr(name.size()));
    } else if (command == "/retry") {
      retry();
    } else if (!name.empty()) {
      refuse_command(name);
    } else if (!line.empty()) {
      if (const auto named = picture_named_in(line); named && question_.pictures.empty()) {
        print_notice("The model gets only the name {0}. To show it the picture, say /image {0}.",
                     *named);
      }
      take_turn(question_, line);
    }
  }

  void refuse_command(std::string_view name) const {
    const bool is_known =
        name == "/help" || name == "/clear" || name == "/retry" || name == "/exit";
    const std::string complaint =
        fmt::format("{} Put a space before a message that begins like a command.",
                    is_known ? fmt::format("{} takes no argument.", name)
                             : fmt::format("There is no command {}. /help lists them.", name));
    if (!editor_) {
      throw Error("{}", complaint);
    }
    print_notice("{}", complaint);
  }

  void retry() {
    std::vector<EarlierTurn>& history = question_.history;
    if (!unanswered_ && history.empty()) {
      fmt::print(stderr, "There is no message to answer again.\n");
      return;
    }
    if (!unanswered_) {
      const EarlierTurn& asked = history[history.size() - 2];
      unanswered_ = asked.message.content;
      question_.pictures.insert(question_.pictures.begin(), asked.pictures.begin(),
                                asked.pictures.end());
      history.resize(history.size() - 2);
    }
    // Greedy decoding, or the same seed, would only say the same again.
    constexpr double kSomeVariety = 0.7;
    Question again = question_;
    if (!again.temperature && again.sampling.empty()) {
      again.temperature = kSomeVariety;
    }
    if (again.seed) {
      *again.seed += ++retries_;
    }
    take_turn(again, *unanswered_);
  }

  // Until a message has been answered, its pictures stay for the next one.
  void take_turn(const Question& question, std::string text) {
    Message answer{"assistant"};
    unanswered_ = text;
    bool was_stopped = false;
    try {
      print_answer(question, text, send_, answer);
    } catch (const Interrupted&) {
      read_signal(interrupt_);
      was_stopped = true;
    } catch (const Error& error) {
      if (!editor_) {
        throw;
      }
      const bool is_full = std::string_view(error.what()).starts_with("prompt is too long");
      print_notice("{}{}", error.what(),
                   is_full && !question_.history.empty() ? " /clear starts over." : "");
      std::erase_if(question_.pictures, [&error](const PictureFile& picture) {
        return std::string_view(error.what()).starts_with(picture.path + " ");
      });
      tell_of_pictures();
      return;
    }
    // Ctrl-C came before the first word, and some templates refuse an empty answer.
    if (was_stopped && answer.content.empty()) {
      tell_of_pictures();
      return;
    }
    unanswered_.reset();
    question_.history.push_back({{"user", std::move(text)}, std::exchange(question_.pictures, {})});
    question_.history.push_back({answer});
  }

  Question question_;
  Sender send_;
  int interrupt_;
  std::optional<LineEditor> editor_;
  SavedLines piped_;
  std::optional<std::string> unanswered_;
  uint64_t retries_ = 0;
};

UniqueFd take_ctrl_c_at_terminal() {
  return ::isatty(STDIN_FILENO) != 0 ? take_signals({SIGINT}) : UniqueFd();
}

void chat(ChatCommandOptions options) {
  const std::string& model = options.model.source;
  if (!options.socket.empty() && options.has_load_options()) {
    throw UsageError("with --socket the daemon loads the model, so give those options to egangd.");
  }
  if (model.empty() || !options.socket.empty() ||
      (!options.has_load_options() && model_in_daemon(model))) {
    const UniqueFd interrupt = take_ctrl_c_at_terminal();
    options.question.model = model;
    Chat(options.question, sender_to(find_daemon_socket(options.socket), interrupt.get()),
         interrupt.get())
        .run();
    return;
  }
  options.model.source = source_to_load(model);
  const std::unique_ptr<Engine> engine = engine_for(options.model, options.engine);
  // After the load, which Ctrl-C should end.
  const UniqueFd interrupt = take_ctrl_c_at_terminal();
  Api api(*engine);
  Chat(options.question, sender_to(api, interrupt.get()), interrupt.get()).run();
}

}  // namespace

void define_chat(Command command) {
  const auto options = std::make_shared<ChatCommandOptions>();
  add_socket_option(command, options->socket);
  add_answer_options(command, options->question);
  command.text(kModelOption, options->model.source);
  options->has_load_options = command.only_with(
      "--model", [&] { add_in_process_options(command, options->model, options->engine); });
  command.action([options] { chat(*options); });
}

}  // namespace egang
