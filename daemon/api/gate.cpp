#include "daemon/api/gate.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <boost/url/authority_view.hpp>
#include <cctype>

#include "daemon/page/page.hpp"
#include "shared/utilities/error.hpp"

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

std::string_view bearer_in(std::string_view authorization) {
  constexpr std::string_view kScheme = "Bearer ";
  const auto lower = [](unsigned char letter) { return std::tolower(letter); };
  const bool fits =
      std::ranges::equal(authorization.substr(0, kScheme.size()), kScheme, {}, lower, lower);
  return fits ? authorization.substr(kScheme.size()) : "";
}

// A site can point its own name at the loopback address, and its pages then send no Origin.
bool names_this_machine(const std::string& host) {
  const auto authority = boost::urls::parse_authority(host);
  if (!authority) {
    return false;
  }
  if (authority->host_type() == boost::urls::host_type::ipv4) {
    const auto address = authority->host_ipv4_address();
    return address.is_loopback() || address.is_unspecified();
  }
  if (authority->host_type() == boost::urls::host_type::ipv6) {
    const auto address = authority->host_ipv6_address();
    return address.is_loopback() || address.is_unspecified();
  }
  std::string name = "." + authority->host();
  std::ranges::transform(name, name.begin(), [](unsigned char one) { return std::tolower(one); });
  return host.empty() || name.ends_with(".localhost") || name.ends_with(".localhost.");
}

}  // namespace

std::optional<ReplyPart> KeyGate::screen(HttpRequest& request) {
  if (request.over_tcp && keys_.empty() && !names_this_machine(request.host)) {
    return refuse(request, {403,
                            "with no API key, the Host header must be localhost or a "
                            "loopback address. Behind a proxy, give the daemon a key."});
  }
  // The page has nothing of the daemon's state in it, and it is what asks for the key.
  if (std::optional<ReplyPart> file = page_file_for(request)) {
    return file;
  }
  if (!request.over_tcp || (request.path == "/health" && !request.has_body)) {
    return inner_.screen(request);
  }
  // Any site that the user visits can make the browser call a port on the loopback address.
  if (keys_.empty() && request.origin && !request.has_named_origin &&
      *request.origin != "http://" + request.host) {
    return refuse(request,
                  {403, fmt::format("a web page or an app may call this daemon only if it has an "
                                    "API key, or if --cors names its origin, which is {}",
                                    excerpt(*request.origin, kMaxQuotedBytes))});
  }
  request.key = find_key(bearer_in(request.authorization));
  request.key = request.key ? request.key : find_key(request.api_key);
  if (!keys_.empty() && !request.key) {
    const char* message =
        "the API key is wrong or missing. Send `Authorization: Bearer KEY`, or `X-Api-Key: KEY`.";
    return refuse(request, {401, message, "", "invalid_api_key"});
  }
  return inner_.screen(request);
}

std::optional<uint32_t> KeyGate::find_key(std::string_view guess) const {
  std::optional<uint32_t> found;
  for (uint32_t index = 0; index < keys_.size(); ++index) {
    found = is_key(guess, keys_[index]) ? index : found;
  }
  return found;
}

}  // namespace egang
