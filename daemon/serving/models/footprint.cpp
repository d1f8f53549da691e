#include "daemon/serving/models/footprint.hpp"

#include <algorithm>
#include <utility>

#include "engine/model/encoder_forward.hpp"
#include "shared/utilities/error.hpp"

namespace egang {
namespace {

// A prompt that is scored, and a step with draft tokens, have logits for so many rows at once.
constexpr uint32_t kScoredRows = 32;

uint32_t choose_context(const ModelSettings& settings, const ModelConfig& config) {
  const uint32_t trained = config.trained_context;
  // An encoder's limit says where inputs are cut, so one that is meant for others must not move it.
  const uint32_t asked = config.is_encoder() && settings.is_context_shared ? 0 : settings.context;
  if (settings.context > trained && !settings.is_context_shared) {
    throw Error("{} {} is more than the {} tokens that the model was trained for.",
                settings.origin == ModelOrigin::kConfigFile ? "ctx =" : "--ctx", settings.context,
                trained);
  }
  const OrderedJson stored = settings.stored_parameters.value("num_ctx", OrderedJson());
  const uint64_t wanted = asked > 0                                   ? asked
                          : stored.is_number_unsigned() && stored > 0 ? stored.get<uint64_t>()
                                                                      : trained;
  return std::min<uint64_t>({wanted, trained, kMaxContext});
}

}  // namespace

uint64_t tokenizer_bytes(uint32_t vocabulary_size) {
  constexpr uint64_t kBytesPerToken = 128;
  return vocabulary_size * kBytesPerToken;
}

Footprint::Footprint(const ModelSettings& settings, ModelConfig own,
                     std::optional<ModelConfig> of_draft, FoundTower found, LoadOptions load)
    : config(std::move(own)),
      draft(std::move(of_draft)),
      tower(std::move(found)),
      wanted_context(choose_context(settings, config)),
      pack_capacity(std::max(config.prefill_batch, std::min(wanted_context, kMaxBatch))),
      forward{.slots = load.slots,
              .max_batch = tower.info && tower.info->looks_ahead ? kMaxBatch : config.prefill_batch,
              .max_context = wanted_context,
              .max_outputs = std::max(load.parallel + 1, kScoredRows)},
      draft_forward(forward),
      header_bytes(tokenizer_bytes(config.vocabulary_size)),
      loaded_bytes(config.weight_bytes + (config.is_encoder()
                                              ? pack_bytes(0)
                                              : Forward::workspace_bytes(config, forward))) {
  if (draft && (config.is_encoder() || draft->is_encoder())) {
    throw Error(
        "an embedder or a reranker generates no text, so it neither has a draft nor is one.");
  }
  if (draft) {
    draft_forward.max_batch = kRowsPerRecurrence;
    draft_forward.max_context = std::min(wanted_context, draft->trained_context);
    loaded_bytes += draft->weight_bytes + Forward::workspace_bytes(*draft, draft_forward);
  }
}

uint64_t Footprint::pack_bytes(uint32_t length) const {
  return EncoderForward::workspace_bytes(config, forward.slots, std::max(length, pack_capacity));
}

uint64_t Footprint::bytes_for(uint32_t length) const {
  return !config.is_encoder()     ? config.state.bytes_for(length)
         : length > pack_capacity ? pack_bytes(length)
                                  : 0;
}

uint32_t Footprint::context_within(uint64_t bytes) const {
  uint32_t fits = 0;
  for (uint32_t bit = kMaxContext; bit > 0; bit /= 2) {
    if (header_bytes + loaded_bytes + bytes_for(fits + bit) <= bytes) {
      fits += bit;
    }
  }
  return std::min(fits, config.trained_context);
}

}  // namespace egang
