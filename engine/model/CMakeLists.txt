add_library(egang_gguf STATIC gguf_writer.cpp random_weights.cpp gguf.cpp)
target_link_libraries(egang_gguf PUBLIC egang_shared)

add_library(egang_model STATIC
  architectures/architecture.cpp
  architectures/gpt2.cpp
  architectures/llama.cpp
  architectures/qwen.cpp
  config.cpp
  forward.cpp
  gguf_parts.cpp
  kv_cache.cpp
  logits_hash.cpp
  model.cpp
  packing.cpp
  pages.cpp
  waves/attention.cpp
  waves/inputs.cpp
  waves/products.cpp
  waves/workspace.cpp
  weight_loader.cpp)
target_link_libraries(egang_model PUBLIC egang_gguf egang_kernels PRIVATE egang_cgroups PkgConfig::xxhash)
