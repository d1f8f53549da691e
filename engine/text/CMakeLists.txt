# The importer checks a map with this, and needs nothing else of a tokenizer.
add_library(egang_charsmap STATIC charsmap.cpp)
target_link_libraries(egang_charsmap PUBLIC egang_shared egang_unicode PRIVATE ICU::uc)

add_library(egang_text STATIC
  bert_text.cpp
  byte_bpe.cpp
  framing.cpp
  infill_format.cpp
  nfc.cpp
  normalizer.cpp
  piece_trie.cpp
  pre_tokenizer.cpp
  sentence_piece.cpp
  stop_strings.cpp
  text_stream.cpp
  tokenizer.cpp
  unigram.cpp
  vocabulary.cpp
  word_piece.cpp)
target_link_libraries(egang_text
  PUBLIC egang_gguf egang_unicode PRIVATE egang_charsmap ICU::uc PkgConfig::pcre2)
