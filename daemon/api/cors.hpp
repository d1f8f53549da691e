#pragma once

#include <string>
#include <vector>

#include "daemon/http/message.hpp"

namespace egang {

// Lets the web pages of some origins call a handler. "*" stands for all of them.
class CorsGate final : public HttpHandler {
 public:
  CorsGate(HttpHandler& inner, std::vector<std::string> origins);

  std::optional<ReplyPart> screen(HttpRequest& request) override;
  std::unique_ptr<Reply> handle(HttpRequest request) override;
  ReplyPart refuse(const HttpRequest& request, const Refusal& refusal) override;

 private:
  bool is_named(const HttpRequest& request) const;

  HttpHandler& inner_;
  std::vector<std::string> origins_;
};

// As a browser writes it. Throws Error for what is not an origin.
std::string normal_origin(std::string origin);

}  // namespace egang
