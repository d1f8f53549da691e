egang_test(model_tests
  SOURCES determinism_test.cpp encoder_test.cpp families_test.cpp loading_test.cpp metadata_test.cpp
    ollama_dialect_test.cpp oracle_test.cpp state_test.cpp tower_test.cpp
  LIBRARIES egang_gang egang_import egang_pictures egang_test_support egang_test_replay egang_text
    nlohmann_json::nlohmann_json)
