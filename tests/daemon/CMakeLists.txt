egang_test(serving_tests
  SOURCES disk_cache_test.cpp families_serving_test.cpp memory_test.cpp queue_test.cpp rigs.cpp
    serving_test.cpp speculation_test.cpp
  LIBRARIES egang_serving egang_test_support egang_test_replay)
# Apart, since the benchmarks choose a function as they are loaded, which ThreadSanitizer cannot take.
egang_test(bench_tests SOURCES wave_simulator_test.cpp LIBRARIES egang_bench)

# The end-to-end tests drive the real programs from Python, whose HTTP client is not ours. Each
# test_NAME method becomes one ctest test.
find_program(PYTHON3 python3 REQUIRED)
file(GLOB files CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} *_test.py)
foreach(file IN LISTS files)
  set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${file})
  file(STRINGS ${file} methods REGEX "^    def test_")
  list(TRANSFORM methods REPLACE "^    def test_([a-z0-9_]+).*" "\\1")
  foreach(method IN LISTS methods)
    string(REPLACE "_" " " name ${method})
    add_test(NAME ${name}
      COMMAND ${PYTHON3} -B -m unittest --verbose -k "*.test_${method}" ${file}
      WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR})
    set_tests_properties(${name} PROPERTIES
      ENVIRONMENT EGANG_BUILD_DIR=${PROJECT_BINARY_DIR}
      FAIL_REGULAR_EXPRESSION "Ran 0 tests"
      SKIP_REGULAR_EXPRESSION "OK \\(skipped="
      TIMEOUT 600)
  endforeach()
endforeach()
