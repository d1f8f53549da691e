add_library(egang_sampling STATIC logprobs.cpp penalties.cpp ranking.cpp sampler.cpp)
target_link_libraries(egang_sampling PUBLIC egang_shared)

add_library(egang_schema STATIC
  grammar/automaton.cpp
  grammar/container_rules.cpp
  grammar/formats.cpp
  grammar/gbnf.cpp
  grammar/keywords.cpp
  grammar/numbers.cpp
  grammar/pattern.cpp
  grammar/properties.cpp
  grammar/quoting.cpp
  grammar/references.cpp
  grammar/rules.cpp
  grammar/scalar_rules.cpp
  grammar/schema.cpp
  grammar/schema_rules.cpp
  grammar/validator.cpp)
target_compile_options(egang_schema PRIVATE ${EGANG_QUICK_TO_BUILD})
target_link_libraries(egang_schema PUBLIC egang_json egang_text ICU::uc PRIVATE Boost::url)

add_library(egang_grammar STATIC
  grammar/closure.cpp grammar/matcher.cpp grammar/recognizer.cpp grammar/token_trie.cpp)
target_link_libraries(egang_grammar PUBLIC egang_shared)

add_library(egang_drafts STATIC
  drafts/choice.cpp drafts/forced.cpp drafts/lookup.cpp drafts/odds.cpp drafts/row_costs.cpp)
target_link_libraries(egang_drafts PUBLIC egang_grammar)
