#pragma once

#include <memory>
#include <string_view>
#include <vector>

struct pcre2_real_code_8;

namespace egang {

// For a file that does not say.
bool usually_begins_with_bos(std::string_view pre_tokenizer);
bool usually_normalizes_to_nfc(std::string_view pre_tokenizer);

// Cuts text into the words inside which byte pairs may merge.
class PreTokenizer {
 public:
  // Takes the value of tokenizer.ggml.pre, and throws Error for one that is not in the table.
  explicit PreTokenizer(std::string_view name);

  // The text must be valid UTF-8. The words point into it and cover all of it.
  std::vector<std::string_view> split(std::string_view text) const;

  // Whether a word that is a token stays one, even where no chain of merges leads to it.
  bool keeps_whole_words() const { return keeps_whole_words_; }

 private:
  bool keeps_whole_words_;
  std::vector<std::unique_ptr<pcre2_real_code_8, void (*)(pcre2_real_code_8*)>> patterns_;
};

}  // namespace egang
