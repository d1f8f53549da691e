#include "daemon/api/cors.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <boost/url/parse.hpp>
#include <boost/url/url.hpp>
#include <utility>

#include "shared/utilities/ascii.hpp"
#include "shared/utilities/error.hpp"

namespace egang {
namespace {

std::string permission_for(const HttpRequest& request) {
  return fmt::format("Access-Control-Allow-Origin: {}\r\nVary: Origin\r\n", *request.origin);
}

class PermittedReply final : public Reply {
 public:
  PermittedReply(std::unique_ptr<Reply> inner, std::string headers)
      : inner_(std::move(inner)), headers_(std::move(headers)) {}

  std::optional<ReplyPart> poll() override {
    std::optional<ReplyPart> part = inner_->poll();
    if (part) {
      part->headers += std::exchange(headers_, {});
    }
    return part;
  }
  int notifier() const override { return inner_->notifier(); }
  std::string heartbeat() override { return inner_->heartbeat(); }

 private:
  std::unique_ptr<Reply> inner_;
  std::string headers_;
};

}  // namespace

std::string normal_origin(std::string origin) {
  origin = to_lower(origin);
  if (origin == "*") {
    return origin;
  }
  const auto url = boost::urls::parse_uri(origin);
  if (!url || url->host().empty() || url->host().find('*') != std::string::npos ||
      url->has_userinfo() || !url->segments().empty() || url->has_query() || url->has_fragment()) {
    throw Error("--cors takes an origin such as http://localhost:3000, or *, and not {}.", origin);
  }
  boost::urls::url normal(url->encoded_origin());
  if ((url->scheme() == "http" && url->port_number() == 80) ||
      (url->scheme() == "https" && url->port_number() == 443)) {
    normal.remove_port();
  }
  return normal.c_str();
}

CorsGate::CorsGate(HttpHandler& inner, std::vector<std::string> origins)
    : inner_(inner), origins_(std::move(origins)) {}

bool CorsGate::is_named(const HttpRequest& request) const {
  return request.origin && (std::ranges::count(origins_, *request.origin) > 0 ||
                            std::ranges::count(origins_, "*") > 0);
}

std::unique_ptr<Reply> CorsGate::handle(HttpRequest request) {
  const bool is_preflight = request.method == "OPTIONS" && request.origin;
  if (!is_named(request)) {
    return is_preflight
               ? ready(refuse(
                     request,
                     {403, "this origin may not call the daemon. --cors names those that may."}))
               : inner_.handle(std::move(request));
  }
  std::string headers = permission_for(request);
  if (is_preflight) {
    // A browser sends no key with it.
    headers += fmt::format(
        "Access-Control-Allow-Methods: GET, POST\r\nAccess-Control-Allow-Headers: {}\r\n"
        "Access-Control-Allow-Private-Network: true\r\nAccess-Control-Max-Age: 600\r\n",
        request.asked_headers.empty() ? "Authorization, Content-Type, X-Api-Key"
                                      : request.asked_headers);
    return ready({.status = 204, .headers = std::move(headers)});
  }
  request.has_named_origin = true;
  return std::make_unique<PermittedReply>(inner_.handle(std::move(request)), std::move(headers));
}

ReplyPart CorsGate::refuse(const HttpRequest& request, const Refusal& refusal) {
  ReplyPart part = inner_.refuse(request, refusal);
  part.headers += is_named(request) ? permission_for(request) : "";
  return part;
}

}  // namespace egang
