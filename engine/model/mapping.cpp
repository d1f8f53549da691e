#include "engine/model/mapping.hpp"

#include <sys/mman.h>
#include <unistd.h>

#include <cerrno>

#include "engine/model/rounding.hpp"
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

std::vector<Mapping> Mapping::side_by_side(size_t count, size_t bytes) {
  std::vector<Mapping> parts(count);
  if (count == 0) {
    return parts;
  }
  const size_t stride = round_up(bytes, static_cast<size_t>(getpagesize()));
  Mapping whole(count * stride, Size::kHuge);
  const size_t room = whole.mapping_.get_deleter().bytes;
  auto* begin = static_cast<std::byte*>(whole.mapping_.release());
  std::byte* const last_end = begin + room;
  for (size_t index = 0; index < count; ++index) {
    parts[index].data_ = whole.data_ + index * stride;
    std::byte* const end = index + 1 < count ? parts[index].data_ + stride : last_end;
    parts[index].mapping_ = {begin, Unmap{static_cast<size_t>(end - begin)}};
    begin = end;
  }
  return parts;
}

void Mapping::Unmap::operator()(void* address) const {
  munmap(address, bytes);
}

}  // namespace egang
