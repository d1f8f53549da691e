#include "daemon/commands/question.hpp"

#include <algorithm>
#include <array>
#include <limits>

#include "daemon/commands/printer.hpp"
#include "daemon/commands/standard_input.hpp"
#include "daemon/options/text_file.hpp"
#include "shared/utilities/ordered_json.hpp"
#include "shared/utilities/printable.hpp"
#include "shared/utilities/utf8.hpp"

namespace egang {
namespace {

void require_one_style(const Question& question) {
  if (question.raw && !question.picture_files.empty()) {
    throw UsageError("give only one of --image and --raw.");
  }
  if (question.raw && (question.system || question.thinks)) {
    throw UsageError("give only one of {} and --raw.", question.system ? "--system" : "--think");
  }
}

OrderedJson content_with(const std::vector<PictureFile>& pictures, const std::string& detail,
                         const std::string& text) {
  if (pictures.empty()) {
    return text;
  }
  OrderedJson parts;
  for (const PictureFile& picture : pictures) {
    parts.push_back(
        {{"type", "image_url"}, {"image_url", {{"url", picture.address}, {"detail", detail}}}});
  }
  parts.push_back({{"type", "text"}, {"text", text}});
  return parts;
}

OrderedJson messages_for(const Question& question, const std::string& prompt) {
  OrderedJson messages;
  if (question.system) {
    require_utf8(*question.system, "the system message");
    messages.push_back({{"role", "system"}, {"content", *question.system}});
  }
  for (const auto& [message, pictures] : question.history) {
    messages.push_back({{"role", message.role},
                        {"content", content_with(pictures, question.detail, message.content)}});
    if (message.thoughts) {
      messages.back()["reasoning_content"] = *message.thoughts;
    }
  }
  messages.push_back(
      {{"role", "user"}, {"content", content_with(question.pictures, question.detail, prompt)}});
  return messages;
}

OrderedJson read_schema_file(const std::string& path) {
  const std::string text = read_saved_text(path);
  try {
    OrderedJson schema = parse_json(text, kMaxJsonDepth);
    if (!schema.is_object() && !schema.is_boolean()) {
      throw Error("is not a JSON Schema, which is an object");
    }
    return schema;
  } catch (const Error& error) {
    throw Error("{} {}.", path, error.what());
  }
}

}  // namespace

void add_question_options(Command command, Question& question) {
  command.optional_text({"prompt", "TEXT", "The prompt. Text that is piped in goes before it"},
                        question.prompt);
  command.optional_text({"-f,--file", "FILE", "Read the prompt from a file"}, question.file);
  command.texts(
      {"--image", "FILE", "A picture to ask about: JPEG, PNG, WebP or GIF. Repeat it for each"},
      question.picture_files);
  add_answer_options(command, question);
  command.optional_text({"--schema", "FILE", "Answer in JSON that fits this JSON Schema"},
                        question.schema_file);
  command.flag("--raw", "Continue the prompt, with no chat format", question.raw);
}

void add_answer_options(Command command, Question& question) {
  command.whole_number({"-n", "TOKENS", "The most tokens to generate (default: 512)"}, 1,
                       std::numeric_limits<int32_t>::max(),
                       [&question](uint64_t tokens) { question.max_tokens = tokens; });
  command.optional_number(
      {"--temp", "T", "The temperature; 0 is greedy (default: 0, or the model's own)"}, 0, 2,
      question.temperature);
  command.whole_number({"--seed", "S", "The sampler's seed (default: random)"}, 0,
                       std::numeric_limits<uint64_t>::max(),
                       [&question](uint64_t seed) { question.seed = seed; });
  command.optional_text({"--system", "TEXT", "The system message (default: as the template says)"},
                        question.system);
  command.choice({"--think", "WHEN", "Whether the model thinks first (default: the template's)"},
                 {"on", "off"},
                 [&question](const std::string& word) { question.thinks = word == "on"; });
  command.choice({"--detail", "LEVEL", "With low, a picture has fewer tokens and takes less time"},
                 {"auto", "low"}, [&question](const std::string& word) { question.detail = word; });
  command.flag("--ignore-eos", "Go on past the model's end token", question.ignore_eos);
  command.flag("--json", "Print one JSON object with the text and its figures", question.json);
}

std::string with_picture_paths(std::string message, const Question& question) {
  for (size_t index = 0; index < question.pictures.size(); ++index) {
    const std::string field =
        fmt::format("'messages[{}].content[{}].image_url.url'",
                    question.history.size() + (question.system ? 1 : 0), index);
    if (message.starts_with(field)) {
      return message.replace(0, field.size(), question.pictures[index].path);
    }
  }
  return message;
}

std::string read_prompt(Question& question, const std::optional<std::string>& other_file) {
  constexpr std::string_view kUsage =
      "give one prompt: as an argument, with -f FILE, or by a pipe.";
  require_one_style(question);
  if (question.prompt && question.file) {
    throw UsageError("{}", kUsage);
  }
  if (const std::optional<std::string> named = picture_named_in(question.prompt.value_or(""))) {
    if (named == question.prompt && !question.picture_files.empty()) {
      throw UsageError("{} would be the prompt. Put --image before each picture.", *named);
    }
    if (question.picture_files.empty()) {
      print_notice("The model gets only the name {0}. To show it the picture, add --image {0}.",
                   *named);
    }
  }
  if (question.schema_file) {
    question.schema = read_schema_file(*question.schema_file);
  }
  std::ranges::transform(question.picture_files, std::back_inserter(question.pictures),
                         read_picture_file);
  const std::optional<std::string> file = question.prompt == "-" ? question.prompt : question.file;
  const std::string prompt = file ? read_saved_text(*file) : question.prompt.value_or("");
  const bool is_taken = std::ranges::any_of(question.picture_files, is_standard_input) ||
                        std::ranges::any_of(std::array{file, question.schema_file, other_file},
                                            [](const std::optional<std::string>& path) {
                                              return path && is_standard_input(*path);
                                            });
  const std::string piped = is_taken ? "" : read_piped_text();
  if (piped.empty() && !file && !question.prompt && question.pictures.empty()) {
    throw UsageError("{}", kUsage);
  }
  const bool has_both = !piped.empty() && !prompt.empty();
  return piped + (!has_both ? "" : piped.ends_with('\n') ? "\n" : "\n\n") + prompt;
}

HttpRequest request_for_prompt(const Question& question, const std::string& prompt) {
  require_one_style(question);
  require_utf8(prompt, "the prompt");
  OrderedJson body = {{"max_tokens", question.max_tokens.value_or(kDefaultMaxTokens)},
                      {"temperature", question.sampling.empty() ? 0 : 1},
                      {"ignore_eos", question.ignore_eos},
                      {"stream", !question.json}};
  body.update(question.sampling);
  if (!question.model.empty()) {
    body["model"] = question.model;
  }
  if (question.temperature) {
    body["temperature"] = *question.temperature;
  }
  if (!question.schema.is_null()) {
    body["response_format"] = {{"type", "json_schema"},
                               {"json_schema", {{"schema", question.schema}, {"strict", true}}}};
  }
  if (question.seed) {
    body["seed"] = *question.seed;
  }
  if (question.thinks) {
    body["chat_template_kwargs"] = {{"enable_thinking", *question.thinks}};
  }
  if (question.raw) {
    body["prompt"] = prompt;
  } else {
    body["messages"] = messages_for(question, prompt);
  }
  return {.method = "POST",
          .path = question.raw ? "/v1/completions" : "/v1/chat/completions",
          .body = json_text(body)};
}

void answer_prompt(Question question, const std::string& prompt, const Sender& send) {
  const OrderedJson status = fetch_status(send, question.model);
  question.model = status.at("model");
  if (member_of(status, "sampling") == "model") {
    question.sampling = status.at("recommended_sampling");
  }
  const auto generates = [&](const OrderedJson& model) {
    return model.at("name") == question.model && member_of(model, "kind") == "completion";
  };
  if (!question.raw && !question.system && !question.thinks &&
      std::ranges::any_of(member_of(status, "models"), generates)) {
    question.raw = status.at("chat_format").is_null() && !status.value("chat_template", true);
    if (question.raw) {
      print_notice("{} has no chat template, so it continues the text.", status.value("model", ""));
    }
  }
  Message said;
  print_answer(question, prompt, send, said);
}

}  // namespace egang
