// The programs' view of CLI11, which is slow to compile and so is included in one file only.
#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "shared/utilities/error.hpp"

namespace CLI {
class App;
}

namespace egang {

// Wrong usage, which exits with status 2.
class UsageError : public Error {
 public:
  using Error::Error;
};

struct OptionName {
  const char* flags;  // "-m,--model", or a bare word for a positional argument
  const char* value;  // what the help calls its value
  const char* help;
};

// A program or a subcommand. The variables given to it must live as long as its action.
class Command {
 public:
  explicit Command(CLI::App& app) : app_(app) {}

  Command subcommand(const char* name, const char* help);

  void flag(const char* flags, const char* help, bool& value);
  void text(OptionName name, std::string& value);
  void texts(OptionName name, std::vector<std::string>& values);
  // Any number of positional ones.
  void arguments(OptionName name, std::vector<std::string>& values);
  void optional_text(OptionName name, std::optional<std::string>& value);
  void required_text(OptionName name, std::string& value);
  void choice(OptionName name, const std::vector<std::string>& choices,
              const std::function<void(const std::string&)>& store);
  void whole_number(OptionName name, uint64_t least, uint64_t most,
                    const std::function<void(uint64_t)>& store);
  void number(OptionName name, double least, double most, double& value);
  void optional_number(OptionName name, double least, double most, std::optional<double>& value);

  // The options that `add` adds are refused without this earlier one. Returns a function that
  // tells the action whether any of them was given.
  std::function<bool()> only_with(const char* flag, const std::function<void()>& add);

  // What runs once the whole command line has been read.
  void action(std::function<void()> run);
  // In its place, for a subcommand that takes whatever arguments follow it.
  void pass_on(const std::function<void(const std::vector<std::string>&)>& run);

 private:
  CLI::App& app_;
};

struct Program {
  const char* name;
  const char* help;
  void (*define)(Command);
};

// Returns the exit status, having printed one line for a failure.
int run_program(const Program& program, int argc, char** argv);

}  // namespace egang
