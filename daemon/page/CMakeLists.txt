# The files go into the daemon as they are, each as a raw string.
set(files index.html page.css pictures.js icon.svg main.js chat.js daemon.js elements.js gang.js)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${files})
set(entries "")
foreach(name IN LISTS files)
  file(READ ${name} text)
  string(APPEND entries "{\"${name}\", R\"page_file(${text})page_file\"},\n")
endforeach()
file(CONFIGURE OUTPUT page_files.inc CONTENT "@entries@" @ONLY)

add_library(egang_page STATIC page.cpp)
target_include_directories(egang_page PRIVATE ${CMAKE_CURRENT_BINARY_DIR})
target_link_libraries(egang_page PUBLIC egang_shared)
