#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <vector>

namespace egang {

// Zeroed memory that the kernel commits as it is touched.
class Mapping {
 public:
  enum class Size : uint8_t { kSmall, kHuge };

  Mapping() = default;
  // Huge pages are a request that the kernel may ignore. Throws Error if there is no room.
  Mapping(size_t bytes, Size size);

  // For memory that is soon all written. Huge pages then save most of the time of the first touch.
  static Mapping filled_at_once(size_t bytes) {
    constexpr size_t kLarge = size_t{4} << 20;
    return {bytes, bytes >= kLarge ? Size::kHuge : Size::kSmall};
  }

  // So many mappings that lie side by side and share huge pages, for memory that is soon all
  // written. Each still goes back to the kernel by itself.
  static std::vector<Mapping> side_by_side(size_t count, size_t bytes);

  std::byte* data() const { return data_; }

 private:
  struct Unmap {
    size_t bytes;
    void operator()(void* address) const;
  };

  std::unique_ptr<void, Unmap> mapping_{nullptr, Unmap{0}};
  std::byte* data_ = nullptr;
};

}  // namespace egang
