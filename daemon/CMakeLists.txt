add_library(egang_serving STATIC
  serving/batch_job.cpp
  serving/batch_scheduler.cpp
  serving/batch_turns.cpp
  serving/cache/cache_folder.cpp
  serving/cache/checkpoint_marks.cpp
  serving/cache/disk_cache.cpp
  serving/cache/picture_cache.cpp
  serving/cache/prefix_cache.cpp
  serving/continuation.cpp
  serving/encoding.cpp
  serving/encoding_job.cpp
  serving/engine.cpp
  serving/generation.cpp
  serving/late_mask.cpp
  serving/memory/memory_keeper.cpp
  serving/memory/memory_limit.cpp
  serving/memory/memory_waiters.cpp
  serving/models/file_facts.cpp
  serving/models/footprint.cpp
  serving/models/input_format.cpp
  serving/models/loaded_model.cpp
  serving/models/model_info.cpp
  serving/models/model_names.cpp
  serving/models/model_registry.cpp
  serving/models/recommended_sampling.cpp
  serving/models/tower_info.cpp
  serving/models/tower_slot.cpp
  serving/pictures/picture_rows.cpp
  serving/pictures/seeing.cpp
  serving/request_queue.cpp
  serving/sequence.cpp
  serving/side_work.cpp
  serving/speculation/draft_controller.cpp
  serving/speculation/model_drafter.cpp
  serving/state_source.cpp
  serving/work.cpp)
target_link_libraries(egang_serving
  PUBLIC egang_chat egang_drafts egang_gang egang_lenders egang_model egang_pictures egang_progress egang_sampling
  PRIVATE egang_cgroups OpenSSL::Crypto PkgConfig::xxhash)

add_subdirectory(page)

add_library(egang_front STATIC
  api/api.cpp
  api/api_error.cpp
  api/completions/conversation_fields.cpp
  api/completions/infill.cpp
  api/completions/logprobs_json.cpp
  api/completions/probe.cpp
  api/completions/requests.cpp
  api/completions/writer.cpp
  api/cors.cpp
  api/cpu_activity.cpp
  api/encoders/embeddings.cpp
  api/encoders/encoder_reply.cpp
  api/encoders/inputs.cpp
  api/encoders/rerank.cpp
  api/gate.cpp
  api/messages/request.cpp
  api/messages/writer.cpp
  api/ollama/embed.cpp
  api/ollama/keep_alive.cpp
  api/ollama/models.cpp
  api/ollama/pull.cpp
  api/ollama/requests.cpp
  api/ollama/routes.cpp
  api/ollama/writer.cpp
  api/preparation.cpp
  api/replies/answer.cpp
  api/replies/answer_reply.cpp
  api/replies/answer_writer.cpp
  api/replies/piecewise_text.cpp
  api/replies/trace_json.cpp
  api/request_record.cpp
  api/requests/chat_request.cpp
  api/requests/fields.cpp
  api/requests/picture_bytes.cpp
  api/requests/picture_fields.cpp
  api/requests/picture_prompt.cpp
  api/requests/prepared_request.cpp
  api/requests/sampling_fields.cpp
  api/requests/tool_fields.cpp
  api/responses/request.cpp
  api/responses/writer.cpp
  api/state_reports.cpp
  api/state_routes.cpp
  api/token_routes.cpp
  options/api_keys.cpp
  options/common_options.cpp
  options/companion.cpp
  options/egang_pull.cpp
  options/model_path.cpp
  options/text_file.cpp
  pictures/decoding.cpp
  http/body_memory.cpp
  http/client.cpp
  http/connection.cpp
  http/headers.cpp
  http/server.cpp
  http/tcp_socket.cpp
  http/unix_socket.cpp)
target_compile_options(egang_front PUBLIC ${EGANG_QUICK_TO_BUILD})
target_link_libraries(egang_front
  PUBLIC egang_command_line egang_serving egang_signals
  PRIVATE egang_page Boost::url OpenSSL::Crypto)

add_library(egang_shapes STATIC bench/random_model.cpp bench/shape_metadata.cpp bench/shapes.cpp)
target_link_libraries(egang_shapes PUBLIC egang_gguf)

add_library(egang_bench STATIC bench/speed.cpp bench/tenant.cpp bench/wave_simulator.cpp bench/widths.cpp)
target_link_libraries(egang_bench PUBLIC egang_gang egang_model egang_shapes)

add_library(egang_config STATIC options/config_file.cpp options/served_models.cpp)
target_link_libraries(egang_config PUBLIC egang_accounts egang_front PRIVATE PkgConfig::toml)

add_executable(egangd egangd.cpp)
target_link_libraries(egangd PRIVATE egang_config spdlog::spdlog)

set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS commands/commands.def)
file(STRINGS commands/commands.def command_sources REGEX "^EGANG_COMMAND")
list(TRANSFORM command_sources REPLACE "^EGANG_COMMAND\\(([a-z_]+),.*" "commands/\\1_command.cpp")
add_executable(egang
  egang.cpp commands/daemon_status.cpp commands/line_editor.cpp commands/picture_files.cpp
  commands/printer.cpp commands/question.cpp commands/single_keys.cpp commands/standard_input.cpp
  commands/terminal.cpp ${command_sources})
set_target_properties(egang PROPERTIES UNITY_BUILD_BATCH_SIZE 0)
target_link_libraries(egang PRIVATE egang_bench egang_front OpenSSL::Crypto PkgConfig::libedit)

add_executable(egang-pull
  egang_pull.cpp hub/choice.cpp hub/digest.cpp hub/download.cpp hub/folders.cpp hub/hf_cache.cpp
  hub/hf_settings.cpp hub/hub.cpp hub/hub_name.cpp hub/imports.cpp hub/inventory.cpp hub/layout.cpp
  hub/loadable.cpp hub/ollama.cpp hub/remembered.cpp hub/store.cpp)
target_link_libraries(egang-pull
  PRIVATE egang_cgroups egang_import egang_model egang_progress egang_text Boost::url CURL::libcurl OpenSSL::Crypto)
set_target_properties(egang-pull PROPERTIES UNITY_BUILD_BATCH_SIZE 0)

add_library(egang_decoders STATIC
  pictures/formats.cpp pictures/gif.cpp pictures/jpeg.cpp pictures/png.cpp pictures/webp.cpp)
target_link_libraries(egang_decoders
  PUBLIC egang_pictures PRIVATE GIF::GIF JPEG::JPEG PNG::PNG PkgConfig::exif PkgConfig::webp)

add_executable(egang-picture egang_picture.cpp pictures/confinement.cpp)
target_link_libraries(egang-picture PRIVATE egang_decoders)

add_dependencies(egang egang-picture egang-pull)
add_dependencies(egangd egang-picture egang-pull)
