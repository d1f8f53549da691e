// A client of Hugging Face's hub, or of the mirror that $HF_ENDPOINT names.
#pragma once

#include <cstdint>
#include <filesystem>
#include <functional>
#include <string>
#include <string_view>
#include <vector>

#include "daemon/hub/hub_name.hpp"
#include "shared/utilities/error.hpp"

namespace egang {

struct HubFile {
  std::string path;  // within the repository
  uint64_t size = 0;
  std::string checksum;
  bool large = false;             // then the checksum is a SHA-256, and otherwise git's id
  std::filesystem::path local{};  // where Hugging Face's cache has it
};

// The hub did not give what we asked for, which says nothing against the model.
class HubError : public Error {
 public:
  using Error::Error;
};

// Trying again at once may help.
class NetworkError : public HubError {
 public:
  using HubError::HubError;
};

class HubRepository {
 public:
  // `offset` is that of the bytes in the file. A server that cannot resume starts at 0.
  using Sink = std::function<void(uint64_t offset, std::string_view bytes)>;

  explicit HubRepository(const HubName& name);

  const std::string& name() const { return name_; }

  // These throw Error, saying what to do.
  std::vector<HubFile> list() const;
  // Up to `end`, which may be UINT64_MAX, or a little past it from a server that ignores ranges.
  void fetch(const HubFile& file, uint64_t from, uint64_t end, const Sink& sink) const;

 private:
  std::vector<HubFile> list_pages(std::string_view query) const;
  // Both return the Link header. The first waits and asks again if the server says when.
  std::string get(const std::string& url, const Sink& sink, uint64_t from = 0,
                  uint64_t end = UINT64_MAX) const;
  std::string get_once(const std::string& url, const Sink& sink, uint64_t from, uint64_t end) const;
  [[noreturn]] void refuse(long status) const;

  std::string name_;
  std::string revision_;
  std::string endpoint_;
  std::string token_;
};

}  // namespace egang
