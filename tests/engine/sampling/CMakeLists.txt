egang_test(sampling_tests
  SOURCES guesses_test.cpp matcher_test.cpp penalties_test.cpp sampler_test.cpp
  LIBRARIES egang_guesses egang_sampling egang_schema)
