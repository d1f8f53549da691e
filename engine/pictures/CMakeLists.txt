add_library(egang_pictures STATIC layout.cpp resize.cpp)
target_link_libraries(egang_pictures PUBLIC egang_kernels egang_shared)
