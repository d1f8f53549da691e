// The pictures that a user names on the command line or in the chat.
#pragma once

#include <optional>
#include <string>
#include <string_view>

namespace egang {

struct PictureFile {
  std::string path;
  std::string address;  // a data: address, which holds the file
};

// "-" is standard input. Throws Error for a file that is missing, too large or no picture.
PictureFile read_picture_file(const std::string& path);

// Undoes the quotes or backslashes with which a terminal writes a file that is dropped on it.
std::string typed_path(std::string_view typed);

// The first of its words that is the path of a picture, by its ending.
std::optional<std::string> picture_named_in(const std::string& text);

}  // namespace egang
