#include "daemon/serving/cache/checkpoint_marks.hpp"

#include <algorithm>

namespace egang {
namespace {

// What a template writes to open an answer is no longer than this.
constexpr uint32_t kOpeningTokens = 16;
constexpr uint32_t kEditedTokens = 8;
constexpr uint32_t kLeastStride = 2048;

}  // namespace

std::vector<uint32_t> checkpoint_marks(const Request& request, const Tokenizer& tokenizer,
                                       uint32_t start, uint32_t parted) {
  const std::span<const Token> prompt = request.prompt;
  const uint32_t question_end = request.cache.question_end;
  const auto size = static_cast<uint32_t>(prompt.size());
  uint32_t first_end = 0;
  uint32_t last_end = 0;
  // Some models begin a text with an end token.
  for (uint32_t index = 1; index < size; ++index) {
    if (tokenizer.ends_message(prompt[index])) {
      last_end = index + 1;
      first_end = first_end == 0 ? last_end : first_end;
    }
  }

  std::vector<uint32_t> marks;
  const auto add = [&](uint32_t length) {
    if (length > start && length <= size && std::ranges::count(marks, length) == 0) {
      marks.push_back(length);
    }
  };
  // The next keystroke may change the last tokens before the cursor.
  add(request.cache.cursor - std::min(request.cache.cursor, kEditedTokens));
  // The next question may be about the same pictures.
  add(request.pictures ? request.pictures->spans.back().end() + 1 : 0);
  // A template may rewrite the answer, and the words that open it.
  if (last_end > 0 && last_end < size && last_end + kOpeningTokens >= size) {
    add(last_end);
    add(size);
  } else {
    add(size - 1);
    add(size - std::min(size, kOpeningTokens));
    add(last_end);
  }
  // After a loop of calls, the next question makes a template rewrite all of them.
  add(question_end < last_end ? question_end : 0);
  // Other conversations have the same system message, or the same document.
  add(first_end);
  add(parted > start + kOpeningTokens ? parted : 0);
  const uint32_t stride = std::max(kLeastStride, size / 4);
  for (uint32_t length = stride; length + stride / 2 < size; length += stride) {
    add(length);
  }
  return marks;
}

}  // namespace egang
