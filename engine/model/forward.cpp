#include "engine/model/forward.hpp"

#include <algorithm>

#include "engine/model/config.hpp"
#include "engine/model/waves/attention.hpp"
#include "engine/model/waves/plan.hpp"
#include "engine/model/waves/products.hpp"
#include "shared/error.hpp"

namespace egang {
namespace {

constexpr uint32_t kMaxBatch = 512;
constexpr uint32_t kMaxContext = 1U << 24;

// Four products with a wave each for their inputs, and attention; the embedding and the logits.
constexpr uint32_t most_waves(uint32_t layers) {
  return layers * (8 + kMaxAttentionWaves) + 3;
}

static_assert(most_waves(kMaxLayers) <= kMaxWavesPerToken);
static_assert(kMaxBatch * kMaxKvHeads <= kMaxChunksPerWave);

void check_range(const char* what, uint32_t value, uint32_t most) {
  if (value < 1 || value > most) {
    throw Error("{} is {}, and must be from 1 to {}.", what, value, most);
  }
}

ForwardOptions checked(ForwardOptions options) {
  check_range("the number of workers", options.slots, kMaxWorkers);
  check_range("the batch size", options.max_batch, kMaxBatch);
  check_range("the context", options.max_context, kMaxContext);
  check_range("the number of outputs in a batch", options.max_outputs, options.max_batch);
  return options;
}

// All that the list of waves depends on.
struct BatchShape {
  uint32_t rows = 0;
  uint32_t outputs = 0;
  uint32_t pieces = 0;

  bool operator==(const BatchShape&) const = default;
};

void plan_decoder(Plan& plan, const Workspace& work, BatchShape shape) {
  Step step{.work = &work, .rows = shape.rows};
  plan_embedding(plan, step);
  for (const Layer& layer : work.weights.layers) {
    plan_queries_keys_values(plan, step);
    if (&layer == &work.weights.layers.back()) {
      // Of the last layer, later tokens need only the keys and values.
      step.rows = shape.outputs;
      if (step.rows == 0) {
        return;
      }
    }
    const Source attention = plan_attention(plan, step, shape.pieces);
    plan_residual(plan, step, layer.output, attention);
    const Source activations = plan_gate_and_up(plan, step);
    plan_residual(plan, step, layer.down, activations);
    ++step.layer;
  }
  plan_logits(plan, step);
}

}  // namespace

class Forward::Planner {
 public:
  Planner(const Model& model, const ForwardOptions& options)
      : options_(checked(options)),
        work_(model, options_),
        plan_(most_waves(model.config().layers)) {}

  const ForwardOptions& options() const { return options_; }
  const Workspace& work() const { return work_; }

  std::span<const Wave> plan(std::span<const Row> rows) {
    if (rows.empty() || rows.size() > options_.max_batch) {
      return {};
    }
    BatchShape shape{.rows = static_cast<uint32_t>(rows.size())};
    for (const Row& row : rows) {
      if (!within_limits(row)) {
        return {};
      }
      shape.outputs += row.wants_logits ? 1 : 0;
      shape.pieces = std::max(shape.pieces, row.position / kPositionsPerPiece + 1);
    }
    if (shape.outputs > options_.max_outputs) {
      return {};
    }
    std::ranges::partition_copy(rows, work_.rows.begin(), work_.rows.begin() + shape.outputs,
                                &Row::wants_logits);
    // Most tokens have the waves of the one before, which are then still in every worker's cache.
    if (shape != planned_) {
      plan_.clear();
      plan_decoder(plan_, work_, shape);
      planned_ = shape;
    }
    return plan_.waves();
  }

 private:
  bool within_limits(const Row& row) const {
    return row.cache != nullptr && row.token < work_.config.vocabulary_size &&
           row.position < options_.max_context && row.position < row.cache->capacity() &&
           row.position < work_.config.position_limit;
  }

  ForwardOptions options_;
  Workspace work_;
  Plan plan_;
  BatchShape planned_;
};

Forward::Forward(const Model& model, ForwardOptions options)
    : planner_(std::make_unique<Planner>(model, options)) {}

Forward::~Forward() = default;

const ForwardOptions& Forward::options() const {
  return planner_->options();
}

std::span<const Wave> Forward::plan(std::span<const Row> rows) noexcept {
  return planner_->plan(rows);
}

Pace Forward::pace_of(std::span<const Row> rows) const noexcept {
  // Attention multiplies floats, each of which takes about as long as this many weights.
  constexpr double kAttentionCost = 3;
  const ModelConfig& config = planner_->work().config;
  const double queries = static_cast<double>(config.heads) * config.head_size;
  const double weights = config.hidden_size * (2 * queries + 3.0 * config.ffn_size);
  Pace pace{.phase = rows.size() > kFewRows ? Phase::kPrefill : Phase::kDecode};
  for (const Row& row : rows) {
    pace.work += weights + kAttentionCost * 2 * queries * row.position;
  }
  return pace;
}

std::span<const float> Forward::logits(uint32_t output) const noexcept {
  const Workspace& work = planner_->work();
  return {work.logits[output], work.config.vocabulary_size};
}

uint64_t Forward::digest(uint32_t output) const noexcept {
  const Table<uint64_t>& digests = planner_->work().piece_digests;
  return merge_digests({digests[output], digests.stride()});
}

uint32_t Forward::best_token(uint32_t output) const noexcept {
  const Table<BestToken>& bests = planner_->work().piece_bests;
  const std::span<const BestToken> pieces(bests[output], bests.stride());
  return std::ranges::max_element(pieces, {}, &BestToken::logit)->token;
}

}  // namespace egang
