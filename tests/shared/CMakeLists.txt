egang_test(shared_tests
  SOURCES printable_test.cpp shared_test.cpp
  LIBRARIES egang_topology egang_test_support)
