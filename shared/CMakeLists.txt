add_library(egang_shared INTERFACE)
target_link_libraries(egang_shared INTERFACE fmt::fmt Threads::Threads)

add_library(egang_topology STATIC cpu_quota.cpp cpu_set.cpp topology.cpp)
target_link_libraries(egang_topology PUBLIC egang_shared PRIVATE PkgConfig::hwloc)
