// What a request does with its logits: it draws an answer, or it scores given ones.
#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <span>

#include "daemon/serving/generation.hpp"
#include "engine/text/tokenizer.hpp"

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

  // `history` leads up to these logits. It is on the step's path.
  virtual Next take(Logits logits, std::span<const Token> history) noexcept = 0;

  virtual void add_to(GenerationResult& /*result*/) const {}
};

// Its arguments must outlive it.
std::unique_ptr<Continuation> make_continuation(Generation& generation, const Tokenizer& tokenizer,
                                                size_t vocabulary_size);

}  // namespace egang
