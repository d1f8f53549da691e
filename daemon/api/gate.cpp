#include "daemon/api/gate.hpp"

#include <algorithm>
#include <cctype>

#include "daemon/api/api_error.hpp"

namespace egang {
namespace {

// Its time depends on the guess's length alone. The key is not empty.
bool is_key(std::string_view guess, std::string_view key) {
  volatile size_t difference = guess.size() ^ key.size();
  for (size_t index = 0; index < guess.size(); ++index) {
    difference = difference | static_cast<uint8_t>(guess[index] ^ key[index % key.size()]);
  }
  return difference == 0;
}

}  // namespace

std::unique_ptr<Reply> KeyGate::handle(const HttpRequest& request) {
  if (!request.over_tcp || request.path == "/health") {
    return inner_.handle(request);
  }
  if (keys_.empty()) {
    // Any site that the user visits can make the browser call a port on the loopback address.
    return request.from_web_page
               ? ready(refuse(403, "a web page may call this daemon only if it has an API key."))
               : inner_.handle(request);
  }
  HttpRequest known = request;
  known.key = find_key(request.authorization);
  if (!known.key) {
    const char* message = "the API key is wrong or missing. Send `Authorization: Bearer KEY`.";
    return ready(ApiError(401, message, "", "invalid_api_key").reply());
  }
  return inner_.handle(known);
}

std::optional<uint32_t> KeyGate::find_key(std::string_view authorization) const {
  constexpr std::string_view kScheme = "Bearer ";
  const auto lower = [](unsigned char letter) { return std::tolower(letter); };
  if (!std::ranges::equal(authorization.substr(0, kScheme.size()), kScheme, {}, lower, lower)) {
    return std::nullopt;
  }
  std::optional<uint32_t> found;
  for (uint32_t index = 0; index < keys_.size(); ++index) {
    found = is_key(authorization.substr(kScheme.size()), keys_[index]) ? index : found;
  }
  return found;
}

}  // namespace egang
