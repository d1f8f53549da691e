#include "engine/model/encoder_forward.hpp"

#include <algorithm>

#include "engine/model/limits.hpp"
#include "engine/model/network.hpp"

namespace egang {
namespace {

// Attention, and a feed-forward block.
constexpr size_t kBranchesPerLayer = 2;
constexpr uint32_t kMaxWavesOfEnds = 64;

// The special tokens at an input's ends have a few huge activations, which make their quants
// coarse, and every other token attends to them. A tiny input has too few rows for their errors to
// cancel.
bool is_refined(const Row& row) {
  constexpr uint32_t kTinyInput = 5;
  return row.position == 0 || row.position + 1 == row.packed.length ||
         row.packed.length <= kTinyInput;
}

ForwardOptions options_of(const ModelConfig& config, uint32_t slots, uint32_t capacity) {
  return {.slots = slots, .max_batch = config.prefill_batch, .max_context = capacity};
}

}  // namespace

EncoderForward::EncoderForward(const Model& model, uint32_t slots, uint32_t capacity)
    : config_(model.config()),
      network_(model.network()),
      slots_(slots),
      capacity_(capacity),
      work_(model, options_of(config_, slots, capacity)),
      pooled_(kMaxPackedInputs, config_.hidden_size),
      outputs_(kMaxPackedInputs, round_up(config_.encoder.outputs, kLanes)),
      plan_(kMaxWavesPerLayer + kMaxWavesOfEnds, work_.stream[0]) {
  rows_.reserve(capacity);
  first_rows_.reserve(kMaxPackedInputs);
  // The head's tables are free again after each step, like every block's.
  plan_head(stage_of(kMaxPackedInputs));
  size_t bytes = plan_.table_bytes();
  for (uint32_t pass = 0; pass <= config_.layers; ++pass) {
    for (const uint32_t rows : {kFewRows, config_.prefill_batch}) {
      Stage stage = stage_of(rows);
      stage.pages = divide_up(capacity, kPositionsPerPage);
      plan_.clear();
      plan_pass(stage, pass);
      bytes = std::max(bytes, plan_.table_bytes());
    }
  }
  plan_.reserve_tables(bytes);
}

uint64_t EncoderForward::workspace_bytes(const ModelConfig& config, uint32_t slots,
                                         uint32_t capacity) {
  const EncoderConfig& encoder = config.encoder;
  // The stream, the queries, and a RoPE table that is no larger than the keys of two heads.
  const uint64_t each_row =
      sizeof(Row) + sizeof(float) * (config.hidden_size + encoder.query_width +
                                     4 * std::min(encoder.key_width, 256U));
  const uint64_t each_slot = 4 * sizeof(uint16_t) * encoder.key_width;
  return Forward::workspace_bytes(config, options_of(config, slots, capacity)) +
         capacity * each_row + slots_for_pack(capacity) * each_slot;
}

void EncoderForward::clear() noexcept {
  rows_.clear();
  first_rows_.clear();
  next_slot_ = 0;
  pass_ = 0;
  next_row_ = 0;
}

bool EncoderForward::can_run(EncoderInput input) const noexcept {
  return !input.tokens.empty() &&
         input.tokens.size() <= std::min(capacity_, config_.position_limit) &&
         std::ranges::max(input.tokens) < config_.vocabulary_size;
}

// A pack of one slice is large enough for full speed, and holds up a newcomer least.
bool EncoderForward::add(EncoderInput input) noexcept {
  const uint32_t length = input.tokens.size();
  if (!rows_.empty() && (first_rows_.size() == kMaxPackedInputs ||
                         rows() + length > std::min(config_.prefill_batch, capacity_))) {
    return false;
  }
  PackedPlace place{.first_slot = next_slot_,
                    .length = length,
                    .input = static_cast<uint16_t>(first_rows_.size())};
  first_rows_.push_back(rows());
  next_slot_ += round_up(length, kLanes);
  for (uint32_t position = 0; position < length; ++position) {
    place.is_second = position >= input.second_at;
    rows_.push_back({.state = nullptr,
                     .token = input.tokens[position],
                     .position = position,
                     .wants_logits = false,
                     .packed = place});
  }
  return true;
}

Stage EncoderForward::stage_of(uint32_t rows) {
  Stage stage{.plan = &plan_, .work = &work_, .rows = rows, .wanted = rows, .slots = slots_};
  stage.keeps_rows = true;
  pace_.work = 0;
  for (uint32_t index = 0; index < rows; ++index) {
    const Row& row = work_.rows[index];
    work_.refined_before[index + 1] = work_.refined_before[index] + (is_refined(row) ? 1 : 0);
    stage.pages = std::max(stage.pages, divide_up(row.packed.length, kPositionsPerPage));
    pace_.work += network_.cost.of(row.packed.length, std::min(row.packed.length, kMaxBatch));
  }
  return stage;
}

// The slices of a long input are of about one size, so that none has only a few rows.
Stage EncoderForward::load_slice() {
  const uint32_t each =
      round_up(divide_up(rows(), divide_up(rows(), config_.prefill_batch)), kLanes);
  const uint32_t count = std::min(each, rows() - next_row_);
  std::copy_n(&rows_[next_row_], count, work_.rows.begin());
  work_.first_row = next_row_;
  next_row_ += count;
  return stage_of(count);
}

uint32_t EncoderForward::pooled_row(uint32_t input) const {
  const uint32_t first = first_rows_[input];
  return network_.pooling == Pooling::kFirst ? first : first + rows_[first].packed.length - 1;
}

Stage EncoderForward::load_pooled_rows() {
  for (uint32_t input = 0; input < first_rows_.size(); ++input) {
    work_.rows[input] = rows_[pooled_row(input)];
  }
  work_.first_row = 0;
  next_row_ = rows();
  return stage_of(first_rows_.size());
}

std::span<const Wave> EncoderForward::next_step() noexcept {
  if (next_row_ == rows()) {
    next_row_ = 0;
    ++pass_;
  }
  if (rows_.empty() || pass_ > config_.layers) {
    return {};
  }
  plan_.clear();
  const bool is_last = pass_ == config_.layers;
  // Where one row stands for an input, no other needs the rest of the last layer.
  const bool narrows = is_last && network_.pooling != Pooling::kMean;
  const Stage stage = narrows ? load_pooled_rows() : load_slice();
  // Only passes that take as long as a whole layer can be compared.
  pace_.is_aside = pass_ == 0 || is_last;
  if (narrows) {
    plan_gathering(stage);
  }
  plan_pass(stage, pass_);
  if (is_last) {
    plan_sums(stage);
  }
  if (is_last && next_row_ == rows()) {
    Stage head = stage;
    head.rows = head.wanted = first_rows_.size();
    plan_head(head);
  }
  return plan_.waves();
}

double EncoderForward::share_done() const noexcept {
  const double in_pass = static_cast<double>(work_.first_row) / std::max(rows(), 1U);
  return std::min((pass_ + in_pass) / (config_.layers + 1), 1.0);
}

void plan_encoder_pass(const Stage& stage, const NeuralNetwork& network, uint32_t pass) {
  const Rows stream = stage.work->stream.rows().from(stage.work->first_row, 0);
  const std::span branches(network.branches);
  if (pass > 0) {
    for (const Branch& branch :
         branches.subspan((pass - 1) * kBranchesPerLayer, kBranchesPerLayer)) {
      branch.plan(stage, stream, {.to = stream, .adds = true});
    }
  }
  if (pass * kBranchesPerLayer < branches.size()) {
    const Branch& next = branches[pass * kBranchesPerLayer];
    next.block->plan_ahead(stage, {stream, &next.before});
  }
}

void EncoderForward::plan_pass(const Stage& stage, uint32_t pass) const {
  if (pass == 0) {
    plan_embedding(stage, network_);
  }
  plan_encoder_pass(stage, network_, pass);
}

// Moves each input's pooled row to the front. Rows only move down, so one chunk does it in order.
void EncoderForward::plan_gathering(const Stage& stage) const {
  stage.add(1, [this](Chunk /*chunk*/) {
    for (uint32_t input = 0; input < first_rows_.size(); ++input) {
      if (const uint32_t row = pooled_row(input); row != input) {
        for (const Table<float>* table : {&work_.stream, &work_.packed_queries}) {
          std::copy_n((*table)[row], table->stride(), (*table)[input]);
        }
      }
    }
  });
}

// A chunk adds up the slice's rows of one input. Slices come in order, so every sum does too.
void EncoderForward::plan_sums(const Stage& stage) const {
  const uint32_t first_input = work_.rows.front().packed.input;
  const uint32_t inputs = work_.rows[stage.rows - 1].packed.input + 1 - first_input;
  stage.add(inputs, [this, first_input, count = stage.rows](Chunk chunk) {
    const uint32_t size = config_.hidden_size;
    const bool is_mean = network_.pooling == Pooling::kMean;
    float* sum = pooled_[first_input + chunk.index];
    for (uint32_t index = 0; index < count; ++index) {
      const Row& row = work_.rows[index];
      if (row.packed.input != first_input + chunk.index) {
        continue;
      }
      const float* values = work_.stream[work_.first_row + index];
      if (row.position == 0 || !is_mean) {
        std::copy_n(values, size, sum);
      } else {
        work_.kernels.add(values, size, sum);
      }
      if (is_mean && row.position + 1 == row.packed.length) {
        work_.kernels.scale(sum, 1 / static_cast<float>(row.packed.length), size, sum);
      }
    }
  });
}

void EncoderForward::plan_head(Stage stage) const {
  Rows input = pooled_.rows();
  for (const DenseLayer& layer : network_.dense_layers) {
    const bool is_last = &layer == &network_.dense_layers.back();
    const Rows results = is_last ? outputs_.rows() : stage.take_rows(layer.matrix.rows);
    plan_product(stage, source_of(input), {.like = layer.matrix, .outputs = layer.matrix.rows},
                 [&work = work_, &layer, results](const Patch& patch) {
                   const Rows out = results.from(patch.first_row, patch.first_output);
                   multiply(work, layer.matrix, patch, out);
                   for (uint32_t row = 0; layer.has_tanh && row < patch.rows; ++row) {
                     work.kernels.soft_cap(1, round_up(patch.outputs, kLanes), out[row]);
                   }
                 });
    input = results;
  }
}

std::span<const float> EncoderForward::output(uint32_t input) const noexcept {
  return {network_.dense_layers.empty() ? pooled_[input] : outputs_[input],
          config_.encoder.outputs};
}

}  // namespace egang
