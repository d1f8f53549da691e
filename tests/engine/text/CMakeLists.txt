egang_test(text_tests
  SOURCES sampler_test.cpp text_stream_test.cpp tokenizer_test.cpp
  LIBRARIES egang_text egang_test_support)
