add_executable(gang_probe gang_probe.cpp)
target_link_libraries(gang_probe PRIVATE egang_lenders egang_checked_job)
set_target_properties(gang_probe PROPERTIES
  RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests/bin)
