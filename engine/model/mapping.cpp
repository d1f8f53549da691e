#include "engine/model/mapping.hpp"

#include <sys/mman.h>

#include <cerrno>

#include "shared/utilities/error.hpp"

namespace egang {

Mapping::Mapping(size_t bytes, Size size) {
  constexpr size_t kHugePageBytes = size_t{2} << 20;
  const size_t alignment = size == Size::kHuge ? kHugePageBytes : 1;
  size_t room = bytes + 2 * alignment;
  void* address = mmap(nullptr, room, PROT_READ | PROT_WRITE,
                       MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  if (address == MAP_FAILED) {
    throw Error("cannot reserve {} MiB of memory: {}. Use a smaller model or context.", bytes >> 20,
                errno_text(errno));
  }
  mapping_ = {address, Unmap{room}};
  madvise(address, room, MADV_NOHUGEPAGE);
  data_ = static_cast<std::byte*>(std::align(alignment, bytes, address, room));
  // A last huge page would commit more than was asked for.
  if (size == Size::kHuge) {
    madvise(data_, bytes / kHugePageBytes * kHugePageBytes, MADV_HUGEPAGE);
  }
}

void Mapping::Unmap::operator()(void* address) const {
  munmap(address, bytes);
}

}  // namespace egang
