// Tries texts against the grammar of a schema. Each line of input is a JSON object with `texts` and
// a `schema` or `gbnf`. With `syntax`, the signs of a call's syntax, the texts are calls of a tool
// f.
#include <chrono>
#include <iostream>

#include "engine/chat/reply/grammar.hpp"
#include "engine/chat/reply/parser.hpp"
#include "engine/sampling/grammar/recognizer.hpp"
#include "shared/utilities/error.hpp"

namespace egang {
namespace {

OrderedJson try_text(const Grammar& grammar, const ReplyFormat& format, const std::string& text) {
  Recognizer recognizer(grammar);
  Recognizer::State state = recognizer.start();
  for (const char byte : text) {
    state = recognizer.next(state, static_cast<uint8_t>(byte));
  }
  OrderedJson result = {{"allowed", recognizer.accepts(state)}};
  for (const ReplyEvent& event : ReplyParser::make(format)->push(text)) {
    if (event.kind == ReplyEvent::Kind::kCall) {
      result["arguments"] = event.call.arguments;
    }
  }
  return result;
}

OrderedJson try_job(const OrderedJson& job) try {
  ReplyFormat format{.choice = {ToolChoice::Kind::kRequired},
                     .is_constrained = !job.contains("syntax")};
  const auto start = std::chrono::steady_clock::now();
  ReplyGrammar writer(format);
  OrderedJson result;
  if (job.contains("gbnf")) {
    writer.set_grammar(job["gbnf"].get<std::string>());
  } else if (format.is_constrained) {
    result["unenforced"] = writer.set_schema(job["schema"]);
  } else {
    format.calls = find_call_syntax(job["syntax"].get<std::string>());
    result["unenforced"] = writer.add_tool(format.tools.emplace_back(Tool{"f", job["schema"], {}}));
  }
  const std::shared_ptr<const Grammar> grammar = writer.finish(false);
  result["seconds"] =
      std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
  result["texts"] = OrderedJson::array();
  for (const OrderedJson& text : job["texts"]) {
    result["texts"].push_back(try_text(*grammar, format, text));
  }
  return result;
} catch (const Error& error) {
  return {{"error", error.what()}};
}

}  // namespace
}  // namespace egang

int main() try {
  for (std::string line; std::getline(std::cin, line);) {
    std::cout << egang::json_text(egang::try_job(egang::parse_json(line, 256))) << '\n';
  }
  return 0;
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 1;
}
