// Whatever is drafted, an answer is the one that plain decoding gives.
#include <catch2/catch_test_macros.hpp>
#include <catch2/generators/catch_generators.hpp>
#include <random>

#include "engine/sampling/drafts/forced.hpp"
#include "engine/sampling/drafts/lookup.hpp"
#include "engine/sampling/grammar/gbnf.hpp"
#include "tests/daemon/rigs.hpp"
#include "tests/engine/gang/scripted_lender.hpp"

namespace egang::test {
namespace {

// It knows the answer, and gets each token wrong with some chance.
class Seer final : public DraftSource {
 public:
  Seer(Tokens text, double errs, uint32_t seed)
      : text_(std::move(text)), errs_(errs), random_(seed) {}

  Draft propose(std::span<const Token> text) noexcept override {
    Draft draft;
    for (size_t count = 1 + random_() % kMaxDraftTokens; draft.size() < count;) {
      const size_t position = text.size() + draft.size();
      const Token right = position < text_.size() ? text_[position] : 5;
      draft.add(random_() % 1000 < errs_ * 1000 ? right % 200 + 1 : right, 1);
    }
    return draft;
  }

 private:
  Tokens text_;
  double errs_;
  std::mt19937 random_;
};

void check_same(const Outcome& answer, const Outcome& plain) {
  CHECK(answer.tokens == plain.tokens);
  CHECK(answer.logprobs == plain.logprobs);
  CHECK(answer.result.logits_hash == plain.result.logits_hash);
  CHECK(answer.result.ending == plain.result.ending);
}

Tokens extended(Tokens first, const Tokens& second) {
  first.insert(first.end(), second.begin(), second.end());
  return first;
}

// Runs batches in which every draft token is worth a row, on a gang whose width and recalls keep
// changing.
class Rig {
 public:
  struct Order {
    Request request;
    std::optional<double>
        errs{};  // of a Seer. With none, the draft draft tokens, or else the real draft sources
    Tokens answer{};
  };

  explicit Rig(const std::string& family, const std::string& draft = "", uint32_t draft_seed = 1)
      : bare_(family, draft, draft_seed), gang_(scripted_gang(script_, 2)) {}

  const Tokenizer& tokenizer() const { return bare_.info().tokenizer(); }

  std::shared_ptr<Matcher> matcher_for(std::string_view gbnf) const {
    Rules rules;
    const Rule root = gbnf_rules(rules, gbnf);
    return std::make_shared<Matcher>(rules.finish(root), bare_.info().token_trie());
  }

  Outcome plainly(Request request) { return bare_.alone(std::move(request)); }

  std::vector<Outcome> run(const std::vector<Order>& orders) {
    Members members;
    for (const Order& order : orders) {
      bare_.add(members, order.request, source_for(order));
    }
    const auto next_width = [this](uint32_t step) {
      word(script_.line(1).recall).store(step % 5 == 2 ? 1 : 0);
      return step % 3 == 0 ? 1U : 3U;
    };
    return bare_.finish(members, [&](BatchJob& job) { gang_.run(job, {.request = next_width}); });
  }

 private:
  std::unique_ptr<DraftSource> source_for(const Order& order) const {
    const GenerateTask& task = order.request.answer();
    if (order.errs) {
      return std::make_unique<Seer>(extended(order.request.prompt, order.answer), *order.errs,
                                    task.sampling.seed);
    }
    if (bare_.info().footprint().draft) {
      return nullptr;
    }
    if (task.matcher) {
      return std::make_unique<Forced>(*task.matcher);
    }
    return std::make_unique<Lookup>();
  }

  BareRig bare_;
  Script script_;
  Gang gang_;
};

Request any_request(std::mt19937& random) {
  const auto one_of = [&](auto... values) {
    return std::array{values...}[random() % sizeof...(values)];
  };
  // The prompts end near LongRoPE's original context, and near the end of a piece.
  Tokens prompt(one_of(1, 9, 55, 120));
  std::ranges::generate(prompt, [&] { return 3 + random() % 250; });
  Request request = greedy(std::move(prompt), one_of(2U, 3U, 20U, 40U));
  request.generate().sampling = {.temperature = one_of(0.0F, 0.7F, 1.5F),
                                 .top_k = one_of(0U, 20U),
                                 .top_p = one_of(1.0F, 0.9F),
                                 .min_p = one_of(0.0F, 0.05F),
                                 .seed = random()};
  request.generate().penalties = {.repeat = one_of(1.0F, 1.3F), .frequency = one_of(0.0F, 0.5F)};
  request.generate().logprobs = random() % 2 == 0 ? std::optional(3U) : std::nullopt;
  request.cache.partition.key = std::to_string(random());
  return request;
}

constexpr auto kRecords = R"(root ::= ("{key:" [a-f0-9]{1,3} "}"){2,3})";

std::string any_family() {
  return GENERATE(as<std::string>(), "q4_0", "gpt2", "qwen3moe", "qwen35", "qwen35moe", "gemma3",
                  "gemma4", "gemma4-moe", "phi3", "lfm2", "gpt-oss", "granite", "smollm3",
                  "mistral3");
}

TEST_CASE("Draft tokens that are right, wrong or right in part change no answer") {
  const std::string family = any_family();
  Rig rig(family);
  std::mt19937 random(family.size() * 131 + family.back());
  uint32_t right = 0;
  uint32_t wrong = 0;
  for (size_t round = 0; round < 8; ++round) {
    CAPTURE(family, round);
    std::vector<Rig::Order> orders;
    std::vector<Outcome> plain;
    while (orders.size() < 1 + round % 3) {
      Request request = any_request(random);
      const bool has_grammar = random() % 3 == 0;
      const auto afresh = [&] {
        request.generate().matcher = has_grammar ? rig.matcher_for(kRecords) : nullptr;
        request.generate().ignore_eos = !has_grammar;
        return request;
      };
      plain.push_back(rig.plainly(afresh()));
      const std::array<std::optional<double>, 4> errs = {0, 0.25, 1, std::nullopt};
      orders.push_back({afresh(), errs[(round + orders.size()) % 4], plain.back().tokens});
    }
    const std::vector<Outcome> answers = rig.run(orders);
    for (size_t index = 0; index < orders.size(); ++index) {
      check_same(answers[index], plain[index]);
      right += answers[index].result.accepted;
      wrong += answers[index].result.drafted - answers[index].result.accepted;
    }
  }
  CHECK(right > 10);
  CHECK(wrong > 10);
}

TEST_CASE(
    "An answer that ends inside a run of draft tokens leaves a state that the next turn can use") {
  const std::string family = any_family();
  CAPTURE(family);
  Rig rig(family);
  Request request = greedy(random_tokens(80, 250), 40);
  request.generate().sampling = {.temperature = 1.5, .seed = 3};
  const Tokens whole = rig.plainly(request).tokens;
  uint32_t ended_inside = 0;
  for (const size_t last : {4, 5, 9}) {
    request.cache.partition.key = std::to_string(last);
    request.generate().stop = {std::string(rig.tokenizer().bytes_of(whole[last - 1])) +
                               std::string(rig.tokenizer().bytes_of(whole[last]))};
    const Outcome plain = rig.plainly(request);
    const Outcome answer = rig.run({{request, 0, whole}}).front();
    check_same(answer, plain);
    ended_inside += answer.result.accepted > 0 && answer.result.drafted > answer.result.accepted;

    Request next = request;
    next.prompt = extended(extended(request.prompt, plain.tokens), {7, 8});
    next.generate().max_tokens = 2;
    const Outcome turn = rig.run({{next, 0.5}}).front();
    check_same(turn, rig.plainly(next));
    CHECK(turn.result.cached_tokens == request.prompt.size() + plain.tokens.size() - 1);
  }
  CHECK(ended_inside > 0);
}

TEST_CASE("Wrong draft tokens do not harm a ring that has wrapped") {
  Rig rig(GENERATE("gemma3", "gpt-oss"));
  const Request request = greedy(random_tokens(600, 250), 80);
  const Outcome plain = rig.plainly(request);
  check_same(rig.run({{request, 0.2, plain.tokens}}).front(), plain);
}

TEST_CASE("A model that drafts for itself is never wrong, whatever its state is made of") {
  const std::string family = GENERATE("q4_0", "qwen35", "lfm2", "gemma4", "phi3");
  CAPTURE(family);
  Rig rig(family, family);
  // The longer prompt takes the draft two passes.
  std::vector<Rig::Order> orders = {{greedy(random_tokens(70, 250), 40)},
                                    {greedy(extended({9}, random_tokens(150, 250)), 25)}};
  for (int turn = 0; turn < 2; ++turn) {
    const std::vector<Outcome> answers = rig.run(orders);
    for (size_t index = 0; index < orders.size(); ++index) {
      Request& request = orders[index].request;
      check_same(answers[index], rig.plainly(request));
      CHECK(answers[index].result.accepted >= request.generate().max_tokens / 2);
      CHECK(answers[index].result.accepted == answers[index].result.drafted);
      request.prompt = extended(request.prompt, answers[index].tokens);
    }
  }
}

TEST_CASE("A draft that is mostly wrong changes no answer") {
  const std::string family = GENERATE("q4_0", "qwen35", "phi3");
  Rig rig(family, family, 2);
  std::mt19937 random(5);
  uint32_t drafted = 0;
  for (int round = 0; round < 4; ++round) {
    CAPTURE(family, round);
    const std::vector<Rig::Order> orders = {{any_request(random)}, {any_request(random)}};
    const std::vector<Outcome> answers = rig.run(orders);
    for (size_t index = 0; index < orders.size(); ++index) {
      check_same(answers[index], rig.plainly(orders[index].request));
      drafted += answers[index].result.drafted;
    }
  }
  CHECK(drafted > 20);
}

TEST_CASE("A grammar's forced text is drafted, also where it never ends") {
  Rig rig("q4_0");
  const std::shared_ptr<Matcher> matcher = rig.matcher_for(R"(root ::= "xyz" root)");
  Forced forced(*matcher);
  const Tokens text = {1};
  forced.propose(text);
  const Draft draft = forced.propose(text);
  REQUIRE(draft.size() > 0);
  for (uint32_t index = 0; index < draft.size(); ++index) {
    CHECK(rig.tokenizer().bytes_of(draft[index].token) == std::string(1, "xyz"[index % 3]));
  }
  CHECK(matcher->accept_text("xyzx"));

  const std::shared_ptr<Matcher> open = rig.matcher_for(R"(root ::= "x" | "y")");
  CHECK(Forced(*open).propose(text).size() == 0);
}

}  // namespace
}  // namespace egang::test
