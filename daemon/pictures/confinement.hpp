#pragma once

#include <cstdint>

namespace egang {

// From now on this process may map only so many more bytes, and compute for kMaxDecodingSeconds.
// Where the kernel has seccomp, it can do nothing but compute and write to the files that it has
// open.
void confine(uint64_t bytes);

}  // namespace egang
