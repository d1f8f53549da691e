#include "daemon/commands/line_editor.hpp"

#include <poll.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <climits>
#include <cwchar>

#include "shared/utilities/signals.hpp"

namespace egang {
namespace {

// A terminal that is asked to puts these around a paste.
constexpr const wchar_t* kPasteStart = L"\x1b[200~";
constexpr std::wstring_view kPasteEnd = L"\x1b[201~";

// Beside libedit's own: Delete, Home and End as tmux sends them, and Ctrl with an arrow.
constexpr auto kBindings = std::to_array<std::pair<const char*, const char*>>({
    {"\x1b[3~", "ed-delete-next-char"},
    {"\x1b[1~", "ed-move-to-beg"},
    {"\x1b[4~", "ed-move-to-end"},
    {"\x1b[1;5D", "ed-prev-word"},
    {"\x1b[1;5C", "em-next-word"},
    {"^W", "ed-delete-prev-word"},
    {"^R", "em-inc-search-prev"},
    {"\t", "ed-insert"},
});

// Messages are UTF-8 whatever the user's locale is, and the rest of the program has no locale.
class LocaleScope {
 public:
  explicit LocaleScope(locale_t locale) : before_(::uselocale(locale)) {}
  LocaleScope(const LocaleScope&) = delete;
  LocaleScope& operator=(const LocaleScope&) = delete;
  ~LocaleScope() { ::uselocale(before_); }

 private:
  locale_t before_;
};

// Not stderr, which may go to a file.
FILE* open_screen() {
  FILE* screen = ::fdopen(::dup(STDIN_FILENO), "w");
  screen = screen != nullptr ? screen : std::fopen("/proc/self/fd/0", "we");
  if (screen == nullptr) {
    throw Error("cannot write to the terminal: {}", errno_text(errno));
  }
  return screen;
}

const char* prompt(EditLine* /*editor*/) {
  return "> ";
}

std::string to_utf8(std::wstring_view text) {
  std::string bytes;
  for (const wchar_t character : text) {
    std::array<char, MB_LEN_MAX> some{};
    std::mbstate_t state{};
    // NOLINTNEXTLINE(concurrency-mt-unsafe): it has a state of its own
    const size_t count = std::wcrtomb(some.data(), character, &state);
    bytes.append(some.data(), count <= some.size() ? count : 0);
  }
  return bytes;
}

}  // namespace

LineEditor::LineEditor(int interrupt)
    : interrupt_(interrupt),
      utf8_(::newlocale(LC_CTYPE_MASK, "C.UTF-8", nullptr)),
      screen_(open_screen()),
      history_(::history_winit()) {
  constexpr int kRemembered = 1000;
  const LocaleScope scope(utf8_);
  editor_ = ::el_init("egang", stdin, screen_, stderr);
  if (editor_ == nullptr || history_ == nullptr) {
    throw Error("libedit cannot start.");
  }
  HistEventW event;
  ::history_w(history_, &event, H_SETSIZE, kRemembered);
  ::history_w(history_, &event, H_SETUNIQUE, 1);
  ::el_wset(editor_, EL_HIST, ::history_w, history_);
  ::el_wset(editor_, EL_CLIENTDATA, this);
  ::el_wset(editor_, EL_GETCFN, get_character);
  ::el_set(editor_, EL_PROMPT, prompt);
  ::el_set(editor_, EL_EDITOR, "emacs");
  keys_.emplace(::fileno(screen_));
  // The kernel's own line editing would cut what is pasted during an answer at 4,096 bytes.
  ::el_set(editor_, EL_SETTY, "-x", "-icanon", "-echo", nullptr);
  ::el_set(editor_, EL_SETTY, "-d", "-icrnl", "-inlcr", nullptr);
  ::el_set(editor_, EL_SETTY, "-x", "-icrnl", nullptr);
  ::el_wset(editor_, EL_ADDFN, L"paste", L"Insert a pasted block", insert_paste);
  ::el_wset(editor_, EL_ADDFN, L"line-break", L"Go on in a new line", insert_line_break);
  for (const auto& [key, action] : kBindings) {
    ::el_set(editor_, EL_BIND, key, action, nullptr);
  }
  ::el_source(editor_, nullptr);
  ::el_wset(editor_, EL_BIND, kPasteStart, L"paste", nullptr);
  for (const wchar_t* alt_enter : {L"\x1b\n", L"\x1b\r"}) {
    ::el_wset(editor_, EL_BIND, alt_enter, L"line-break", nullptr);
  }
}

LineEditor::~LineEditor() {
  keys_.reset();
  ::el_end(editor_);
  ::history_wend(history_);
  std::fclose(screen_);
  if (utf8_ != nullptr) {
    ::freelocale(utf8_);
  }
}

std::optional<std::string> LineEditor::read() {
  const LocaleScope scope(utf8_);
  ::el_resize(editor_);
  keys_->resumed().clear();
  int count = 0;
  const wchar_t* line = ::el_wgets(editor_, &count);
  if (line == nullptr || count <= 0) {
    const LineInfoW* typed = ::el_wline(editor_);
    const bool was_dropped =
        is_readable(interrupt_) && read_signal(interrupt_) != 0 && typed->lastchar > typed->buffer;
    std::fputs("\n", screen_);
    std::fflush(screen_);
    return was_dropped ? std::optional<std::string>("") : std::nullopt;
  }
  std::wstring message(line, count);
  message.erase(message.find_last_not_of(L'\n') + 1);
  if (HistEventW event; !message.empty()) {
    ::history_w(history_, &event, H_ENTER, message.c_str());
  }
  return to_utf8(message);
}

LineEditor& LineEditor::of(EditLine* editor) {
  void* self = nullptr;
  ::el_wget(editor, EL_CLIENTDATA, &self);
  return *static_cast<LineEditor*>(self);
}

int LineEditor::get_character(EditLine* editor, wchar_t* out) {
  const std::optional<wchar_t> character = of(editor).next_character();
  *out = character.value_or(L'\0');
  return character ? 1 : 0;
}

unsigned char LineEditor::insert_paste(EditLine* editor, wint_t /*key*/) {
  std::wstring pasted;
  wchar_t last = 0;
  while (!pasted.ends_with(kPasteEnd)) {
    const std::optional<wchar_t> character = of(editor).next_character();
    if (!character) {
      return CC_EOF;
    }
    if (*character != L'\0' && (*character != L'\n' || last != L'\r')) {
      pasted += *character == L'\r' ? L'\n' : *character;
    }
    last = *character;
  }
  pasted.resize(pasted.size() - kPasteEnd.size());
  return pasted.empty() || ::el_winsertstr(editor, pasted.c_str()) == 0 ? CC_REFRESH : CC_ERROR;
}

unsigned char LineEditor::insert_line_break(EditLine* editor, wint_t /*key*/) {
  return ::el_winsertstr(editor, L"\n") == 0 ? CC_REFRESH : CC_ERROR;
}

// Bytes that are no UTF-8 show as the replacement character.
std::optional<wchar_t> LineEditor::next_character() {
  constexpr auto kIncomplete = static_cast<size_t>(-2);
  std::mbstate_t state{};
  for (bool is_first = true; const std::optional<char> byte = next_byte(); is_first = false) {
    wchar_t character = 0;
    // NOLINTNEXTLINE(concurrency-mt-unsafe): it has a state of its own
    const size_t result = std::mbrtowc(&character, &*byte, 1, &state);
    if (result <= 1) {
      return character;
    }
    if (result != kIncomplete) {
      unread_.append(is_first ? 0 : 1, *byte);
      return L'\ufffd';
    }
  }
  return std::nullopt;
}

std::optional<char> LineEditor::next_byte() {
  if (unread_.empty()) {
    const Notifier& resumed = keys_->resumed();
    std::array<pollfd, 3> fds = {
        {{interrupt_, POLLIN, 0}, {STDIN_FILENO, POLLIN, 0}, {resumed.fd(), POLLIN, 0}}};
    while (fds[0].revents == 0 && fds[1].revents == 0) {
      if (::poll(fds.data(), fds.size(), -1) < 0 && errno != EINTR) {
        return std::nullopt;
      }
      if (fds[2].revents != 0) {
        // The shell has written over the line.
        resumed.clear();
        ::el_wset(editor_, EL_REFRESH);
      }
    }
    std::array<char, 4096> block{};
    const ssize_t count =
        fds[0].revents == 0 ? ::read(STDIN_FILENO, block.data(), block.size()) : 0;
    if (count <= 0) {
      return std::nullopt;
    }
    unread_.assign(std::make_reverse_iterator(block.begin() + count), block.rend());
  }
  const char byte = unread_.back();
  unread_.pop_back();
  return byte;
}

}  // namespace egang
