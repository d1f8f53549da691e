// Files that tests need. Call the two functions from inside a Catch2 test case.
#pragma once

#include <string>
#include <string_view>

namespace egang::test {

// SmolLM2-135M-Instruct. Skips the test, saying why, where it is absent.
std::string test_model_path();

// A file under $EGANG_TEST_DATA, or else ../shared. Skips the test, saying why, where it is absent.
std::string test_data_path(std::string_view relative);

// A file of this repository.
std::string source_path(std::string_view relative);

void write_file(const std::string& path, const std::string& bytes);

// A new folder that is removed with all that it holds.
class TempDir {
 public:
  TempDir();
  TempDir(const TempDir&) = delete;
  TempDir& operator=(const TempDir&) = delete;
  ~TempDir();

  const std::string& path() const { return path_; }
  std::string file(std::string_view name) const { return path_ + "/" + std::string(name); }

 private:
  std::string path_;
};

}  // namespace egang::test
