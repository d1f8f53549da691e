#include "engine/sampling/grammar/matcher.hpp"

#include <catch2/catch_test_macros.hpp>
#include <catch2/generators/catch_generators.hpp>
#include <random>

#include "engine/sampling/grammar/gbnf.hpp"
#include "engine/sampling/grammar/schema_rules.hpp"

namespace egang::test {
namespace {

// Token 0 is the end. Some of the others cross the borders of values and of characters.
std::vector<std::string> some_spellings() {
  std::vector<std::string> spellings = {"",         "\",\"",    "\":\"", "\"}",        "ab",
                                        "ab",       "abcdefgh", "\\n",   "\\u00",      "é\xe4",
                                        "\xb8\x96", "12",       "],[",   "\xff<think>"};
  for (int byte = 0; byte < 255; ++byte) {
    spellings.emplace_back(1, static_cast<char>(byte));
  }
  return spellings;
}

TEST_CASE("A mask allows exactly the tokens whose bytes the grammar allows") {
  const char* schema = GENERATE(
      R"({"properties": {"a": {"type": "string", "minLength": 40, "maxLength": 90}},
          "required": ["a"], "additionalProperties": false})",
      R"({"additionalProperties": {"type": "string", "pattern": "ab$", "maxLength": 60}})",
      R"({"additionalProperties": {"type": "array", "items": {"$ref": "#"}, "minItems": 1}})");
  Rules rules;
  const Rule root = argument_rules(rules, OrderedJson::parse(schema), Notation::kJson, "").rule;
  const std::shared_ptr<const Grammar> grammar = rules.finish(root);
  const std::vector<std::string> spellings = some_spellings();
  const TokenTrie tokens(spellings, {0});
  std::mt19937 random(1);
  for (int round = 0; round < 10; ++round) {
    Matcher matcher(grammar, tokens);
    Recognizer plain(*grammar);
    Recognizer::State state = plain.start();
    for (int step = 0; step < 300 && !plain.accepts(state); ++step) {
      REQUIRE(matcher.prepare() == Matcher::State::kOpen);
      std::vector<std::pair<Token, Recognizer::State>> allowed;
      size_t wrong = matcher.allows(0) ? 1 : 0;
      for (Token token = 1; token < spellings.size(); ++token) {
        Recognizer::State after = state;
        for (const char byte : spellings[token]) {
          after = plain.next(after, static_cast<uint8_t>(byte));
        }
        wrong += matcher.allows(token) != (after != Recognizer::kDead) ? 1 : 0;
        if (after != Recognizer::kDead) {
          allowed.emplace_back(token, after);
        }
      }
      REQUIRE(wrong == 0);
      // The tokens of several bytes come first, and get half of the draws.
      const size_t among =
          random() % 2 == 0 ? allowed.size() : std::min<size_t>(allowed.size(), 12);
      const auto [token, after] = allowed[random() % among];
      matcher.accept(token);
      state = step % 7 == 0 ? plain.forget_all_but(after) : after;
    }
  }
}

TEST_CASE("A long answer keeps its place while the matcher forgets what is behind it") {
  Rules rules;
  const Rule root = gbnf_rules(rules, R"gbnf(root ::= "(" root ")" | "a"{30000})gbnf");
  const TokenTrie tokens({"", "a", "(", ")"}, {0});
  Matcher matcher(rules.finish(root), tokens);
  REQUIRE(matcher.accept_text(std::string(20000, '(') + std::string(30000, 'a') +
                              std::string(19999, ')')));
  REQUIRE(matcher.prepare() == Matcher::State::kOpen);
  CHECK((matcher.allows(3) && !matcher.allows(0) && !matcher.allows(1)));
  matcher.accept(3);
  REQUIRE(matcher.prepare() == Matcher::State::kOpen);
  CHECK((matcher.allows(0) && !matcher.allows(3)));
}

}  // namespace
}  // namespace egang::test
