#include "engine/model/loading/packing.hpp"

#include <algorithm>
#include <atomic>
#include <future>
#include <numeric>
#include <thread>
#include <vector>

#include "engine/kernels/input.hpp"
#include "engine/model/rounding.hpp"

namespace egang {
namespace {

// Large enough to make few system calls, and small enough to stay in the cache.
constexpr size_t kReadBytes = size_t{128} << 10;
// Several huge pages, so that two threads seldom clear the same one.
constexpr size_t kSliceBytes = size_t{8} << 20;
// More would only wait for memory or for the disk.
constexpr size_t kMaxThreads = 8;

// Whole tiles and whole heads, so no two slices write to the same tile.
struct Slice {
  const MatrixToPack* matrix;
  size_t begin;
  size_t end;
};

// Returns the bytes that it read.
size_t pack_slice(const Slice& slice) {
  const auto& [tensor, type, part, tiles, columns, row_bytes] = *slice.matrix;
  const size_t tile_bytes = type->tile_bytes(columns);
  const size_t whole_row = type->row_bytes(columns);
  const size_t rows_per_read = whole_row > row_bytes ? 1 : divide_up(kReadBytes, row_bytes);
  std::vector<std::byte> stored(rows_per_read * whole_row);
  for (size_t first = slice.begin, count = 0; first < slice.end; first += count) {
    count = std::min(rows_per_read, slice.end - first);
    count = part.run > 0 ? std::min(count, part.run - first % part.run) : count;
    tensor.file->read(*tensor.info, part.source_of(first) * row_bytes,
                      std::span(stored).first(count * row_bytes));
    for (size_t index = 0; index < count; ++index) {
      const size_t place = part.place_of(first + index);
      type->pack_row(&stored[index * row_bytes], columns, place % kLanes,
                     tiles + place / kLanes * tile_bytes);
    }
  }
  return (slice.end - slice.begin) * row_bytes;
}

std::vector<Slice> slices_of(std::span<const MatrixToPack> matrices) {
  std::vector<Slice> slices;
  for (const MatrixToPack& matrix : matrices) {
    const Padding& padding = matrix.part.padding;
    const size_t step = round_up(divide_up(kSliceBytes, matrix.row_bytes),
                                 std::lcm(kLanes, matrix.part.order.head_size) *
                                     (padding.from == padding.to ? 1 : padding.from));
    for (size_t begin = 0; begin < matrix.part.rows; begin += step) {
      slices.push_back({&matrix, begin, std::min<size_t>(begin + step, matrix.part.rows)});
    }
  }
  return slices;
}

}  // namespace

void pack_matrices(std::span<const MatrixToPack> matrices, const Progress& progress) {
  const std::vector<Slice> slices = slices_of(matrices);
  uint64_t total = 0;
  for (const MatrixToPack& matrix : matrices) {
    total += matrix.part.rows * matrix.row_bytes;
  }

  std::atomic<size_t> next = 0;
  std::atomic<uint64_t> done = 0;
  const auto work = [&](const Progress& report) {
    try {
      for (size_t index = next++; index < slices.size(); index = next++) {
        if (report) {
          report(done, total);
        }
        done += pack_slice(slices[index]);
      }
    } catch (...) {
      next = slices.size();
      throw;
    }
  };

  const size_t threads = std::min<size_t>(
      {std::thread::hardware_concurrency(), kMaxThreads, divide_up(total, kSliceBytes)});
  // A future waits for its thread when it is destroyed. Where no thread can start, it is deferred.
  std::vector<std::future<void>> others;
  while (others.size() + 1 < threads) {
    others.push_back(std::async(std::launch::async | std::launch::deferred, work, nullptr));
  }
  work(progress);
  for (std::future<void>& other : others) {
    other.get();
  }
  if (progress) {
    progress(total, total);
  }
}

}  // namespace egang
