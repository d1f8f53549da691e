add_library(egang_serving STATIC
  serving/generation.cpp
  serving/generation_job.cpp
  serving/generator.cpp
  serving/request_queue.cpp
  serving/progress_bar.cpp
  serving/served_model.cpp)
target_link_libraries(egang_serving PUBLIC egang_gang egang_lenders egang_model egang_text)

# None of the code below is on a token's path, and its libraries compile far sooner at -O1.
add_library(egang_front STATIC
  api/api.cpp
  api/completion_reply.cpp
  api/completion_request.cpp
  api/trace_json.cpp
  cli/common_options.cpp
  cli/text_file.cpp
  http/client.cpp
  http/server.cpp
  http/unix_socket.cpp)
target_compile_options(egang_front PUBLIC $<$<CONFIG:Release>:-O1>)
target_link_libraries(egang_front
  PUBLIC egang_command_line egang_serving nlohmann_json::nlohmann_json
  PRIVATE Boost::headers)

add_library(egang_bench STATIC bench/random_model.cpp bench/speed.cpp bench/tenant.cpp)
target_link_libraries(egang_bench PUBLIC egang_gang egang_model)

add_executable(egangd egangd.cpp cli/config_file.cpp)
target_link_libraries(egangd PRIVATE egang_accounts egang_front PkgConfig::toml spdlog::spdlog)

set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS client/commands.def)
file(STRINGS client/commands.def command_sources REGEX "^EGANG_COMMAND")
list(TRANSFORM command_sources REPLACE "^EGANG_COMMAND\\(([a-z_]+),.*" "client/\\1_command.cpp")
add_executable(egang egang.cpp client/question.cpp client/terminal.cpp ${command_sources})
target_link_libraries(egang PRIVATE egang_bench egang_front)
