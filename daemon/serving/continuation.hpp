// What a request does with its logits: it draws an answer, or it scores given ones.
#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <span>

#include "daemon/serving/generation.hpp"

namespace egang {

// Every reason to end is decided here, so the tokens do not depend on how fast the reader is.
class Continuation {
 public:
  // Either the end, or the token whose logits it wants next.
  struct Next {
    std::optional<Ending> ending{};
    Token token = 0;
    uint32_t position = 0;
  };

  virtual ~Continuation() = default;

  // Whether take() may be called. If not, its grammar's mask is late.
  virtual bool is_ready() noexcept { return true; }
  // `history` leads up to these logits. It is on the step's path.
  virtual Next take(Logits logits, std::span<const Token> history) noexcept = 0;

  virtual void add_to(GenerationResult& /*result*/) const {}
};

// The generation must outlive it.
std::unique_ptr<Continuation> make_continuation(Generation& generation);
// About what that takes, in tables with an entry for each token of the vocabulary.
uint64_t continuation_bytes(const Generation& generation);

}  // namespace egang
