#include "daemon/page/page.hpp"

#include <algorithm>
#include <array>

namespace egang {
namespace {

struct PageFile {
  std::string_view name;
  std::string_view text;
};

constexpr auto kPageFiles = std::to_array<PageFile>({
#include "page_files.inc"
});

// With trusted types and no policy for them, the browser refuses to make markup of any string.
constexpr const char* kPolicy =
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; connect-src "
    "'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'; trusted-types 'none'";

// Some programs look for Ollama's three words.
constexpr const char* kGreeting =
    "Elastic Gang is running. To Ollama's clients: Ollama is running\n";

std::string_view type_of(std::string_view name) {
  return name.ends_with(".html")  ? "text/html; charset=utf-8"
         : name.ends_with(".css") ? "text/css; charset=utf-8"
         : name.ends_with(".js")  ? "text/javascript; charset=utf-8"
                                  : "image/svg+xml";
}

}  // namespace

std::optional<ReplyPart> page_file_for(const HttpRequest& request) {
  constexpr std::string_view kFolder = "/page/";
  const std::string_view path = request.path;
  if ((request.method != "GET" && request.method != "HEAD") ||
      (path != "/" && !path.starts_with(kFolder))) {
    return std::nullopt;
  }
  if (path == "/" && !request.accepts_html) {
    return ReplyPart{.content_type = "text/plain; charset=utf-8", .body = kGreeting};
  }
  const auto* file = std::ranges::find(
      kPageFiles, path == "/" ? "index.html" : path.substr(kFolder.size()), &PageFile::name);
  if (file == kPageFiles.end()) {
    return std::nullopt;
  }
  return ReplyPart{.content_type = type_of(file->name),
                   .headers = {{"Content-Security-Policy", kPolicy},
                               {"X-Content-Type-Options", "nosniff"},
                               {"Referrer-Policy", "same-origin"}},
                   .body = std::string(file->text)};
}

}  // namespace egang
