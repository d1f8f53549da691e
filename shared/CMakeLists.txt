add_library(egang_shared INTERFACE)
target_link_libraries(egang_shared INTERFACE fmt::fmt Threads::Threads)
