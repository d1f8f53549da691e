#include "shared/utilities/command_line.hpp"

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>
#include <charconv>
#include <utility>

#include "shared/utilities/printable.hpp"

namespace egang {
namespace {

// CLI11's own conversions take 010 for octal, and let -1 wrap around.
template <typename Number>
Number parse_number(const OptionName& name, const std::string& text, Number least, Number most) {
  Number value{};
  const char* end = text.data() + text.size();
  const auto [stop, error] = std::from_chars(text.data(), end, value);
  const bool in_range = value >= least && value <= most;
  if (error != std::errc() || stop != end || !in_range) {
    throw UsageError("{} takes a {}number from {} to {}, not '{}'.", name.flags,
                     std::is_integral_v<Number> ? "whole " : "", least, most, text);
  }
  return value;
}

CLI::Option* add(CLI::App& app, const OptionName& name,
                 const std::function<void(const std::string&)>& store) {
  return app.add_option_function<std::string>(name.flags, store, name.help)->type_name(name.value);
}

int fail(const Program& program, std::string_view message, int status) {
  print_notice("{}: {}", program.name, message);
  return status;
}

}  // namespace

Command Command::subcommand(const char* name, const char* help) {
  app_.require_subcommand(0, 1);
  return Command(*app_.add_subcommand(name, help));
}

void Command::flag(const char* flags, const char* help, bool& value) {
  app_.add_flag_callback(flags, [&value] { value = true; }, help);
}

void Command::text(OptionName name, std::string& value) {
  add(app_, name, [&value](const std::string& given) { value = given; });
}

void Command::texts(OptionName name, std::vector<std::string>& values) {
  app_.add_option(name.flags, values, name.help)->option_text(name.value)->allow_extra_args(false);
}

// With extra arguments allowed, CLI11 would split "[a, b]" in two. So it is told to expect many.
void Command::arguments(OptionName name, std::vector<std::string>& values) {
  app_.add_option(name.flags, values, name.help)
      ->option_text(std::string(name.value) + "...")
      ->expected(1 << 20)
      ->allow_extra_args(false)
      ->take_all();
}

void Command::optional_text(OptionName name, std::optional<std::string>& value) {
  add(app_, name, [&value](const std::string& given) { value = given; });
}

void Command::required_text(OptionName name, std::string& value) {
  add(app_, name, [&value](const std::string& given) { value = given; })->required();
}

void Command::choice(OptionName name, const std::vector<std::string>& choices,
                     const std::function<void(const std::string&)>& store) {
  add(app_, name, store)->check(CLI::IsMember(choices));
}

void Command::whole_number(OptionName name, uint64_t least, uint64_t most,
                           const std::function<void(uint64_t)>& store) {
  add(app_, name, [=](const std::string& given) { store(parse_number(name, given, least, most)); });
}

void Command::number(OptionName name, double least, double most, double& value) {
  add(app_, name,
      [=, &value](const std::string& given) { value = parse_number(name, given, least, most); });
}

void Command::optional_number(OptionName name, double least, double most,
                              std::optional<double>& value) {
  add(app_, name,
      [=, &value](const std::string& given) { value = parse_number(name, given, least, most); });
}

std::function<bool()> Command::only_with(const char* flag, const std::function<void()>& add) {
  const size_t before = app_.get_options().size();
  add();
  const std::vector<CLI::Option*> options = app_.get_options();
  for (size_t index = before; index < options.size(); ++index) {
    options[index]->needs(app_.get_option(flag));
  }
  return [options, before] {
    return std::any_of(options.begin() + static_cast<ptrdiff_t>(before), options.end(),
                       [](const CLI::Option* option) { return option->count() > 0; });
  };
}

void Command::action(std::function<void()> run) {
  app_.final_callback(std::move(run));
}

void Command::pass_on(const std::function<void(const std::vector<std::string>&)>& run) {
  app_.prefix_command();
  app_.final_callback([&app = app_, run] { run(app.remaining()); });
}

int run_program(const Program& program, int argc, char** argv) {
  CLI::App app(program.help, program.name);
  try {
    app.set_version_flag("--version", fmt::format("{} {}", program.name, EGANG_VERSION));
    program.define(Command(app));
    app.parse(argc, argv);
    const CLI::App* last = &app;
    while (!last->get_subcommands().empty()) {
      last = last->get_subcommands().front();
    }
    if (!last->get_subcommands([](const CLI::App*) { return true; }).empty()) {
      throw UsageError("a subcommand is required. See --help.");
    }
    return 0;
  } catch (const CLI::Success& request_for_help) {
    return app.exit(request_for_help);
  } catch (const CLI::ParseError& error) {
    return fail(program, fmt::format("{}. See --help.", error.what()), 2);
  } catch (const UsageError& error) {
    return fail(program, error.what(), 2);
  } catch (const std::bad_alloc&) {
    return fail(program, "out of memory.", 1);
  } catch (const std::exception& error) {
    return fail(program, error.what(), 1);
  }
}

}  // namespace egang
