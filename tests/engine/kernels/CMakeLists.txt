egang_test(kernel_tests SOURCES kernels_test.cpp quantize_test.cpp LIBRARIES egang_kernels egang_test_replay)

add_test(NAME "Code for one instruction set is never shared with another"
  COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/no-shared-code ${CMAKE_NM} $<TARGET_FILE:egang_kernels>)
