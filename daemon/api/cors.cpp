#include "daemon/api/cors.hpp"

#include <algorithm>
#include <boost/url/parse.hpp>
#include <boost/url/url.hpp>
#include <utility>

#include "shared/utilities/ascii.hpp"
#include "shared/utilities/error.hpp"

namespace egang {
namespace {

void permit(const std::string& origin, ReplyPart& part) {
  part.headers.emplace_back("Access-Control-Allow-Origin", origin);
  part.headers.emplace_back("Vary", "Origin");
}

class PermittedReply final : public Reply {
 public:
  PermittedReply(std::unique_ptr<Reply> inner, std::string origin)
      : inner_(std::move(inner)), origin_(std::move(origin)) {}

  std::optional<ReplyPart> poll() override {
    std::optional<ReplyPart> part = inner_->poll();
    if (part) {
      permit(origin_, *part);
    }
    return part;
  }
  int notifier() const override { return inner_->notifier(); }
  std::string heartbeat() override { return inner_->heartbeat(); }

 private:
  std::unique_ptr<Reply> inner_;
  std::string origin_;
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

std::optional<ReplyPart> CorsGate::screen(HttpRequest& request) {
  request.has_named_origin = is_named(request);
  std::optional<ReplyPart> answer;
  if (request.method != "OPTIONS" || !request.origin) {
    answer = inner_.screen(request);
  } else if (request.has_named_origin) {
    // A browser sends no key with a preflight.
    answer = {.status = 204,
              .headers = {{"Access-Control-Allow-Methods", "GET, POST, DELETE"},
                          {"Access-Control-Allow-Headers",
                           request.asked_headers.empty() ? "Authorization, Content-Type, X-Api-Key"
                                                         : request.asked_headers},
                          {"Access-Control-Allow-Private-Network", "true"},
                          {"Access-Control-Max-Age", "600"}}};
  } else {
    answer =
        refuse(request, {403, "this origin may not call the daemon. --cors names those that may."});
  }
  if (answer && request.has_named_origin) {
    permit(*request.origin, *answer);
  }
  return answer;
}

std::unique_ptr<Reply> CorsGate::handle(HttpRequest request) {
  if (!request.has_named_origin) {
    return inner_.handle(std::move(request));
  }
  std::string origin = *request.origin;
  return std::make_unique<PermittedReply>(inner_.handle(std::move(request)), std::move(origin));
}

ReplyPart CorsGate::refuse(const HttpRequest& request, const Refusal& refusal) {
  ReplyPart part = inner_.refuse(request, refusal);
  if (is_named(request)) {
    permit(*request.origin, part);
  }
  return part;
}

}  // namespace egang
