add_library(egang_text STATIC
  byte_bpe.cpp
  nfc.cpp
  pre_tokenizer.cpp
  sentence_piece.cpp
  stop_strings.cpp
  text_stream.cpp
  tokenizer.cpp
  vocabulary.cpp)
target_link_libraries(egang_text PUBLIC egang_gguf egang_unicode PRIVATE ICU::uc PkgConfig::pcre2)
