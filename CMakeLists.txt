cmake_minimum_required(VERSION 3.25)
project(ElasticGang VERSION 0.1.0 LANGUAGES C CXX)

option(EGANG_TESTS "Build the tests" ON)
set(EGANG_SANITIZE "" CACHE STRING "What to pass to -fsanitize=")

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release)
endif()
set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_CXX_FLAGS_RELEASE "-O2 -DNDEBUG")
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bin)

# The order of floating-point operations is part of the specification, so the compiler fuses none.
add_compile_options(-Wall -Wextra -Wshadow -Werror -ffp-contract=off)
# A field that a designated initializer leaves out takes its default, which is why we use them.
add_compile_options($<$<CXX_COMPILER_ID:Clang>:-Wno-missing-designated-field-initializers>)
include_directories(${PROJECT_SOURCE_DIR})

# For code that is off the step's path, and whose libraries are slow to compile.
set(EGANG_QUICK_TO_BUILD $<$<CONFIG:Release>:-O1>)
if(EGANG_SANITIZE)
  set(EGANG_QUICK_TO_BUILD -O0)
  set(CMAKE_CXX_FLAGS_RELEASE "-O1 -gline-tables-only")
  add_compile_options(-fsanitize=${EGANG_SANITIZE} -fno-sanitize-recover=all)
  add_link_options(-fsanitize=${EGANG_SANITIZE})
endif()

include(cmake/Dependencies.cmake)

add_subdirectory(shared/utilities)
add_subdirectory(bpf)
add_subdirectory(engine/chat)
add_subdirectory(engine/formats)
add_subdirectory(engine/gang)
add_subdirectory(engine/kernels)
add_subdirectory(engine/model)
add_subdirectory(engine/pictures)
add_subdirectory(engine/sampling)
add_subdirectory(engine/text)
add_subdirectory(daemon/lenders)
add_subdirectory(daemon)
add_subdirectory(scripts/packaging)

if(EGANG_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
