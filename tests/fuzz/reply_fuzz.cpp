// In each syntax, any reply gives the same parts whole and byte by byte, and every call is JSON.
#include <array>

#include "engine/chat/reply/parser.hpp"
#include "engine/chat/reply/phases.hpp"
#include "shared/utilities/utf8.hpp"
#include "tests/fuzz/fuzz.hpp"

namespace egang::test {
namespace {

std::array<std::string, 3> parts_of(const ReplyFormat& format, std::string_view text, size_t size) {
  std::array<std::string, 3> parts;
  const auto take = [&parts](const std::vector<ReplyEvent>& events) {
    for (const auto& [kind, piece, call] : events) {
      require(valid_utf8_prefix(piece) == piece.size());
      require(kind != ReplyEvent::Kind::kCall || OrderedJson::parse(call.arguments).is_object());
      parts[static_cast<size_t>(kind)] += piece + call.id + call.name + call.arguments;
    }
  };
  const auto parser = ReplyParser::make(format);
  ReplyPhases phases(format);
  Utf8Repair repair;
  for (size_t start = 0; start < text.size(); start += size) {
    phases.push(text.substr(start, size));
    take(parser->push(repair.push(text.substr(start, size))));
  }
  take(parser->finish());
  return parts;
}

}  // namespace

// Up to a form feed, the input has the signs of the syntaxes.
void fuzz(std::string_view input) {
  const size_t end = std::min(input.find('\f'), input.size());
  const std::string_view signs = input.substr(0, end);
  const std::string_view text = input.substr(std::min(end + 1, input.size()), 1000);
  const OrderedJson schema = OrderedJson::parse(R"({"properties": {"s": {"type": "string"}}})");
  const ReplyFormat format{.thoughts = find_thought_syntax(signs),
                           .splits_thoughts = end % 2 == 0,
                           .start = static_cast<ReplyFormat::Start>(
                               find_thought_syntax(signs) != nullptr ? end / 2 % 4 : 0),
                           .calls = find_call_syntax(signs),
                           .tools = {{"f", schema, {}}},
                           .is_constrained = end / 8 % 4 == 3};
  require(parts_of(format, text, 1) == parts_of(format, text, text.size()));
}

}  // namespace egang::test
