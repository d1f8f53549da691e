// One table of functions for each instruction set. docs/arithmetic.md specifies what they compute.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>

#include "engine/kernels/input.hpp"
#include "engine/kernels/isa.hpp"

namespace egang {

// A kernel may prefetch this far past the weights that it was given.
constexpr size_t kPrefetchBytes = 8192;

// Tiles this large are best given two at a time: a core reads two long streams faster than one.
constexpr size_t kPairedTileBytes = size_t{16} << 10;

// The most tokens that one call multiplies.
constexpr uint32_t kMaxKernelTokens = 128;

// Attention covers a sequence in pages of this many positions.
constexpr uint32_t kPositionsPerPage = 128;

// What a query made of some pages: head_size weighted sums, then a vector that holds the highest
// score and the sum of the weights.
constexpr uint32_t partial_size(uint32_t head_size) {
  return head_size + kLanes;
}

// From one row of queries to the next.
struct RowSteps {
  size_t queries = 0;      // floats
  size_t partials = 0;     // floats
  uint32_t positions = 0;  // 1 if it sees one position more, and else 0
};

struct AttentionPage {
  const float* queries;  // [row][head][dimension]; they share the keys and values
  uint32_t heads;
  uint32_t rows = 1;
  RowSteps steps;
  uint32_t head_size;
  const uint16_t* keys;    // tiles of 16 positions, each [dimension][position]
  const uint16_t* values;  // [position][dimension]
  uint32_t positions;      // that the first row sees; the memory of a whole page is readable
  uint32_t hidden;         // so many of the first lie before the window, and at least one does not
  float scale;             // of the scores; positive
  const uint16_t* next_keys = keys;  // those of the page that is read next, to prefetch
};

// One position of a causal convolution that keeps its channels apart.
struct Convolution {
  const float* weights;  // [tap][channel], the oldest position's first
  float* history;        // [tap][channel], for all taps but the last
  uint32_t taps;
  uint32_t channels;
  bool activates;  // with SiLU
};

// The delta rule keeps a head's columns apart, and takes this many at a time.
constexpr uint32_t kDeltaColumns = 32;

// memory *= decay; memory += key ⊗ (value - key · memory) * rate; out = query · memory
struct DeltaStep {
  float* memory;  // [size][kDeltaColumns]
  const float* query;
  const float* key;
  const float* value;  // kDeltaColumns
  uint32_t size;       // of the query and the key
  float decay;
  float rate;
};

struct MatrixKernel {
  // out[token * out_stride + row] = weights[row] · input[token], for the rows of `tiles` tiles.
  void (*multiply)(const std::byte* weights, uint32_t tiles, Input input, uint32_t tokens,
                   float* out, size_t out_stride);
  // Roughly how many multiplications it does in a microsecond. It sizes chunks, never a result.
  uint32_t speed;
  // Whether many tokens go faster over an even number of tiles.
  bool pairs_tiles = false;
};

// Every size is a multiple of kLanes.
struct Kernels {
  const char* name;
  // In the order of tensor_types().
  const MatrixKernel* matrix;
  // Gives the bits of Q8_0's kernel faster, but only for blocks from quantize_bounded(). A code
  // path that would gain nothing has no function here.
  MatrixKernel bounded_q8_0;
  // For the types that packed_as_words() gives.
  MatrixKernel words;
  // As MatrixKernel::speed, for attend().
  uint32_t attention_speed;

  // `size` is a multiple of kBlockColumns.
  void (*quantize)(const float* values, uint32_t size, QuantizedBlock* out);
  // The same, with scales so large that no two neighbours' quants add up to more than ±128. If
  // `remainders` is not null, it gets what the rounding has left over, quantized alike. Blocks that
  // only Q8_0 multiplies are made faster.
  void (*quantize_bounded)(const float* values, uint32_t size, bool for_any_type,
                           QuantizedBlock* out, QuantizedBlock* remainders);
  // `size` is a multiple of kSuperBlockColumns. Only this code path can multiply the result.
  void (*quantize_super_blocks)(const float* values, uint32_t size, QuantizedSuperBlock* out,
                                size_t out_stride);
  // `size` is a multiple of kBlockColumns.
  void (*quantize_words)(const float* values, uint32_t size, WordBlock* out);
  void (*rms_norm)(const float* values, const float* weights, uint32_t size, float epsilon,
                   float* out);
  void (*layer_norm)(const float* values, const float* weights, const float* bias, uint32_t size,
                     float epsilon, float* out);
  void (*add)(const float* values, uint32_t size, float* sums);
  // sums += values * factor
  void (*add_multiple)(const float* values, float factor, uint32_t size, float* sums);
  void (*scale)(const float* values, float factor, uint32_t size, float* out);
  void (*multiply_each)(const float* values, const float* factors, uint32_t size, float* out);
  // out = silu(gate) * up
  void (*swiglu)(const float* gate, const float* up, uint32_t size, float* out);
  // out = g * sigmoid(1.702 g) * (u + 1), where g is the gate up to 7, and u is up within ±7
  void (*clamped_swiglu)(const float* gate, const float* up, uint32_t size, float* out);
  // In its tanh form, as GPT-2 has it.
  void (*gelu)(const float* values, uint32_t size, float* out);
  // In its erf form, as BERT has it.
  void (*exact_gelu)(const float* values, uint32_t size, float* out);
  // values *= sigmoid(gate)
  void (*sigmoid_gate)(const float* gate, uint32_t size, float* values);
  // values = cap * tanh(values / cap)
  void (*soft_cap)(float cap, uint32_t size, float* values);
  // Turns each pair of neighbours. `rope_table` is as fill_rope_table() fills it.
  void (*rotate)(const float* rope_table, uint32_t size, float* head);
  void (*to_halves)(const float* values, uint32_t size, uint16_t* out);
  // The first of the highest values. `size` may be any number from 1.
  uint32_t (*find_highest)(const float* values, uint32_t size);

  // Writes one partial for each query.
  void (*attend)(const AttentionPage& page, float* partials);
  // Extends the partials of `heads` queries by those of the page that comes next.
  void (*fold)(const float* next, uint32_t heads, uint32_t head_size, float* partials);
  // Turns partials into the attention's result, head_size values for each. A head's sink is one
  // more score, with no value. `sinks` may be null.
  void (*finish)(const float* partials, const float* sinks, uint32_t heads, uint32_t head_size,
                 float* out);

  // Replaces the values, and moves them into the history.
  void (*convolve)(const Convolution& step, float* values);
  void (*delta_rule)(const DeltaStep& step, float* out);

  // For benchmarks. Returns how many multiplications it did. `scratch` has 1 KiB.
  uint64_t (*multiply_at_peak)(uint32_t rounds, void* scratch);
};

// One way to run the kernels. An instruction set may have several.
struct CodePath {
  Isa isa;
  const Kernels* kernels;
  bool (*supported)();
  // If set, whether this make of CPU runs it faster than the path before it.
  bool (*suits)() = nullptr;
};

// By the name of its kernels. Null if this build or this CPU lacks it.
const CodePath* find_code_path(std::string_view name);

// The fastest path of an instruction set. Throws Error if this CPU lacks it.
const Kernels& kernels_for(Isa isa);

}  // namespace egang
