#include "tests/fuzz/fuzz.hpp"

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  try {
    egang::test::fuzz({reinterpret_cast<const char*>(data), size});
  } catch (const egang::Error& refusal) {
    egang::test::require(*refusal.what() != '\0');
  }
  return 0;
}
