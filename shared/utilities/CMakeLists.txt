add_library(egang_shared INTERFACE)
target_link_libraries(egang_shared INTERFACE fmt::fmt Threads::Threads)

add_library(egang_accounts STATIC accounts.cpp)
target_link_libraries(egang_accounts PUBLIC egang_shared)

add_library(egang_cgroups STATIC available_memory.cpp cgroups.cpp)
target_link_libraries(egang_cgroups PUBLIC egang_shared)

add_library(egang_json STATIC ordered_json.cpp)
target_link_libraries(egang_json PUBLIC egang_shared nlohmann_json::nlohmann_json)

add_library(egang_progress STATIC progress_bar.cpp)
target_link_libraries(egang_progress PUBLIC egang_shared)

add_library(egang_signals STATIC signals.cpp)
target_link_libraries(egang_signals PUBLIC egang_shared)

add_library(egang_topology STATIC cpu_quota.cpp cpu_set.cpp cpu_ticks.cpp sched_ext.cpp topology.cpp)
target_link_libraries(egang_topology PUBLIC egang_shared PRIVATE egang_cgroups PkgConfig::hwloc)

add_library(egang_command_line STATIC command_line.cpp)
target_compile_definitions(egang_command_line PRIVATE EGANG_VERSION="${PROJECT_VERSION}")
target_compile_options(egang_command_line PRIVATE ${EGANG_QUICK_TO_BUILD})
target_link_libraries(egang_command_line PUBLIC egang_shared PRIVATE CLI11::CLI11)

add_library(egang_unicode STATIC saved_text.cpp utf8.cpp)
target_link_libraries(egang_unicode PUBLIC egang_shared PRIVATE ICU::uc)
