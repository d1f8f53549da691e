#include "engine/model/blocks/causal_filter.hpp"

#include <utility>

namespace egang {

CausalFilter::CausalFilter(const Layer& layer, const std::string& name, uint32_t taps,
                           std::vector<Band> bands, bool activates)
    : taps_(taps), bands_(std::move(bands)), activates_(activates) {
  const size_t channels = bands_.back().first + bands_.back().channels;
  const std::vector<float> stored = layer.vector(name, {taps, channels});
  for (const Band band : bands_) {
    for (size_t tap = 0; tap < taps; ++tap) {
      for (size_t channel = band.first; channel < band.first + band.channels; ++channel) {
        weights_.push_back(stored[channel * taps + tap]);
      }
    }
  }
  slice_ = layer.builder().reserve_recurrent(channels * (taps - 1), channels);
}

}  // namespace egang
