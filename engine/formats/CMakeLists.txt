add_library(egang_gguf STATIC
  gguf.cpp gguf_parts.cpp projector_file.cpp gguf_types.cpp gguf_writer.cpp ollama_dialect.cpp random_weights.cpp)
target_link_libraries(egang_gguf PUBLIC egang_shared)

add_library(egang_safetensors STATIC json_file.cpp safetensors.cpp)
target_link_libraries(egang_safetensors PUBLIC egang_shared nlohmann_json::nlohmann_json PRIVATE egang_unicode)
target_compile_options(egang_safetensors PRIVATE ${EGANG_QUICK_TO_BUILD})

add_library(egang_quantize STATIC quantize/blocks.cpp quantize/quantize.cpp)
target_link_libraries(egang_quantize PUBLIC egang_gguf)
