add_library(egang_model STATIC
  architectures/architecture.cpp
  architectures/bert.cpp
  architectures/gemma.cpp
  architectures/gpt2.cpp
  architectures/gpt_oss.cpp
  architectures/lfm2.cpp
  architectures/llama.cpp
  architectures/qwen35.cpp
  architectures/towers.cpp
  blocks/attention.cpp
  blocks/paged_attention.cpp
  blocks/block.cpp
  blocks/causal_filter.cpp
  blocks/delta_net.cpp
  blocks/experts.cpp
  blocks/feed_forward.cpp
  blocks/layer_input.cpp
  blocks/routing.cpp
  blocks/short_convolution.cpp
  decoder.cpp
  encoder_forward.cpp
  forward.cpp
  loading/builder.cpp
  loading/keys.cpp
  loading/packing.cpp
  loading/pooled_head.cpp
  loading/rope_scaling.cpp
  loading/weight_loader.cpp
  logits_hash.cpp
  model.cpp
  mapping.cpp
  network.cpp
  state/checkpoints.cpp
  state/paged_kv.cpp
  state/recurrent_state.cpp
  state/sequence_state.cpp
  state/window_ring.cpp
  tower_forward.cpp
  waves/products.cpp
  waves/workspace.cpp)
target_link_libraries(egang_model PUBLIC egang_gguf egang_kernels PRIVATE egang_cgroups PkgConfig::xxhash)

add_library(egang_import STATIC
  architectures/bert_import.cpp
  architectures/gemma_import.cpp
  architectures/gpt2_import.cpp
  architectures/gpt_oss_import.cpp
  architectures/lfm2_import.cpp
  architectures/llama_import.cpp
  architectures/qwen35_import.cpp
  architectures/towers_import.cpp
  import/causal_reranker.cpp
  import/conversion.cpp
  import/generation.cpp
  import/import.cpp
  import/pipeline.cpp
  import/post_processor.cpp
  import/recipe.cpp
  import/rope.cpp
  import/source_config.cpp
  import/tokenizer_stages.cpp
  import/tokenizer.cpp
  import/tower.cpp)
target_link_libraries(egang_import PUBLIC egang_gguf egang_quantize egang_safetensors
  PRIVATE egang_charsmap egang_jinja)
target_compile_options(egang_import PUBLIC ${EGANG_QUICK_TO_BUILD})
