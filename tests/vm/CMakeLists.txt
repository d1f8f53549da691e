add_executable(gang_driver gang_driver.cpp)
target_link_libraries(gang_driver PRIVATE egang_lenders egang_checked_job)
set_target_properties(gang_driver PROPERTIES
  RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests/bin)
