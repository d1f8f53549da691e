#include <catch2/catch_test_macros.hpp>
#include <future>
#include <thread>

#include "daemon/serving/request_queue.hpp"

namespace egang::test {
namespace {

std::shared_ptr<Generation> generation_of(uid_t user, Token name) {
  return std::make_shared<Generation>(
      Request{.prompt = {name}, .max_tokens = 1, .caller = {.user = user}});
}

TEST_CASE("callers take turns, and each one's requests keep their order") {
  std::promise<void> started;
  std::promise<void> all_queued;
  std::vector<Token> order;
  RequestQueue queue([&](Generation& generation) {
    if (order.empty()) {
      started.set_value();
      all_queued.get_future().wait();
    }
    order.push_back(generation.request().prompt[0]);
    return GenerationResult{.ending = Ending::kStop};
  });
  REQUIRE(queue.submit(generation_of(1, 10)));
  started.get_future().wait();
  for (const Token name : {11, 12, 13, 20, 21, 30}) {
    CHECK(queue.submit(generation_of(name / 10, name)));
  }
  all_queued.set_value();
  while (queue.status().completed < 7) {
    std::this_thread::yield();
  }
  CHECK(order == std::vector<Token>{10, 11, 20, 30, 12, 21, 13});
}

}  // namespace
}  // namespace egang::test
