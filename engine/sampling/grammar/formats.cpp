// The formats of JSON Schema as patterns, after the RFCs that define them.
#include <fmt/format.h>

#include <map>

#include "engine/sampling/grammar/pattern.hpp"

namespace egang {
namespace {

// RFC 3339, but for the year 0 and leap seconds, which many readers refuse.
std::string date_pattern() {
  const std::string leap_year =
      R"((\d\d(0[48]|[2468][048]|[13579][26])|(0[48]|[2468][048]|[13579][26])00))";
  return R"(((\d{3}[1-9]|\d\d[1-9]0|\d[1-9]00|[1-9]000)-((0[1-9]|1[0-2])-(0[1-9]|1\d|2[0-8]))"
         R"(|(0[13-9]|1[0-2])-(29|30)|(0[13578]|1[02])-31)|)" +
         leap_year + "-02-29)";
}

std::string duration_pattern() {
  return fmt::format("P({0}W|({0}Y({0}M({0}D)?)?|{0}M({0}D)?|{0}D)({1})?|{1})", R"(\d{1,12})",
                     fmt::format("T({0}H({0}M({0}S)?)?|{0}M({0}S)?|{0}S)", R"(\d{1,12})"));
}

// `::` stands for one group at least, and an IPv4 address for the last two.
std::string ipv6_pattern(const std::string& ipv4) {
  const std::string group = "[0-9a-fA-F]{1,4}";
  std::string pattern = fmt::format("(({0}:){{6}}({0}:{0}|{1})", group, ipv4);
  for (int before = 0; before <= 7; ++before) {
    const int after = 7 - before;
    pattern += before == 0 ? "|::(" : fmt::format("|({}:){{{}}}:(", group, before);
    pattern += after >= 1 ? fmt::format("|({0}:){{0,{1}}}{0}", group, after - 1) : "";
    pattern += after >= 2 ? fmt::format("|({}:){{0,{}}}{}", group, after - 2, ipv4) : "";
    pattern += ")";
  }
  return pattern + ")";
}

// A character of RFC 3986 that is unreserved, a sub-delimiter or an escape, or one of `more`.
std::string uri_character(std::string_view more) {
  return fmt::format(R"(([-\w.~!$&'()*+,;={}]|%[0-9a-fA-F]{{2}}))", more);
}

// `in_first` is what the first segment of a path with no root may have besides.
std::string uri_after_scheme(const std::string& ipv6, std::string_view in_first) {
  return fmt::format(R"((//({0}*@)?(\[{1}\]|{2}*)(:\d*)?(/{3}*)?|/({4}{3}*)?|{5}+(/{3}*)?|))"
                     R"((\?{6}*)?(#{6}*)?)",
                     uri_character(":"), ipv6, uri_character(""), uri_character(":@/"),
                     uri_character(":@"), uri_character(in_first), uri_character(":@/?"));
}

std::map<std::string, std::string> format_patterns() {
  const std::string hours = R"(([01]\d|2[0-3]):[0-5]\d)";
  const std::string time = hours + R"(:[0-5]\d(\.\d{1,12})?([Zz]|[-+])" + hours + ")";
  // A label with `--` after two characters would have to be valid Punycode.
  const std::string label = fmt::format("{0}({1}?{0}|{1}({0}{1}{{0,59}}|-({0}{1}{{0,58}})?){0})?",
                                        "[a-zA-Z0-9]", "[-a-zA-Z0-9]");
  const std::string byte = R"((25[0-5]|2[0-4]\d|1\d\d|[1-9]?\d))";
  const std::string ipv4 = byte + R"((\.)" + byte + "){3}";
  const std::string ipv6 = ipv6_pattern(ipv4);
  const std::string uri = "[a-zA-Z][-a-zA-Z0-9+.]*:" + uri_after_scheme(ipv6, ":@");
  std::map<std::string, std::string> patterns = {
      {"date", date_pattern()},
      {"time", time},
      {"date-time", date_pattern() + "[Tt]" + time},
      {"duration", duration_pattern()},
      {"email", fmt::format(R"({0}+(\.{0}+)*@{1}(\.{1})+)", R"([-\w!#$%&'*+/=?^`{|}~])",
                            "[a-zA-Z0-9]+(-+[a-zA-Z0-9]+)*")},
      {"hostname", fmt::format(R"({0}(\.{0})*)", label)},
      {"ipv4", ipv4},
      {"ipv6", ipv6},
      {"uri", uri},
      {"uri-reference", uri + "|" + uri_after_scheme(ipv6, "@")},
      {"uuid", fmt::format("{0}{{8}}(-{0}{{4}}){{3}}-{0}{{12}}", "[0-9a-fA-F]")},
  };
  // Pydantic writes these.
  for (const int version : {1, 3, 4, 5}) {
    patterns[fmt::format("uuid{}", version)] = fmt::format(
        "{0}{{8}}-{0}{{4}}-{1}{0}{{3}}-[89abAB]{0}{{3}}-{0}{{12}}", "[0-9a-fA-F]", version);
  }
  for (const char* any_string : {"password", "path"}) {
    patterns[any_string] = R"([\s\S]*)";
  }
  return patterns;
}

}  // namespace

std::optional<std::string> pattern_of_format(std::string_view format) {
  static const std::map<std::string, std::string> kPatterns = format_patterns();
  const auto found = kPatterns.find(std::string(format));
  return found != kPatterns.end() ? std::optional("^(" + found->second + ")$") : std::nullopt;
}

}  // namespace egang
