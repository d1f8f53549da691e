#pragma once

#include <cstdint>
#include <memory>
#include <optional>

#include "engine/model/blocks/block.hpp"
#include "engine/model/loading/builder.hpp"

namespace egang {

struct AttentionOptions {
  uint32_t heads = 0;
  uint32_t kv_heads = 0;
  uint32_t head_size = 0;
  // If set, the file's heads have this size, and zeros fill them up to the other.
  uint32_t stored_head_size = 0;
  uint32_t window = 0;  // with the current position; 0 for none
  float scale = 0;      // of the scores; 0 for 1 / sqrt(head_size)
  std::optional<RopeUse> rope{};
  // Only in an encoder: a row sees later positions too, and a window reaches as far on each side.
  bool is_bidirectional = false;

  bool norms_heads = false;   // queries and keys, before they turn
  bool norms_values = false;  // with no weights; a full layer with no attn_v takes its raw keys
  bool gated = false;         // each head of attn_q is followed by one whose sigmoid scales it
  bool has_sinks = false;
  // Queries grow by 1 + temperature * ln(1 + floor(position / temperature_step)).
  float temperature = 0;
  uint32_t temperature_step = 0;
  // If set, it reads the keys and values of this earlier layer, and has none of its own.
  std::optional<uint32_t> shares_with{};
};

// The heads as the metadata has them. A layer of a hybrid may have no KV heads. `suffix` follows
// the keys of the head's size.
AttentionOptions read_heads(const Layer& layer, const std::string& suffix = "");

std::unique_ptr<Block> attention(const Layer& layer, const AttentionOptions& options);

}  // namespace egang
