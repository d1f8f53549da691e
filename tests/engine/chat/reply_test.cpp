#include <fmt/core.h>

#include <catch2/catch_test_macros.hpp>
#include <catch2/generators/catch_generators.hpp>
#include <catch2/generators/catch_generators_range.hpp>

#include "engine/chat/chat_template.hpp"
#include "engine/chat/reply/grammar.hpp"
#include "engine/chat/reply/parser.hpp"
#include "engine/formats/json_file.hpp"
#include "engine/sampling/grammar/matcher.hpp"
#include "engine/text/text_stream.hpp"
#include "tests/support/paths.hpp"

namespace egang::test {
namespace {

struct Said {
  std::string thought{};
  std::string text{};
  // Each is a name and its arguments, whose keys are sorted.
  std::vector<std::string> calls{};

  bool operator==(const Said&) const = default;
};

std::ostream& operator<<(std::ostream& out, const Said& said) {
  return out << json_text({said.thought, said.text, said.calls});
}

std::string described(const ToolCall& call) {
  return call.name + nlohmann::json::parse(call.arguments).dump();
}

Tool tool_with(const std::string& name, const char* properties) {
  const OrderedJson schema = {{"type", "object"}, {"properties", OrderedJson::parse(properties)}};
  return {name,
          schema,
          {{"type", "function"},
           {"function", {{"name", name}, {"description", "D"}, {"parameters", schema}}}}};
}

std::vector<Tool> some_tools() {
  return {tool_with("lamp", R"({"code": {"type": "string"}, "deep": {"type": "object"},
                              "level": {"type": "number"}, "list": {"type": "array"},
                              "maybe": {"anyOf": [{"type": "string"}, {"type": "null"}]},
                              "on": {"type": "boolean"}, "room": {"type": "string"}})"),
          tool_with("lamp.off", "{}")};
}

Said parse_in_pieces(const ReplyFormat& format, std::string_view text, size_t first,
                     size_t others) {
  Said said;
  const auto take = [&said](const std::vector<ReplyEvent>& events) {
    for (const ReplyEvent& event : events) {
      CHECK(valid_utf8_prefix(event.text) == event.text.size());
      (event.kind == ReplyEvent::Kind::kThought ? said.thought : said.text) += event.text;
      if (event.kind == ReplyEvent::Kind::kCall) {
        said.calls.push_back(described(event.call));
      }
    }
  };
  const auto parser = ReplyParser::make(format);
  TextStream stream({});
  for (size_t size = first; !text.empty(); size = others) {
    take(parser->push(stream.push(text.substr(0, size))));
    text.remove_prefix(std::min(size, text.size()));
  }
  take(parser->finish());
  return said;
}

bool grammar_allows(ReplyFormat format, const std::string& text, const ToolChoice& choice = {}) {
  static const TokenTrie kOnlyEnd({""}, {0});
  format.choice = choice;
  ReplyGrammar grammar(format);
  for (const Tool& tool : format.tools) {
    if (choice.kind != ToolChoice::Kind::kNone) {
      grammar.add_tool(tool);
    }
  }
  Matcher matcher(grammar.finish(true), kOnlyEnd);
  return matcher.accept_text(text) && matcher.prepare() == Matcher::State::kOpen &&
         matcher.allows(0);
}

// It has a token for every marker of every syntax.
const Tokenizer& tokenizer_with_markers() {
  static const Tokenizer kTokenizer = [] {
    std::vector<std::string> spellings = {"<think>",
                                          "</think>",
                                          "<tool_call>",
                                          "</tool_call>",
                                          "<|channel>",
                                          "<channel|>",
                                          "<|tool_call>",
                                          "<tool_call|>",
                                          "<|\"|>",
                                          "<|tool_call|>",
                                          "<|tool_call_start|>",
                                          "<|tool_call_end|>",
                                          "[THINK]",
                                          "[/THINK]",
                                          "[TOOL_CALLS]",
                                          "[CALL_ID]",
                                          "[ARGS]",
                                          "<|python_tag|>",
                                          "<|channel|>",
                                          "<|message|>",
                                          "<|constrain|>",
                                          "<|start|>",
                                          "<|end|>",
                                          "<|call|>",
                                          "<|return|>",
                                          "<response>",
                                          "</response>"};
    std::vector<TokenKind> kinds(spellings.size(), TokenKind::kControl);
    for (int byte = 0; byte < 256; ++byte) {
      spellings.push_back(fmt::format("<0x{:02X}>", byte));
      kinds.push_back(TokenKind::kByte);
    }
    const std::vector<double> scores(spellings.size());
    return Tokenizer({.family = "llama", .spellings = spellings, .kinds = kinds, .scores = scores});
  }();
  return kTokenizer;
}

void check_text(const ReplyFormat& format, const std::string& text, const Said& expected) {
  CAPTURE(text);
  REQUIRE(parse_in_pieces(format, text, 1, 1) == expected);
  for (size_t cut = 0; cut <= text.size(); ++cut) {
    CAPTURE(cut);
    REQUIRE(parse_in_pieces(format, text, cut, SIZE_MAX) == expected);
    // What is cut off there has only whole calls.
    const std::vector<std::string> calls =
        parse_in_pieces(format, text.substr(0, cut), SIZE_MAX, 1).calls;
    REQUIRE(calls.size() <= expected.calls.size());
    REQUIRE(std::equal(calls.begin(), calls.end(), expected.calls.begin()));
  }
  CHECK(grammar_allows(format, text));
  CHECK(grammar_allows(format, text, {.parallel = false}) == (expected.calls.size() < 2));
  CHECK(grammar_allows(format, text, {.kind = ToolChoice::Kind::kNone}) == expected.calls.empty());
}

// With the markers in ordinary tokens, and as tokens of their own.
void check_reply(ReplyFormat format, const std::string& text, const Said& expected) {
  check_text(format, text, expected);
  format.markers = Markers(tokenizer_with_markers(), format.thoughts, format.calls);
  check_text(format, format.markers.flagged(text), expected);
}

TEST_CASE(
    "A call that a published template renders parses back at every split, and fits the grammar") {
  const auto [file, syntax] = GENERATE(table<std::string, std::string>({
      {"Qwen-Qwen3-0.6B", "json"},
      {"Qwen-Qwen2.5-7B-Instruct", "json"},
      {"HuggingFaceTB-SmolLM3-3B", "json"},
      {"microsoft-Phi-3.5-mini-instruct", "json"},
      {"google-gemma-2-2b-it", "json"},
      {"Qwen3.5-4B", "tagged"},
      {"Qwen3-Coder", "tagged"},
      {"google-gemma-4-31B-it", "gemma"},
      {"LFM2.5-Instruct", "python"},
      {"LFM2-8B-A1B", "python"},
      {"ibm-granite-granite-3.3-2B-Instruct", "granite"},
      {"mistralai-Ministral-3-14B-Reasoning-2512", "mistral"},
      {"Mistral-Small-3.2-24B-Instruct-2506", "mistral"},
      {"mistralai-Mistral-Nemo-Instruct-2407", "mistral-list"},
      {"openai-gpt-oss-120b", "channels"},
      {"meta-llama-Llama-3.1-8B-Instruct", "llama3"},
      {"meta-llama-Llama-3.2-3B-Instruct", "llama3"},
  }));
  CAPTURE(file);
  const ChatTemplate chat(read_whole_file(test_data_path("templates/" + file + ".jinja")),
                          {"<s>", "</s>"});
  REQUIRE(chat.calls().name == syntax);
  Message answer{
      .role = "assistant",
      .calls = {{"a", "lamp", R"({"code": "12", "deep": {"a": [1, {"b": "c"}], "n": null},
      "level": -1.5, "list": ["x", true, 2], "maybe": null, "on": false,
      "room": " Grüße 世界\n\t\"it's\" \\ {[(<, :=>)]} "})"}}};
  if (chat.takes_several_calls() && syntax != "llama3") {
    answer.calls.push_back({"b", "lamp.off", "{}"});
  }
  const std::string prompt = chat.render({.messages = {{"user", "QUESTION"}, answer},
                                          .tools = some_tools(),
                                          .next = Conversation::Next::kNothing})
                                 .bytes();
  std::string text = prompt.substr(prompt.find(chat.calls().openings[0], prompt.find("QUESTION")));
  for (const char* end : {"<|im_end|>", "<|end|>", "<end_of_turn>", "</s>", "<|tool_response>",
                          "<|end_of_text|>", "<|call|>", "<|eot_id|>"}) {
    text = text.substr(0, text.find(end));
  }
  Said expected;
  std::ranges::transform(answer.calls, std::back_inserter(expected.calls), described);
  check_reply({.thoughts = chat.thoughts(),
               .splits_thoughts = true,
               .calls = &chat.calls(),
               .tools = some_tools()},
              text, expected);
}

TEST_CASE("Each syntax gives its thought, its text and its calls at every split") {
  const std::string hall = R"(lamp{"on":true,"room":"hall"})";
  const std::string off = "lamp.off{}";
  const std::string json = R"({"on": true, "room": "hall"})";
  struct Case {
    std::string signs;
    std::string text;
    Said said;
  };
  const std::string usual = R"(<think> <tool_call> "name": "trial_tool", "arguments")";
  const std::string channels = "<|channel|>analysis <|channel|>commentary";
  const std::string llama = R"(<|start_header_id|> {"name": "trial_tool", "parameters": {"key")";
  const std::vector<Case> cases = {
      {usual,
       "<think>\nHm <tool_call>.\n</think>\n\nSo.\n<tool_call>\n{\"name\": \"lamp\", "
       "\"arguments\": " +
           json + "}\n</tool_call><tool_call>{\"name\":\"lamp.off\",\"arguments\":{}}</tool_call>",
       {"Hm <tool_call>.", "So.", {hall, off}}},
      {usual, " 1 < 2, <think> and <tool \n", {"", " 1 < 2, <think> and <tool \n"}},
      {usual, "<think>Cut off", {"Cut off"}},
      {"<tool_call>\n<function= <parameter=",
       "<tool_call>\n<function=lamp>\n<parameter=on>\nTrue\n</parameter>\n<parameter=room>\nhall\n"
       "</parameter>\n</function>\n</tool_call>",
       {.calls = {hall}}},
      {"<|channel> <|tool_call>call:",
       R"(<|channel>thought Hm<channel|><|tool_call>call:lamp{on:true,room:<|"|>hall<|"|>}<tool_call|>)",
       {"Hm", "", {hall}}},
      {"<|tool_call_start|>",
       "<|tool_call_start|>[lamp(on=True, room='hall'), lamp.off()]<|tool_call_end|>",
       {.calls = {hall, off}}},
      {"<|tool_call|> <|start_of_role|> <response></response>",
       "<think>Hm</think><response>So.</response>",
       {"Hm", "So."}},
      {"<|tool_call|> <|start_of_role|>",
       R"(<|tool_call|>[{"name": "lamp", "arguments": )" + json + "}]",
       {.calls = {hall}}},
      {"[THINK] [TOOL_CALLS] [ARGS]",
       "[THINK]Hm[/THINK]So.[TOOL_CALLS]lamp[ARGS]" + json +
           "[TOOL_CALLS]lamp.off[CALL_ID]abc123XYZ[ARGS]{}",
       {"Hm", "So.", {hall, off}}},
      {channels,
       "<|channel|>analysis<|message|>Hm<|end|><|start|>assistant<|channel|>final<|message|>So.",
       {"Hm", "So."}},
      {channels,
       "<|channel|>commentary<|message|>So.<|end|><|start|>assistant<|channel|>commentary "
       "to=functions.lamp <|constrain|>json<|message|>" +
           json,
       {"", "So.", {hall}}},
      {llama,
       R"(<|python_tag|>{"type": "function", "name": "lamp", "parameters": )" + json + "}",
       {.calls = {hall}}},
      {llama,
       R"({"age": 1, "pet": {"name": "lamp"}})",
       {"", R"({"age": 1, "pet": {"name": "lamp"}})"}},
  };
  for (const Case& one : cases) {
    REQUIRE(find_call_syntax(one.signs) != nullptr);
    check_reply({.thoughts = find_thought_syntax(one.signs),
                 .splits_thoughts = true,
                 .calls = find_call_syntax(one.signs),
                 .tools = some_tools()},
                one.text, one.said);
  }
}

TEST_CASE("Calls that end a thought are handed over, if they are valid and nothing follows") {
  ReplyFormat format{.thoughts = &usual_thought_syntax(),
                     .splits_thoughts = true,
                     .calls = &usual_call_syntax(),
                     .tools = some_tools()};
  const std::string call = R"(<tool_call>{"name": "lamp", "arguments": {"on": true}}</tool_call>)";
  const std::string wrong = R"(<tool_call>{"name": "lamp", "arguments": {"on": 1}}</tool_call>)";
  const std::string on = R"(lamp{"on":true})";
  const auto [inside, after, said] = GENERATE_COPY(table<std::string, std::string, Said>({
      {"Hm\n" + call, "", {"Hm", "", {on}}},
      {call + "\n" + call, "\n</think>\n\n", {"", "", {on, on}}},
      {"A <tool_call> then " + call, "", {"A <tool_call> then", "", {on}}},
      {"Hm " + call, "</think>So.", {"Hm " + call, "So."}},
      {call + " or not", "</think>", {call + " or not"}},
      {"Hm\n" + wrong, "</think>", {"Hm\n" + wrong}},
  }));
  const std::string text = "<think>" + inside + after;
  CAPTURE(text);
  for (size_t cut = 0; cut <= text.size(); ++cut) {
    REQUIRE(parse_in_pieces(format, text, cut, 1 + cut % 2 * text.size()) == said);
  }
  CHECK(grammar_allows(format, text));
  format.choice.names = {"lamp.off"};
  CHECK(parse_in_pieces(format, text, 1, 1).calls.empty());
}

TEST_CASE("A call's grammar allows no other name and no other type") {
  const ReplyFormat format{.calls = &usual_call_syntax(), .tools = some_tools()};
  const auto call = [](const std::string& inside) {
    return "<tool_call>{\"name\": " + inside + "}</tool_call>";
  };
  CHECK(grammar_allows(format, call(R"("lamp", "arguments": {"on": true})")));
  CHECK(!grammar_allows(format, call(R"("lump", "arguments": {"on": true})")));
  CHECK(!grammar_allows(format, call(R"("lamp", "arguments": {"on": 1})")));
  CHECK(!grammar_allows(format, call(R"("lamp", "arguments": {"on": true, "on": true})")));
  CHECK(!grammar_allows(format, "Text", {.kind = ToolChoice::Kind::kRequired}));
}

}  // namespace
}  // namespace egang::test
