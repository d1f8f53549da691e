add_library(egang_kernels STATIC
  isa.cpp portable/kernels.cpp rope.cpp series.cpp tensor_types.cpp)
target_link_libraries(egang_kernels PUBLIC egang_shared)
set_target_properties(egang_kernels PROPERTIES UNITY_BUILD OFF)
# Optimised in every kind of build: generic/table.hpp says why small helpers must be inlined.
target_compile_options(egang_kernels PRIVATE -O2 -fno-math-errno)

# These checks would multiply the unrolled loops' compile time. ASan still sees each access.
target_compile_options(egang_kernels PRIVATE -fno-sanitize=alignment,null,object-size,pointer-overflow)

# Also for a target of another folder, which is how the tests build them on x86.
function(egang_add_neon_kernels target)
  set(folder ${PROJECT_SOURCE_DIR}/engine/kernels/neon)
  target_sources(${target} PRIVATE ${folder}/kernels.cpp ${folder}/kernels_i8mm.cpp)
  set_property(SOURCE ${folder}/kernels.cpp PROPERTY COMPILE_OPTIONS -march=armv8.2-a+dotprod)
  set_property(SOURCE ${folder}/kernels_i8mm.cpp PROPERTY COMPILE_OPTIONS -march=armv8.2-a+dotprod+i8mm)
endfunction()

if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  set(avx2 -mavx2 -mfma -mf16c)
  # Sanitizers see generic/ through the other two, and would take minutes for each of these.
  set(avx512 ${avx2} -fno-sanitize=all -mavx512f -mavx512bw -mavx512dq -mavx512vl)
  target_sources(egang_kernels PRIVATE
    avx2/kernels.cpp avx512/kernels.cpp avx512/kernels_amx.cpp avx512/kernels_vnni.cpp
    avx512/kernels_zen.cpp avx_vnni/kernels.cpp)
  set_property(SOURCE avx2/kernels.cpp PROPERTY COMPILE_OPTIONS ${avx2})
  set_property(SOURCE avx512/kernels.cpp PROPERTY COMPILE_OPTIONS ${avx512})
  set_property(SOURCE avx512/kernels_vnni.cpp avx512/kernels_zen.cpp
    PROPERTY COMPILE_OPTIONS ${avx512} -mavx512vnni)
  set_property(SOURCE avx512/kernels_amx.cpp PROPERTY COMPILE_OPTIONS ${avx512} -mavx512vnni -mamx-tile -mamx-int8)
  set_property(SOURCE avx_vnni/kernels.cpp PROPERTY COMPILE_OPTIONS ${avx2} -fno-sanitize=all -mavxvnni)
elseif(CMAKE_SYSTEM_PROCESSOR MATCHES "aarch64|arm64")
  egang_add_neon_kernels(egang_kernels)
endif()
