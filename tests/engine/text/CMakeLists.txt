egang_test(text_tests
  SOURCES encoder_tokenizers_test.cpp properties_test.cpp text_stream_test.cpp
    tokenizer_import_test.cpp tokenizer_test.cpp
  LIBRARIES egang_import egang_test_support egang_test_tokenizers)
