#include "daemon/commands/single_keys.hpp"

#include <termios.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <csignal>
#include <string_view>

namespace egang {
namespace {

constexpr std::array kLeavingSignals = {SIGHUP, SIGPIPE, SIGQUIT, SIGTERM, SIGTSTP};

// A signal handler has no other way to these.
struct {
  termios before;
  int screen;
  const Notifier* resumed;
} terminal_state;

void switch_terminal(const termios& mode, bool marks_pastes) {
  ::tcsetattr(STDIN_FILENO, TCSANOW, &mode);
  const std::string_view request = marks_pastes ? "\x1b[?2004h" : "\x1b[?2004l";
  [[maybe_unused]] const ssize_t written =
      ::write(terminal_state.screen, request.data(), request.size());
}

// Unless the program's caller has chosen to ignore it.
void handle(int signal, void (*handler)(int)) {
  struct sigaction action{};
  ::sigaction(signal, nullptr, &action);
  if (action.sa_handler != SIG_IGN) {
    action.sa_handler = handler;
    action.sa_flags = SA_RESTART | SA_NODEFER;
    ::sigaction(signal, &action, nullptr);
  }
}

void leave_terminal(int signal) {
  const int error = errno;
  termios ours{};
  ::tcgetattr(STDIN_FILENO, &ours);
  switch_terminal(terminal_state.before, false);
  handle(signal, SIG_DFL);
  ::raise(signal);
  // It was only stopped, and goes on now.
  handle(signal, leave_terminal);
  switch_terminal(ours, true);
  terminal_state.resumed->notify();
  errno = error;
}

}  // namespace

SingleKeys::SingleKeys(int screen) {
  // A job in the background would be stopped for changing the terminal.
  const pid_t foreground = ::tcgetpgrp(STDIN_FILENO);
  termios mode{};
  if ((foreground > 0 && foreground != ::getpgrp()) || ::tcgetattr(STDIN_FILENO, &mode) != 0) {
    return;
  }
  fd_ = STDIN_FILENO;
  terminal_state = {mode, screen, &resumed_};
  for (const int signal : kLeavingSignals) {
    handle(signal, leave_terminal);
  }
  mode.c_lflag &= ~static_cast<tcflag_t>(ICANON | ECHO);
  // A pasted CRLF would arrive as two line feeds.
  mode.c_iflag &= ~static_cast<tcflag_t>(ICRNL);
  mode.c_cc[VMIN] = 1;
  mode.c_cc[VTIME] = 0;
  switch_terminal(mode, true);
}

SingleKeys::~SingleKeys() {
  if (fd_ >= 0) {
    switch_terminal(terminal_state.before, false);
    for (const int signal : kLeavingSignals) {
      handle(signal, SIG_DFL);
    }
  }
}

}  // namespace egang
