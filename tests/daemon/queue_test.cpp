#include <catch2/catch_test_macros.hpp>

#include "daemon/serving/request_queue.hpp"
#include "tests/daemon/rigs.hpp"

namespace egang::test {
namespace {

// A request is named by its one token, whose tens are its caller.
class NamedQueue {
 public:
  explicit NamedQueue(size_t parallel) : queue_(parallel, [](Clock::time_point /*due*/) {}) {}

  void submit(std::initializer_list<Token> names, ModelId id = 0) {
    const auto model =
        std::make_shared<ModelInfo>(GgufFile(path_), ModelSettings{}, ModelPlacement{.id = id});
    for (const Token name : names) {
      REQUIRE(queue_.submit(std::make_shared<Generation>(
          model, Request{.prompt = {name}, .caller = {.user = name / 10}},
          std::make_shared<Notifier>(), nullptr)));
    }
  }

  Tokens take_all(bool finishes) {
    Tokens names;
    while (Generation* generation = queue_.take()) {
      names.push_back(generation->request().prompt[0]);
      if (finishes) {
        queue_.finish(*generation, {.ending = Ending::kStop});
      }
    }
    return names;
  }

 private:
  TempDir folder_;
  std::string path_ = save_tiny(folder_, "q4_0");
  RequestQueue queue_;
};

TEST_CASE("callers take turns, and each one's requests keep their order") {
  NamedQueue queue(1);
  queue.submit({10});
  CHECK(queue.take_all(true) == Tokens{10});
  queue.submit({11, 12, 13, 20, 21, 30});
  CHECK(queue.take_all(true) == Tokens{11, 20, 30, 12, 21, 13});
}

TEST_CASE("a model whose places are taken keeps no other model's request waiting") {
  NamedQueue queue(2);
  queue.submit({10, 11, 12, 13});
  queue.submit({14}, 1);
  CHECK(queue.take_all(false) == Tokens{10, 11, 14});
  queue.submit({20, 21});
  CHECK(queue.take_all(false) == Tokens{20});
}

}  // namespace
}  // namespace egang::test
