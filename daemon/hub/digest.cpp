#include "daemon/hub/digest.hpp"

#include <fmt/format.h>
#include <openssl/evp.h>

#include <algorithm>
#include <array>
#include <fstream>
#include <memory>
#include <vector>

#include "shared/utilities/error.hpp"

namespace egang {
namespace {

std::string digest(const EVP_MD* kind, std::string_view text, const std::filesystem::path* then,
                   uint64_t left = UINT64_MAX) {
  const std::unique_ptr<EVP_MD_CTX, void (*)(EVP_MD_CTX*)> context(EVP_MD_CTX_new(),
                                                                   EVP_MD_CTX_free);
  if (!context || EVP_DigestInit_ex(context.get(), kind, nullptr) != 1) {
    throw Error("OpenSSL cannot compute {}.", EVP_MD_get0_name(kind));
  }
  EVP_DigestUpdate(context.get(), text.data(), text.size());
  if (then != nullptr) {
    std::ifstream file(*then, std::ios::binary);
    std::vector<char> block(size_t{1} << 20);
    while (left > 0 && file.read(block.data(), std::ssize(block)).gcount() > 0) {
      const uint64_t count = std::min<uint64_t>(left, file.gcount());
      EVP_DigestUpdate(context.get(), block.data(), count);
      left -= count;
    }
    if (left > 0 && !file.eof()) {
      throw Error("cannot read {}.", then->string());
    }
  }
  std::array<unsigned char, EVP_MAX_MD_SIZE> bytes{};
  unsigned size = 0;
  EVP_DigestFinal_ex(context.get(), bytes.data(), &size);
  return fmt::format("{:02x}", fmt::join(bytes.begin(), bytes.begin() + size, ""));
}

}  // namespace

std::string sha256_of_text(std::string_view text) {
  return digest(EVP_sha256(), text, nullptr);
}

std::string sha256_of_file(const std::filesystem::path& path, uint64_t bytes) {
  return digest(EVP_sha256(), "", &path, bytes);
}

std::string git_id_of_file(const std::filesystem::path& path) {
  return digest(EVP_sha1(), fmt::format("blob {}", std::filesystem::file_size(path)) + '\0', &path);
}

}  // namespace egang
