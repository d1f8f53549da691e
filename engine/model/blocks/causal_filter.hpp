// A causal convolution that keeps its channels apart, in bands that chunks take one at a time.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "engine/model/loading/builder.hpp"
#include "engine/model/waves/recurrence.hpp"

namespace egang {

constexpr Range kTaps{.least = 2, .most = 16};

class CausalFilter {
 public:
  struct Band {
    uint32_t first;
    uint32_t channels;
  };

  // The bands follow one another. It reserves their history in the state.
  CausalFilter(const Layer& layer, const std::string& name, uint32_t taps, std::vector<Band> bands,
               bool activates);

  uint32_t bands() const { return bands_.size(); }

  // For each of the batch's rows, calls visit(row, band, filter). filter(values) replaces the
  // band's channels, and has to be called once.
  template <typename Visit>
  void run(const Workspace& work, uint32_t rows, Chunk chunk, const Visit& visit) const {
    const Band band = bands_[chunk.index];
    const RecurrentSlice history{slice_.offset + size_t{band.first} * (taps_ - 1),
                                 size_t{band.channels} * (taps_ - 1), slice_.notes + band.first};
    const auto advance = [&](uint32_t row, float* floats, float* notes) {
      visit(row, band, [&](float* values) {
        if (notes != nullptr) {
          std::copy_n(values, band.channels, notes);
        }
        work.kernels.convolve({.weights = &weights_[size_t{band.first} * taps_],
                               .history = floats,
                               .taps = taps_,
                               .channels = band.channels,
                               .activates = activates_},
                              values);
      });
    };
    const auto replay = [&](float* floats, const float* notes) {
      std::copy_n(notes, band.channels,
                  std::copy(floats + band.channels, floats + history.size, floats));
    };
    recur(work, {history, 0, rows, chunk.slot}, advance, replay);
  }

 private:
  uint32_t taps_;
  std::vector<Band> bands_;
  bool activates_;
  std::vector<float> weights_;  // [band][tap][channel]
  RecurrentSlice slice_;
};

}  // namespace egang
