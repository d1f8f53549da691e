// Whatever is drafted, an answer is the one that plain decoding gives.
#include <catch2/catch_test_macros.hpp>
#include <catch2/generators/catch_generators.hpp>
#include <list>
#include <random>

#include "daemon/serving/generator.hpp"
#include "engine/sampling/drafts/forced.hpp"
#include "engine/sampling/grammar/gbnf.hpp"
#include "tests/engine/gang/scripted_lender.hpp"
#include "tests/support/paths.hpp"
#include "tests/support/replay.hpp"
#include "tests/support/tiny_model.hpp"

namespace egang::test {
namespace {

using Tokens = std::vector<Token>;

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

struct Answer {
  Tokens tokens;
  std::vector<std::pair<Token, float>> logprobs;
  GenerationResult result;
};

Answer answer_of(const Generation& generation, GenerationResult result) {
  Answer answer{{generation.tokens().begin(), generation.tokens().end()}, {}, std::move(result)};
  for (size_t index = 0; index < answer.tokens.size(); ++index) {
    for (const Logprob entry : generation.logprobs(index)) {
      answer.logprobs.emplace_back(entry.token, entry.value);
    }
  }
  return answer;
}

void check_same(const Answer& answer, const Answer& plain) {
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
      : served_({.path = saved(family, "model", 1),
                 .draft_path = draft.empty() ? std::optional<std::string>()
                                             : saved(draft, "draft", draft_seed)}),
        plain_(served_, {.threads = 1, .lend = LendMode::kNone, .speculates = false}),
        gang_(scripted_gang(script_, 2)),
        forward_(served_.model(), {.slots = 2, .max_outputs = 32}),
        cache_(served_.model(), served_.tokenizer(), 2048, size_t{1} << 30),
        speculation_(served_, forward_.options(), size_t{1} << 30) {}

  const Tokenizer& tokenizer() const { return served_.tokenizer(); }

  std::shared_ptr<Matcher> matcher_for(std::string_view gbnf) const {
    Rules rules;
    const Rule root = gbnf_rules(rules, gbnf);
    return std::make_shared<Matcher>(rules.finish(root), served_.token_trie());
  }

  Answer plainly(Request request) {
    request.partition.key = "";
    Generation generation(std::move(request));
    return answer_of(generation, plain_.run(generation));
  }

  std::vector<Answer> run(const std::vector<Order>& orders) {
    std::list<Member> members;
    for (const Order& order : orders) {
      members.emplace_back(*this, order);
    }
    const auto next_width = [this](uint32_t token) {
      word(script_.line(1).recall).store(token % 5 == 2 ? 1 : 0);
      return token % 3 == 0 ? 1U : 3U;
    };
    for (std::vector<Sequence*> running;; running.clear()) {
      for (Member& member : members) {
        if (!member.sequence.has_ended()) {
          running.push_back(&member.sequence);
        }
      }
      if (running.empty()) {
        break;
      }
      BatchJob job(running, forward_, {.speculation = {&costs_, speculation_.tools().draft}});
      gang_.run(job, {.request = next_width});
    }
    std::vector<Answer> answers;
    for (Member& member : members) {
      answers.push_back(answer_of(member.generation, member.sequence.result()));
      cache_.keep(member.generation.request(), std::move(member.found.state),
                  member.sequence.computed());
      speculation_.retire(member.sequence);
    }
    return answers;
  }

 private:
  struct Member {
    Member(Rig& rig, const Order& order)
        : generation(order.request),
          found(rig.cache_.take(order.request)),
          sequence(generation, rig.served_.model(), rig.tokenizer(), *found.state, found.length,
                   rig.sources_for(order)) {}

    Generation generation;
    PrefixCache::Found found;
    Sequence sequence;
  };

  DraftSources sources_for(const Order& order) {
    if (!order.errs) {
      DraftSources sources = speculation_.sources_for(order.request);
      sources.sources.resize(sources.drafter ? 0 : sources.sources.size());
      return sources;
    }
    DraftSources sources;
    sources.sources.push_back(std::make_unique<Seer>(extended(order.request.prompt, order.answer),
                                                     *order.errs, order.request.sampling.seed));
    return sources;
  }

  std::string saved(const std::string& family, const std::string& name, uint32_t seed) const {
    TinyModelOptions options = tiny_variant(family);
    options.seed += seed - 1;
    tiny_model(options).write(folder_.file(name));
    return folder_.file(name);
  }

  TempDir folder_;
  ModelInfo served_;
  Generator plain_;
  Script script_;
  Gang gang_;
  Forward forward_;
  PrefixCache cache_;
  Speculation speculation_;
  RowCosts costs_ = RowCosts::fixed(0);
};

Request greedy(Tokens prompt, uint32_t max_tokens) {
  return {.prompt = std::move(prompt),
          .max_tokens = max_tokens,
          .sampling = {.temperature = 0},
          .ignore_eos = true,
          .partition = {"a test"}};
}

Request any_request(std::mt19937& random) {
  const auto one_of = [&](auto... values) {
    return std::array{values...}[random() % sizeof...(values)];
  };
  // The prompts end near LongRoPE's original context, and near the end of a piece.
  Tokens prompt(one_of(1, 9, 55, 120));
  std::ranges::generate(prompt, [&] { return 3 + random() % 250; });
  Request request = greedy(std::move(prompt), one_of(2U, 3U, 20U, 40U));
  request.sampling = {.temperature = one_of(0.0F, 0.7F, 1.5F),
                      .top_k = one_of(0U, 20U),
                      .top_p = one_of(1.0F, 0.9F),
                      .min_p = one_of(0.0F, 0.05F),
                      .seed = random()};
  request.penalties = {.repeat = one_of(1.0F, 1.3F), .frequency = one_of(0.0F, 0.5F)};
  request.logprobs = random() % 2 == 0 ? std::optional(3U) : std::nullopt;
  request.partition.key = std::to_string(random());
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
    std::vector<Answer> plain;
    while (orders.size() < 1 + round % 3) {
      Request request = any_request(random);
      const bool has_grammar = random() % 3 == 0;
      const auto afresh = [&] {
        request.matcher = has_grammar ? rig.matcher_for(kRecords) : nullptr;
        request.ignore_eos = !has_grammar;
        return request;
      };
      plain.push_back(rig.plainly(afresh()));
      const std::array<std::optional<double>, 4> errs = {0, 0.25, 1, std::nullopt};
      orders.push_back({afresh(), errs[(round + orders.size()) % 4], plain.back().tokens});
    }
    const std::vector<Answer> answers = rig.run(orders);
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
  request.sampling = {.temperature = 1.5, .seed = 3};
  const Tokens whole = rig.plainly(request).tokens;
  uint32_t ended_inside = 0;
  for (const size_t last : {4, 5, 9}) {
    request.partition.key = std::to_string(last);
    request.stop = {std::string(rig.tokenizer().bytes_of(whole[last - 1])) +
                    std::string(rig.tokenizer().bytes_of(whole[last]))};
    const Answer plain = rig.plainly(request);
    const Answer answer = rig.run({{request, 0, whole}}).front();
    check_same(answer, plain);
    ended_inside += answer.result.accepted > 0 && answer.result.drafted > answer.result.accepted;

    Request next = request;
    next.prompt = extended(extended(request.prompt, plain.tokens), {7, 8});
    next.max_tokens = 2;
    const Answer turn = rig.run({{next, 0.5}}).front();
    check_same(turn, rig.plainly(next));
    CHECK(turn.result.cached_tokens == request.prompt.size() + plain.tokens.size() - 1);
  }
  CHECK(ended_inside > 0);
}

TEST_CASE("Wrong draft tokens do not harm a ring that has wrapped") {
  Rig rig(GENERATE("gemma3", "gpt-oss"));
  const Request request = greedy(random_tokens(600, 250), 80);
  const Answer plain = rig.plainly(request);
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
    const std::vector<Answer> answers = rig.run(orders);
    for (size_t index = 0; index < orders.size(); ++index) {
      Request& request = orders[index].request;
      check_same(answers[index], rig.plainly(request));
      CHECK(answers[index].result.accepted >= request.max_tokens / 2);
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
    const std::vector<Answer> answers = rig.run(orders);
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
