#pragma once

#include <string>
#include <vector>

#include "daemon/http/message.hpp"

namespace egang {

// Decides which requests from TCP reach a handler. The Unix socket has its file's permissions.
class KeyGate final : public HttpHandler {
 public:
  KeyGate(HttpHandler& inner, std::vector<std::string> keys)
      : inner_(inner), keys_(std::move(keys)) {}

  std::optional<ReplyPart> screen(HttpRequest& request) override;
  std::unique_ptr<Reply> handle(HttpRequest request) override {
    return inner_.handle(std::move(request));
  }
  ReplyPart refuse(const HttpRequest& request, const Refusal& refusal) override {
    return inner_.refuse(request, refusal);
  }

 private:
  std::optional<uint32_t> find_key(std::string_view guess) const;

  HttpHandler& inner_;
  std::vector<std::string> keys_;
};

}  // namespace egang
