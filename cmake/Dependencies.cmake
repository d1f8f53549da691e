# Debian 12's libbpf, bpftool and Catch2 are too old, so scripts/setup unpacks newer ones into the
# user's cache. They come first where they exist.
if(DEFINED ENV{EGANG_CACHE})
  set(egang_cache $ENV{EGANG_CACHE})
elseif(DEFINED ENV{XDG_CACHE_HOME})
  set(egang_cache $ENV{XDG_CACHE_HOME}/egang)
else()
  set(egang_cache $ENV{HOME}/.cache/egang)
endif()
list(PREPEND CMAKE_PREFIX_PATH ${egang_cache}/backports/usr)

find_package(Threads REQUIRED)
find_package(PkgConfig REQUIRED)
find_package(Boost 1.81 CONFIG REQUIRED COMPONENTS url)
find_package(CLI11 REQUIRED)
find_package(CURL REQUIRED)
find_package(ICU 72 REQUIRED COMPONENTS uc)
find_package(nlohmann_json REQUIRED)
find_package(OpenSSL REQUIRED)
find_package(spdlog REQUIRED)
pkg_check_modules(hwloc REQUIRED IMPORTED_TARGET hwloc)
pkg_check_modules(libedit REQUIRED IMPORTED_TARGET libedit)
pkg_check_modules(pcre2 REQUIRED IMPORTED_TARGET libpcre2-8)
pkg_check_modules(toml REQUIRED IMPORTED_TARGET tomlplusplus)
pkg_check_modules(xxhash REQUIRED IMPORTED_TARGET libxxhash)

# libbpf is linked statically, so the programs do not depend on the cache.
find_path(LIBBPF_INCLUDE_DIR bpf/libbpf.h REQUIRED)
find_library(LIBBPF_ARCHIVE libbpf.a REQUIRED)
add_library(libbpf INTERFACE IMPORTED)
target_include_directories(libbpf INTERFACE ${LIBBPF_INCLUDE_DIR})
target_link_libraries(libbpf INTERFACE ${LIBBPF_ARCHIVE} elf z)

# No distribution has xgrammar, so scripts/setup builds it into the cache. XGRAMMAR_ROOT, here or in
# the environment, names the prefix of another copy.
set(xgrammar_places ${XGRAMMAR_ROOT} $ENV{XGRAMMAR_ROOT} ${egang_cache}/xgrammar-0.2.9)
find_path(XGRAMMAR_INCLUDE_DIR xgrammar/xgrammar.h HINTS ${xgrammar_places} PATH_SUFFIXES include)
find_library(XGRAMMAR_LIBRARY xgrammar HINTS ${xgrammar_places} PATH_SUFFIXES lib lib64)
if(NOT XGRAMMAR_INCLUDE_DIR OR NOT XGRAMMAR_LIBRARY)
  message(FATAL_ERROR "xgrammar 0.2.9 is missing. Run scripts/setup, or set XGRAMMAR_ROOT.")
endif()
add_library(xgrammar INTERFACE IMPORTED)
target_include_directories(xgrammar INTERFACE ${XGRAMMAR_INCLUDE_DIR})
target_link_libraries(xgrammar INTERFACE ${XGRAMMAR_LIBRARY})

if(EGANG_TESTS)
  find_package(Catch2 3 REQUIRED)
endif()
