#include "engine/model/tower_forward.hpp"

#include <algorithm>
#include <cmath>

#include "engine/model/encoder_forward.hpp"
#include "engine/model/limits.hpp"
#include "engine/model/network.hpp"

namespace egang {
namespace {

constexpr uint32_t kTokensPerStep = 64;  // of the head
// With more, attention makes a step long, and others wait for its end.
constexpr uint32_t kManyPatches = 8192;

uint32_t patches_of(const TowerConfig& tower, uint32_t tokens) {
  return tokens * tower.merge * tower.merge;
}

// Two neighbours among the table's positions, with the corners of both grids aligned.
struct Between {
  Between(uint32_t index, uint32_t count, uint32_t side) {
    const double place = count > 1 ? static_cast<double>(index) * (side - 1) / (count - 1) : 0;
    const auto low = static_cast<uint32_t>(place);
    indices = {low, std::min(low + 1, side - 1)};
    weights = {static_cast<float>(1 - (place - low)), static_cast<float>(place - low)};
  }

  std::array<uint32_t, 2> indices;
  std::array<float, 2> weights;
};

}  // namespace

TowerForward::TowerForward(const Model& tower, uint32_t slots, uint32_t most_tokens)
    : config_(tower.config()),
      tower_(config_.tower),
      network_(tower.network()),
      slots_(slots),
      work_(tower, {.slots = slots,
                    .max_batch = config_.prefill_batch,
                    .max_context = patches_of(tower_, most_tokens)}),
      plan_(kMaxWavesPerLayer, work_.stream[0]),
      patches_(patches_of(tower_, most_tokens)) {
  for (size_t channel = 0; channel < levels_.size(); ++channel) {
    for (size_t level = 0; level < levels_[channel].size(); ++level) {
      levels_[channel][level] =
          (static_cast<float>(level) / 255 - tower_.means[channel]) / tower_.deviations[channel];
    }
  }
  size_t bytes = 0;
  for (uint32_t pass = 0; pass <= config_.layers + 1; ++pass) {
    for (const uint32_t rows :
         {kFewRows, pass > config_.layers ? kTokensPerStep : config_.prefill_batch}) {
      plan_.clear();
      plan_pass(stage_of(rows), pass);
      bytes = std::max(bytes, plan_.table_bytes());
    }
  }
  plan_.reserve_tables(bytes);
}

uint64_t TowerForward::workspace_bytes(const ModelConfig& config, uint32_t slots,
                                       uint32_t most_tokens) {
  return EncoderForward::workspace_bytes(config, slots, patches_of(config.tower, most_tokens));
}

void TowerForward::begin(PixelView picture, float* embeddings) noexcept {
  picture_ = picture;
  embeddings_ = embeddings;
  grid_ = {picture.size.width / tower_.patch, picture.size.height / tower_.patch};
  patches_ = grid_.pixels();
  pass_ = 0;
  next_row_ = 0;
  work_.first_row = 0;
}

Stage TowerForward::stage_of(uint32_t rows) {
  return {.plan = &plan_,
          .work = &work_,
          .rows = rows,
          .wanted = rows,
          .pages = divide_up(patches_, kPositionsPerPage),
          .slots = slots_};
}

void TowerForward::load_slice(uint32_t count) {
  const uint32_t merge = tower_.merge;
  const uint32_t tokens_across = grid_.width / merge;
  for (uint32_t index = 0; index < count; ++index) {
    const uint32_t slot = next_row_ + index;
    const uint32_t token = slot / (merge * merge);
    work_.rows[index] = {
        .state = nullptr,
        .token = 0,
        .position = slot,
        .wants_logits = false,
        .packed = {.length = patches_},
        .sight = {
            .lag = slot,
            .down = static_cast<uint16_t>(token / tokens_across * merge + slot / merge % merge),
            .across = static_cast<uint16_t>(token % tokens_across * merge + slot % merge)}};
  }
}

std::span<const Wave> TowerForward::next_step() noexcept {
  if (next_row_ == patches_) {
    next_row_ = 0;
    ++pass_;
  }
  if (pass_ > config_.layers + 1) {
    return {};
  }
  const bool is_head = pass_ > config_.layers;
  // The slices are of about one size, so that none has only a few rows.
  const uint32_t most = config_.prefill_batch / (patches_ > kManyPatches ? 4 : 1);
  const uint32_t each = is_head ? patches_of(tower_, kTokensPerStep)
                                : round_up(divide_up(patches_, divide_up(patches_, most)), kLanes);
  const uint32_t count = std::min(each, patches_ - next_row_);
  if (!is_head) {
    load_slice(count);
  }
  work_.first_row = next_row_;
  next_row_ += count;
  pace_.work = count * network_.cost.of(patches_, 0);
  // Only passes that take as long as a whole layer can be compared.
  pace_.is_aside = pass_ == 0 || pass_ >= config_.layers;
  plan_.clear();
  plan_pass(stage_of(is_head ? count / patches_of(tower_, 1) : count), pass_);
  return plan_.waves();
}

double TowerForward::share_done() const noexcept {
  const double in_pass = static_cast<double>(work_.first_row) / patches_;
  return std::min((pass_ + in_pass) / (config_.layers + 1), 1.0);
}

void TowerForward::plan_pass(const Stage& stage, uint32_t pass) const {
  if (pass > config_.layers) {
    plan_head(stage);
    return;
  }
  if (pass == 0) {
    plan_patches(stage);
  }
  plan_encoder_pass(stage, network_, pass);
}

void TowerForward::plan_patches(const Stage& stage) const {
  const Rows stream = work_.stream.rows().from(work_.first_row, 0);
  for (const Matrix& frame : network_.tower.frames) {
    const auto fill = [this, &frame](uint32_t row, uint32_t /*slot*/, float* out) {
      read_patch(work_.rows[row].sight, frame.columns, out);
    };
    plan_output(stage, frame, Source<decltype(fill)>{frame.columns, fill},
                {.to = stream, .adds = &frame != network_.tower.frames.data()});
  }
  stage.add(stage.rows, [this, stream](Chunk chunk) {
    add_position(work_.rows[chunk.index].sight, work_.scratch[chunk.slot], stream[chunk.index]);
    fill_ropes(work_, network_, chunk.index);
  });
}

// One channel after another, and then zeros.
void TowerForward::read_patch(const Sight& place, uint32_t columns, float* out) const {
  const size_t side = tower_.patch;
  const uint8_t* corner =
      picture_.data + (place.down * picture_.stride + place.across * size_t{3}) * side;
  float* const end = out + columns;
  for (size_t channel = 0; channel < levels_.size(); ++channel) {
    for (size_t down = 0; down < side; ++down) {
      for (size_t across = 0; across < side; ++across) {
        *out++ = levels_[channel][corner[down * picture_.stride + across * 3 + channel]];
      }
    }
  }
  std::fill(out, end, 0.0F);
}

void TowerForward::add_position(const Sight& place, float* scratch, float* stream) const {
  const uint32_t side = tower_.table_side;
  const auto add = [&](uint32_t position, float weight) {
    if (weight != 0) {
      network_.positions.look_up(position, 0, config_.hidden_size, scratch);
      work_.kernels.add_multiple(scratch, weight, config_.hidden_size, stream);
    }
  };
  if (tower_.kind == TowerKind::kGemma4) {
    add(place.across, 1);
    add(side + place.down, 1);
    return;
  }
  // A tile of Idefics3 has the table's own size.
  const Between down(place.down, grid_.height, side);
  const Between across(place.across, grid_.width, side);
  for (size_t corner = 0; corner < 4; ++corner) {
    add(down.indices[corner / 2] * side + across.indices[corner % 2],
        down.weights[corner / 2] * across.weights[corner % 2]);
  }
}

// Gemma 4 takes the mean of a token's patches, and the others lay them end to end.
void TowerForward::merge_patches(uint32_t token, float* out) const {
  const Kernels& kernels = work_.kernels;
  const uint32_t size = config_.hidden_size;
  const uint32_t count = patches_of(tower_, 1);
  const Rows patches = work_.stream.rows().from(work_.first_row + token * count, 0);
  if (tower_.kind != TowerKind::kGemma4) {
    for (size_t patch = 0; patch < count; ++patch) {
      network_.head_norm.apply(kernels, patches[patch], out + patch * size);
    }
    return;
  }
  std::copy_n(patches[0], size, out);
  for (size_t patch = 1; patch < count; ++patch) {
    kernels.add(patches[patch], size, out);
  }
  kernels.scale(out, std::sqrt(static_cast<float>(size)) / static_cast<float>(count), size, out);
  if (const TowerEnds& ends = network_.tower; !ends.shift.empty()) {
    kernels.add_multiple(ends.shift.data(), -1, size, out);
    kernels.multiply_each(out, ends.spread.data(), size, out);
  }
  network_.head_norm.apply(kernels, out, out);
}

// One matrix, or two with a GELU between them. The stage's rows are tokens.
void TowerForward::plan_head(Stage stage) const {
  const Matrix& first = network_.dense_layers.front().matrix;
  const Matrix& last = network_.dense_layers.back().matrix;
  const Rows embeddings =
      Rows{embeddings_, tower_.outputs}.from(work_.first_row / patches_of(tower_, 1), 0);
  const Rows inner = &first == &last ? embeddings : stage.take_rows(first.rows);
  const auto merge = [this](uint32_t row, uint32_t /*slot*/, float* out) {
    merge_patches(row, out);
  };
  plan_output(stage, first, Source<decltype(merge)>{first.columns, merge}, {.to = inner});
  if (&first != &last) {
    const auto activate = [this, inner](uint32_t row, uint32_t /*slot*/, float* out) {
      work_.kernels.exact_gelu(inner[row], inner.stride, out);
    };
    plan_output(stage, last, Source<decltype(activate)>{last.columns, activate},
                {.to = embeddings});
  }
}

}  // namespace egang
