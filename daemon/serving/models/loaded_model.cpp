#include "daemon/serving/models/loaded_model.hpp"

#include <utility>

#include "engine/formats/gguf_parts.hpp"
#include "shared/utilities/error.hpp"
#include "shared/utilities/topology.hpp"

namespace egang {
namespace {

GgufFile reopen(const ModelInfo& info) {
  GgufFile file(info.settings().path);
  if (GgufParts(file).stamp() != info.stamp()) {
    throw Error("{} has changed since its header was read. Send the request again.", file.path());
  }
  return file;
}

// The budget has been asked already.
ModelOptions options_for(const ModelInfo& info, const Progress& progress) {
  return {
      .isa = info.isa(), .progress = progress, .memory = UINT64_MAX, .place = spread_over_nodes};
}

double share_of_draft(const Footprint& footprint) {
  return footprint.draft ? static_cast<double>(footprint.draft->bytes_per_token) /
                               static_cast<double>(footprint.config.bytes_per_token)
                         : 0;
}

}  // namespace

LoadedModel::LoadedModel(std::shared_ptr<const ModelInfo> info, Reservation memory,
                         const Progress& progress)
    : info_(std::move(info)),
      memory_(std::move(memory)),
      model_(reopen(*info_), options_for(*info_, progress)),
      row_costs_(share_of_draft(info_->footprint())) {
  const Footprint& footprint = info_->footprint();
  if (footprint.config.is_encoder()) {
    pack_ =
        std::make_unique<EncoderForward>(model_, footprint.forward.slots, footprint.pack_capacity);
  } else {
    forward_ = std::make_unique<Forward>(model_, footprint.forward);
  }
  if (const std::optional<std::string>& path = info_->settings().draft_path) {
    draft_forward_.emplace(draft_.emplace(GgufFile(*path), options_for(*info_, progress)),
                           footprint.draft_forward);
  }
}

}  // namespace egang
