#include "daemon/api/requests/picture_prompt.hpp"

#include <fmt/core.h>
#include <openssl/evp.h>

#include <algorithm>
#include <ranges>

#include "daemon/api/api_error.hpp"
#include "daemon/api/requests/picture_fields.hpp"
#include "daemon/serving/memory/memory_limit.hpp"
#include "daemon/serving/pictures/seeing.hpp"
#include "shared/utilities/size_text.hpp"

namespace egang {
namespace {

constexpr std::string_view kPictureNote = "[A picture is left out here, since you cannot see.]";
constexpr std::string_view kFewerTokens =
    R"(A picture has fewer tokens with "detail": "low" or --detail low, or if the daemon has )"
    "--picture-tokens.";

std::string why_it_cannot_see(const ModelInfo& model) {
  const ModelSettings& settings = model.settings();
  if (const std::string& problem = model.footprint().tower.problem; !problem.empty()) {
    return fmt::format("{} cannot see: {}", model.name(), problem);
  }
  const std::string& family = model.config().architecture;
  if (!family.starts_with("qwen35") && family != "gemma4" &&
      !model.tokenizer().find_special("<fake_token_around_image>")) {
    return fmt::format(
        "{} cannot see. Take a model that can, such as hf:HuggingFaceTB/SmolVLM-256M-Instruct. "
        "`egang models` says which of yours do.",
        model.name());
  }
  const std::string remedy =
      settings.source.starts_with("ollama:")
          ? "We do not run the one in Ollama's own file, so pull the model from Hugging Face"
      : settings.source == settings.path
          ? "Put the model's mmproj file beside it, or name that with --mmproj"
          : fmt::format("`egang pull {}` fetches it, if the model has one", settings.source);
  return fmt::format(
      "{0} was stored without its vision tower. {1}. A daemon takes it up after `egang stop {0}`.",
      model.name(), remedy);
}

void put_notes_for_pictures(Message& message) {
  for (const PicturePlace& picture : std::views::reverse(message.pictures)) {
    const bool is_last = picture.offset == message.content.size();
    message.content.insert(picture.offset, fmt::format("{}{}{}", picture.offset > 0 ? "\n" : "",
                                                       kPictureNote, is_last ? "" : "\n"));
  }
  message.pictures.clear();
}

Token special_token(const ModelInfo& model, std::string_view spelling) {
  const std::optional<Token> token = model.tokenizer().find_special(spelling);
  if (!token) {
    throw ApiError(
        400, fmt::format("{} cannot see: its vocabulary has no token {}.", model.name(), spelling),
        "model");
  }
  return *token;
}

PlacedPicture measure(GivenPicture given, const TowerInfo& tower) try {
  std::string file = file_of(given);
  const PictureHeader header = read_picture_header(file);
  const TowerConfig& config = tower.config.tower;
  const uint32_t tokens =
      std::min(tower.most_tokens, given.is_low ? low_picture_tokens(config) : UINT32_MAX);
  return {given.field, std::move(file), header, lay_out(config, header.size, tokens)};
} catch (const BadPicture& fault) {
  refuse_field(given.field, fault.what(), "invalid_image");
}

TileKey key_of(PixelView pixels, const TowerInfo& tower) {
  const std::unique_ptr<EVP_MD_CTX, void (*)(EVP_MD_CTX*)> hash(EVP_MD_CTX_new(), EVP_MD_CTX_free);
  const std::string head =
      fmt::format("{} {} {}\n", tower.stamp, pixels.size.width, pixels.size.height);
  bool works = hash && EVP_DigestInit(hash.get(), EVP_sha256()) == 1 &&
               EVP_DigestUpdate(hash.get(), head.data(), head.size()) == 1;
  for (size_t row = 0; works && row < pixels.size.height; ++row) {
    works = EVP_DigestUpdate(hash.get(), pixels.data + row * pixels.stride,
                             size_t{3} * pixels.size.width) == 1;
  }
  TileKey key{};
  if (!works || EVP_DigestFinal(hash.get(), reinterpret_cast<uint8_t*>(key.data()), nullptr) != 1) {
    throw Error("OpenSSL cannot compute the hash of a picture.");
  }
  for (Token& token : key) {
    token |= kFirstPictureToken;
  }
  return key;
}

void require_memory_to_see(const std::vector<PlacedPicture>& pictures, uint64_t pixel_bytes,
                           size_t tokens, const ModelInfo& model) {
  std::vector<const PictureSpan*> tiles;
  for (const PlacedPicture& picture : pictures) {
    for (const PictureSpan& span : picture.spans) {
      tiles.push_back(&span);
    }
  }
  const Footprint& footprint = model.footprint();
  const ModelConfig& tower = model.tower()->config;
  const uint64_t others =
      footprint.header_bytes + footprint.loaded_bytes + footprint.bytes_for(tokens + 1);
  const uint64_t left = model.most_bytes() - std::min(model.most_bytes(), others);
  const uint64_t needed =
      tower.weight_bytes + pixel_bytes + Seeing::bytes_for(tower, footprint.forward.slots, tiles);
  if (needed > left) {
    throw ApiError(
        400,
        fmt::format(
            "the pictures need {} of memory, of which the vision tower is {}, and the budget has "
            "{} beside the model. Raise the memory limit. {}",
            size_text(needed), size_text(tower.weight_bytes), size_text(left),
            tower.weight_bytes < left ? kFewerTokens : "A smaller picture would not fit either."),
        pictures.back().field, "out_of_memory");
  }
}

Reservation reserve_to_decode(const PlacedPicture& picture, const DecodingTools& tools) {
  const uint64_t bytes = bytes_while_decoding(picture.header, picture.layout);
  try {
    return tools.reserve(bytes);
  } catch (const OutOfMemory& error) {
    if (!error.could_never_fit()) {
      throw;
    }
    refuse_field(
        picture.field,
        fmt::format("has {} x {} pixels, and the budget lacks the {} to decode so many. "
                    "Scale it down, or raise the memory limit",
                    picture.header.size.width, picture.header.size.height, size_text(bytes)),
        "out_of_memory");
  }
}

}  // namespace

void settle_pictures(ChatRequest& chat, const ModelInfo& model) {
  if (chat.pictures.empty()) {
    return;
  }
  if (model.tower() != nullptr) {
    chat.conversation.picture_mark = picture_words(model.tower()->config.tower.kind).in_template;
    return;
  }
  // After calls, the last question is history too.
  std::vector<Message>& messages = chat.conversation.messages;
  const auto last = std::find_if(messages.rbegin(), messages.rend(), [](const Message& message) {
    return message.role == "user" || !message.calls.empty();
  });
  if (last != messages.rend() && !last->pictures.empty()) {
    throw ApiError(400, why_it_cannot_see(model),
                   chat.pictures[last->pictures.front().number].field, "unsupported_value");
  }
  std::ranges::for_each(messages, put_notes_for_pictures);
  chat.notices.pictures_left_out = chat.pictures.size();
  chat.pictures.clear();
}

std::vector<PlacedPicture> place_pictures(std::vector<GivenPicture> given,
                                          std::span<const uint8_t> order, const ModelInfo& model,
                                          ChatPrompt& prompt) {
  if (order.empty()) {
    return {};
  }
  const TowerInfo& tower = *model.tower();
  const Token placeholder =
      special_token(model, picture_words(tower.config.tower.kind).placeholder);
  if (std::ranges::count(prompt.tokens, placeholder) != std::ssize(order)) {
    refuse_field(given.front().field,
                 "has no place of its own in the prompt: the text spells the token for a picture");
  }
  std::vector<PlacedPicture> pictures;
  ChatPrompt whole;
  for (size_t index = 0; index < prompt.tokens.size(); ++index) {
    if (prompt.tokens[index] != placeholder) {
      whole.tokens.push_back(prompt.tokens[index]);
    } else {
      PlacedPicture& picture =
          pictures.emplace_back(measure(std::move(given[order[pictures.size()]]), tower));
      for (const Token token : model.tokenizer().encode_with_controls(picture.layout.text)) {
        if (token == placeholder) {
          picture.spans.push_back({static_cast<uint32_t>(whole.tokens.size()),
                                   picture.layout.tiles.at(picture.spans.size()).grid});
        }
        whole.tokens.insert(whole.tokens.end(),
                            token == placeholder ? picture.spans.back().size() : 1, token);
      }
    }
    whole.question_end = index < prompt.question_end ? whole.tokens.size() : whole.question_end;
  }
  if (whole.tokens.size() >= model.context() && prompt.tokens.size() < model.context()) {
    throw ApiError(
        400,
        fmt::format(
            "prompt is too long: the prompt has {} tokens, of which {} are for pictures, and the "
            "context holds {} with the answer. {}",
            whole.tokens.size(), whole.tokens.size() - prompt.tokens.size() + order.size(),
            model.context(), kFewerTokens),
        pictures.back().field, "context_length_exceeded");
  }
  prompt = std::move(whole);
  return pictures;
}

void decode_pictures(std::vector<PlacedPicture> pictures, const ModelInfo& model,
                     const DecodingTools& tools, std::span<Request> choices) {
  uint64_t pixel_bytes = 0;
  for (const PlacedPicture& picture : pictures) {
    pixel_bytes += decoded_bytes(picture.layout);
  }
  require_memory_to_see(pictures, pixel_bytes, choices.front().prompt.size(), model);
  const TowerInfo& tower = *model.tower();
  const auto decoded = std::make_shared<PromptPictures>(PromptPictures{
      .row_token = special_token(model, picture_words(tower.config.tower.kind).row_token),
      .memory = tools.reserve(pixel_bytes)});
  for (PlacedPicture& picture : pictures) {
    tools.in_turn([&] {
      const Reservation memory = reserve_to_decode(picture, tools);
      try {
        decoded->pixels.push_back(
            decode_picture(picture.file, picture.header, picture.layout, tools.check));
      } catch (const BadPicture& fault) {
        refuse_field(picture.field, fault.what(), "invalid_image");
      }
      for (size_t index = 0; index < picture.spans.size(); ++index) {
        PictureSpan& span = decoded->spans.emplace_back(picture.spans[index]);
        span.pixels = view_of(picture.layout.tiles[index], picture.layout, decoded->pixels.back());
        span.key = key_of(span.pixels, tower);
      }
    });
  }
  for (Request& choice : choices) {
    choice.pictures = decoded;
    for (const PictureSpan& span : decoded->spans) {
      for (uint32_t index = 0; index < span.size(); ++index) {
        choice.prompt[span.first + index] = span.key[index % span.key.size()];
      }
    }
  }
}

}  // namespace egang
