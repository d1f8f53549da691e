#include "daemon/api/requests/picture_fields.hpp"

#include <fmt/core.h>
#include <openssl/evp.h>

#include <algorithm>
#include <cctype>

#include "daemon/pictures/limits.hpp"
#include "shared/utilities/ascii.hpp"

namespace egang {
namespace {

PicturePlace add_picture(GivenPicture picture, size_t offset, ChatRequest& chat) {
  if (chat.pictures.size() == kMaxPictures) {
    refuse_field(picture.field,
                 fmt::format("is one picture too many: a request may have {}", kMaxPictures));
  }
  chat.pictures.push_back(std::move(picture));
  return {offset, static_cast<uint8_t>(chat.pictures.size() - 1)};
}

bool asks_for_low_detail(Fields& fields) {
  return fields.take_one_of("detail", {"auto", "low", "high", "original"}, "auto") == "low";
}

// The chat API has an object, and the Responses API a string.
GivenPicture read_image_url(Fields& part) {
  const bool is_low = asks_for_low_detail(part);
  if (!part.peek("image_url").is_object()) {
    const char* key = part.first_of({"image_url", "file_id"});
    return {part.name_of(key), part.take_string(key), is_low};
  }
  Fields holder = part.take_object("image_url");
  GivenPicture picture{holder.name_of("url"), holder.take_string("url"),
                       asks_for_low_detail(holder) || is_low};
  holder.ignore({"format"});
  holder.refuse_the_rest();
  return picture;
}

GivenPicture read_source(Fields source) {
  const char* key = source.first_of({"data", "url", "file_id"});
  GivenPicture picture{source.name_of(key), source.take_string(key)};
  // The file's own bytes say what it is.
  source.ignore({"type", "media_type"});
  source.refuse_the_rest();
  return picture;
}

}  // namespace

bool read_picture_part(Fields& part, Message& message, ChatRequest& chat) {
  if (const OrderedJson& type = part.peek("type");
      type != "image_url" && type != "input_image" && type != "image") {
    return false;
  }
  GivenPicture picture = part.take_string("type") == "image"
                             ? read_source(part.take_object("source"))
                             : read_image_url(part);
  message.pictures.push_back(add_picture(std::move(picture), message.content.size(), chat));
  return true;
}

void read_images(Fields& fields, Message& message, ChatRequest& chat) {
  OrderedJson images = fields.take("images");
  if (!images.is_null() &&
      (!images.is_array() ||
       !std::all_of(images.begin(), images.end(), std::mem_fn(&OrderedJson::is_string)))) {
    refuse_field(fields.name_of("images"), "must be an array of pictures in base64");
  }
  for (std::ptrdiff_t index = 0; index < std::ssize(images); ++index) {
    GivenPicture picture{fmt::format("{}[{}]", fields.name_of("images"), index),
                         std::move(images[index].get_ref<std::string&>())};
    message.pictures.insert(message.pictures.begin() + index,
                            add_picture(std::move(picture), 0, chat));
  }
}

std::string file_of(const GivenPicture& picture) {
  std::string_view text = picture.text;
  if (to_lower(std::string(text.substr(0, 5))) == "data:") {
    text.remove_prefix(std::min(text.find(','), text.size() - 1) + 1);
  }
  std::string digits;
  digits.reserve(text.size() + 3);
  for (const char digit : text) {
    if (std::isspace(static_cast<uint8_t>(digit)) == 0 && digit != '=') {
      digits += digit == '-' ? '+' : digit == '_' ? '/' : digit;
    }
  }
  const size_t size = digits.size() * 3 / 4;
  if (size > kMaxPictureBytes) {
    refuse_field(picture.field, fmt::format("has {} bytes, and the limit for a picture is {} MiB",
                                            size, kMaxPictureBytes >> 20));
  }
  digits.resize((digits.size() + 3) / 4 * 4, 'A');
  std::string file(digits.size() / 4 * 3, '\0');
  if (picture.field.ends_with("file_id") ||
      EVP_DecodeBlock(reinterpret_cast<uint8_t*>(file.data()),
                      reinterpret_cast<const uint8_t*>(digits.data()),
                      static_cast<int>(digits.size())) < 0) {
    refuse_field(
        picture.field,
        text.size() < picture.text.size()
            ? "is a data: address, but what follows its comma is not base64"
            : "must be the picture itself, as base64 or as a data: address with base64. The daemon "
              "fetches no address and opens no file for a request");
  }
  file.resize(size);
  return file;
}

}  // namespace egang
