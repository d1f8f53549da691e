#include "daemon/http/headers.hpp"

#include <boost/url/parse.hpp>

namespace egang {
namespace {

namespace http = boost::beast::http;

// A target may also be a whole URL. Clients send queries that are not valid, and we read none.
std::string path_of(std::string_view target) {
  // A client has put a path after a base URL that ends in a slash.
  while (target.starts_with("//")) {
    target.remove_prefix(1);
  }
  const std::string path(target.substr(0, target.find('?')));
  const auto url = path.starts_with('/') ? boost::urls::parse_origin_form(path)
                                         : boost::urls::parse_absolute_uri(path);
  return url ? url->path() : path;
}

}  // namespace

HttpRequest request_of(const http::request_header<>& header, std::optional<uid_t> caller,
                       bool over_tcp) {
  const auto origin = header.find(http::field::origin);
  return {
      .method = std::string(header.method_string()),
      .path = path_of(std::string(header.target())),
      .caller = caller,
      .over_tcp = over_tcp,
      .host = std::string(header[http::field::host]),
      .wants_anthropics = header.count("Anthropic-Version") > 0,
      .accepts_html = header[http::field::accept].find("text/html") != std::string_view::npos,
      .authorization = std::string(header[http::field::authorization]),
      .api_key = std::string(header["X-Api-Key"]),
      .origin = origin != header.end() ? std::optional(std::string(origin->value())) : std::nullopt,
      .asked_headers = std::string(header[http::field::access_control_request_headers])};
}

void fill_header(http::response<http::buffer_body>& response, const ReplyPart& part, bool can_chunk,
                 bool keep_alive) {
  response.result(part.status);
  response.set(http::field::content_type, std::string(part.content_type));
  response.set(http::field::cache_control, "no-store");
  for (const auto& [name, value] : part.headers) {
    response.insert(name, value);
  }
  if (part.status == 401) {
    response.set(http::field::www_authenticate, "Bearer");
  } else if (part.status == 503) {
    response.set(http::field::retry_after, "1");
  } else if (part.status == 504) {
    // OpenAI's clients would otherwise try twice more, far past the caller's timeout.
    response.set("X-Should-Retry", "false");
  }
  response.chunked(can_chunk && !part.last);
  if (part.last && part.status != 204) {
    response.content_length(part.body.size());
  }
  response.keep_alive(keep_alive);
}

}  // namespace egang
