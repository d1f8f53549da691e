add_executable(check_pins check_pins.cpp)
target_link_libraries(check_pins PRIVATE egang_test_replay)

# The same program for aarch64. It is compiled from the libraries' sources, with fmt and xxHash as
# headers alone, so that it needs no library of that architecture but the standard ones.
set(sources check_pins.cpp)
foreach(library egang_cgroups egang_gguf egang_kernels egang_model egang_pictures egang_quantize egang_shapes egang_test_models egang_test_replay)
  get_target_property(folder ${library} SOURCE_DIR)
  get_target_property(files ${library} SOURCES)
  list(FILTER files EXCLUDE REGEX "avx|neon")
  list(TRANSFORM files PREPEND ${folder}/)
  list(APPEND sources ${files})
  if(NOT library STREQUAL egang_kernels)
    set_source_files_properties(${files} PROPERTIES UNITY_GROUP ${library})
  endif()
endforeach()
add_executable(check_pins_aarch64 EXCLUDE_FROM_ALL ${sources})
egang_add_neon_kernels(check_pins_aarch64)
target_compile_definitions(check_pins_aarch64 PRIVATE FMT_HEADER_ONLY XXH_INLINE_ALL)
target_compile_options(check_pins_aarch64 PRIVATE --target=aarch64-linux-gnu -fno-math-errno)
target_link_options(check_pins_aarch64 PRIVATE --target=aarch64-linux-gnu -fuse-ld=lld -static)
set_target_properties(check_pins_aarch64 PROPERTIES EXPORT_COMPILE_COMMANDS OFF UNITY_BUILD_MODE GROUP)

set_target_properties(check_pins check_pins_aarch64 PROPERTIES
  RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests/bin)
