// With these limits, every wave and every step fits the gang's counters.
#pragma once

#include <cstdint>

namespace egang {

constexpr uint32_t kMaxLayers = 256;
constexpr uint32_t kMaxHeads = 512;
constexpr uint32_t kMaxKvHeads = 127;
constexpr uint32_t kMaxHeadSize = 512;
constexpr uint32_t kMaxWidth = 1U << 18;
constexpr uint32_t kMaxTowerWidth = 4096;
constexpr uint32_t kMaxTrainedContext = 1U << 30;
constexpr uint32_t kMaxContext = 1U << 24;
constexpr uint32_t kMaxBatch = 512;
// The most inputs of an encoder that run together.
constexpr uint32_t kMaxPackedInputs = 64;
// Of one sequence at a time.
constexpr uint32_t kMaxDraftTokens = 15;
// A recurrence takes so many rows in one wave. A batch with draft tokens has no more.
constexpr uint32_t kRowsPerRecurrence = 128;

constexpr uint32_t kMaxAttentionWaves = 128;
constexpr uint32_t kMaxWavesPerLayer = kMaxAttentionWaves + 64;

}  // namespace egang
