// A model on the hub, as people write it or as a browser shows it.
#pragma once

#include <optional>
#include <string>
#include <string_view>

namespace egang {

struct HubName {
  std::string repository;  // OWNER/REPO
  std::string revision = "main";
  std::string file{};  // or a folder, with a slash at its end
  std::string type{};  // in upper case

  // All that follows the repository in text().
  std::string details() const;
  std::string text() const { return "hf:" + repository + details(); }
};

// Nothing if it is not meant for the hub. Throws Error if it is, and names no model.
std::optional<HubName> parse_hub_name(std::string_view model);

// Whether each of its parts is a plain name, so that it stays within a folder.
bool is_safe_path(std::string_view path);

// As in an address. Letters, digits, -._~ and the `spared` stay as they are.
std::string escape(std::string_view text, const char* spared = "");
// A text with a stray % is taken as one that was not escaped.
std::string unescape(std::string_view text);

}  // namespace egang
