egang_test(sampling_tests
  SOURCES drafts_test.cpp matcher_test.cpp penalties_test.cpp sampler_test.cpp
  LIBRARIES egang_drafts egang_sampling egang_schema)
