#include <algorithm>
#include <charconv>
#include <cmath>
#include <map>

#include "daemon/api/ollama/ollama.hpp"

namespace egang {
namespace {

// Of a duration as Go writes one, such as "1h30m" or "-1s". A bare number counts as seconds.
std::optional<double> seconds_in(std::string_view text) {
  static const std::map<std::string_view, double> kUnits = {
      {"ns", 1e-9}, {"us", 1e-6}, {"µs", 1e-6}, {"ms", 1e-3},
      {"s", 1},     {"", 1},      {"m", 60},    {"h", 3600}};
  const double sign = text.starts_with('-') ? -1 : 1;
  text.remove_prefix(text.starts_with('-') || text.starts_with('+') ? 1 : 0);
  double seconds = 0;
  do {
    double count = 0;
    const auto [end, error] =
        std::from_chars(text.data(), text.data() + text.size(), count, std::chars_format::fixed);
    text.remove_prefix(end - text.data());
    const auto unit = kUnits.find(text.substr(0, text.find_first_of("0123456789.")));
    if (error != std::errc() || !std::isfinite(count) || count < 0 || unit == kUnits.end()) {
      return std::nullopt;
    }
    seconds += count * unit->second;
    text.remove_prefix(unit->first.size());
  } while (!text.empty());
  return sign * seconds;
}

}  // namespace

std::optional<Clock::duration> read_keep_alive(Fields& fields) {
  const OrderedJson given = fields.take("keep_alive");
  if (given.is_null()) {
    return std::nullopt;
  }
  const std::optional<double> seconds = given.is_number() ? given.get<double>()
                                        : given.is_string()
                                            ? seconds_in(given.get_ref<const std::string&>())
                                            : std::nullopt;
  if (!seconds) {
    refuse_field("keep_alive", R"(must be a number of seconds, or a time such as "5m" or "1h30m")");
  }
  const std::chrono::duration<double> time(*seconds);
  return *seconds < 0 || time > kForever ? kForever : std::chrono::ceil<Clock::duration>(time);
}

}  // namespace egang
