egang_test(text_tests
  SOURCES penalties_test.cpp properties_test.cpp sampler_test.cpp text_stream_test.cpp
          tokenizer_test.cpp
  LIBRARIES egang_test_support egang_test_tokenizers)
