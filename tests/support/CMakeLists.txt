add_library(egang_test_models STATIC seeded_checkpoint.cpp temp_dir.cpp tiny_model.cpp)
target_link_libraries(egang_test_models PUBLIC egang_gguf egang_shapes nlohmann_json::nlohmann_json)

add_library(egang_test_tokenizers STATIC tiny_tokenizers.cpp)
target_link_libraries(egang_test_tokenizers PUBLIC egang_chat egang_test_models)

add_library(egang_test_support STATIC paths.cpp)
target_compile_definitions(egang_test_support PRIVATE EGANG_SOURCE_DIR="${PROJECT_SOURCE_DIR}")
target_link_libraries(egang_test_support PUBLIC egang_test_models Catch2::Catch2)

add_executable(make_test_model make_test_model.cpp)
target_link_libraries(make_test_model PRIVATE egang_test_models)
add_executable(render_template render_template.cpp)
target_link_libraries(render_template PRIVATE egang_jinja)
add_executable(try_schemas try_schemas.cpp)
target_link_libraries(try_schemas PRIVATE egang_chat egang_grammar)
add_executable(measure_accuracy measure_accuracy.cpp)
target_link_libraries(measure_accuracy PRIVATE egang_gang egang_test_replay egang_text)
set_target_properties(make_test_model measure_accuracy render_template try_schemas PROPERTIES
  RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests/bin)

add_library(egang_test_replay STATIC pins.cpp replay.cpp)
target_link_libraries(egang_test_replay PUBLIC egang_model egang_quantize egang_test_models)

add_library(egang_checked_job STATIC checked_job.cpp)
