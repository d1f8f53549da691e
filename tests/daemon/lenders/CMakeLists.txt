egang_test(lender_tests SOURCES lenders_test.cpp
  LIBRARIES egang_lenders egang_loader egang_checked_job egang_test_support)
