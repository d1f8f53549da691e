file(GLOB jinja_sources CONFIGURE_DEPENDS jinja/*.cpp)
add_library(egang_jinja STATIC ${jinja_sources})
target_link_libraries(egang_jinja PUBLIC egang_json egang_text PRIVATE ICU::uc)

add_library(egang_chat STATIC
  builtin_templates.cpp
  chat_format.cpp
  chat_template.cpp
  template_input.cpp
  template_study.cpp
  turns.cpp
  reply/arguments.cpp
  reply/calls.cpp
  reply/channel_parser.cpp
  reply/format.cpp
  reply/grammar.cpp
  reply/markers.cpp
  reply/parser.cpp
  reply/phases.cpp
  reply/syntax.cpp
  reply/tag_parser.cpp
  reply/tagged_types.cpp)
target_link_libraries(egang_chat PUBLIC egang_jinja egang_schema)

foreach(library egang_chat egang_jinja)
  target_compile_options(${library} PRIVATE ${EGANG_QUICK_TO_BUILD})
endforeach()
