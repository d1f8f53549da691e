#include "daemon/api/requests/picture_bytes.hpp"

#include <algorithm>
#include <array>

namespace egang {
namespace {

constexpr size_t kLongString = 4096;

size_t misplaced_bytes(const OrderedJson& value, std::string_view key, bool leads_to_pictures) {
  constexpr auto kWays = std::to_array<std::string_view>(
      {"content", "output", "source", "image_url", "images", "url", "data"});
  if (value.is_string()) {
    const auto& text = value.get_ref<const std::string&>();
    const bool is_picture = leads_to_pictures && (key == "url" || key == "image_url" ||
                                                  key == "data" || key == "images");
    return is_picture || text.size() < kLongString ? 0 : text.size();
  }
  size_t bytes = 0;
  for (const auto& [name, member] : members_of(value)) {
    bytes +=
        misplaced_bytes(member, name, leads_to_pictures && std::ranges::count(kWays, name) > 0);
  }
  for (size_t index = 0; value.is_array() && index < value.size(); ++index) {
    bytes += misplaced_bytes(value[index], key, leads_to_pictures);
  }
  return bytes;
}

}  // namespace

size_t bytes_in_long_strings(std::string_view body) {
  size_t bytes = 0;
  for (size_t begin = 0; (begin = body.find('"', begin)) != body.npos;) {
    size_t end = ++begin;
    while (end < body.size() && body[end] != '"') {
      end += body[end] == '\\' ? 2 : 1;
    }
    end = std::min(end, body.size());
    bytes += end - begin >= kLongString ? end - begin : 0;
    begin = end + 1;
  }
  return bytes;
}

size_t bytes_in_long_texts(const Fields& fields) {
  size_t bytes = 0;
  for (const auto& [name, member] : fields.members()) {
    bytes +=
        misplaced_bytes(member, name, name == "messages" || name == "input" || name == "images");
  }
  return bytes;
}

}  // namespace egang
