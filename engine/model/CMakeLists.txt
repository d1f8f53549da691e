add_library(egang_gguf STATIC gguf.cpp)
target_link_libraries(egang_gguf PUBLIC egang_shared)
