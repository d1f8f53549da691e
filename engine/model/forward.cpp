#include "engine/model/forward.hpp"

#include <algorithm>
#include <numeric>
#include <tuple>

#include "engine/model/decoder.hpp"
#include "engine/model/limits.hpp"
#include "engine/model/rounding.hpp"
#include "engine/model/waves/plan.hpp"
#include "shared/utilities/error.hpp"

namespace egang {
namespace {

constexpr uint32_t kMaxCopyChunks = 1024;

// Beside the layers: the embedding, the head with its input, and two waves for checkpoints.
constexpr uint32_t most_waves(uint32_t layers) {
  return layers * kMaxWavesPerLayer + 5;
}

static_assert(most_waves(kMaxLayers) <= kMaxWavesPerStep);
static_assert(kMaxBatch * kMaxKvHeads <= kMaxChunksPerWave);

void check_range(const char* what, uint32_t value, uint32_t most) {
  if (value < 1 || value > most) {
    throw Error("{} is {}, and must be from 1 to {}.", what, value, most);
  }
}

ForwardOptions checked(const ModelConfig& config, ForwardOptions options) {
  if (config.is_encoder()) {
    throw Error("the model is an embedder or a reranker, and generates no text.");
  }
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
  uint32_t pages = 0;
  uint32_t ahead = 0;
  bool restores = false;
  bool saves_rings = false;

  bool operator==(const BatchShape&) const = default;
};

// `before` is the same sequence's row before it in the batch, if any.
bool may_run(const Row& row, const Row* before) {
  if (before != nullptr) {
    return row.position == before->position + 1 && (row.draft_index == before->draft_index + 1 ||
                                                    row.draft_index + before->draft_index == 0);
  }
  return row.draft_index > 0 ? row.state->may_draft(row.position, row.draft_index)
                             : row.position == row.state->resumable(row.position);
}

// Copies the first `parts` parts of some rows' checkpoints.
template <typename Copy>
void plan_copies(const Stage& stage, uint32_t parts, Copy copy) {
  const uint32_t chunks = std::min(parts, kMaxCopyChunks);
  stage.add(chunks, [=, rows = stage.rows](Chunk chunk) {
    for (uint32_t row = 0; row < rows; ++row) {
      for (uint32_t part = chunk.index; part < parts; part += chunks) {
        copy(row, part);
      }
    }
  });
}

}  // namespace

class Forward::Planner {
 public:
  Planner(const Model& model, const ForwardOptions& options)
      : model_(model),
        options_(checked(model.config(), options)),
        work_(model, options_),
        plan_(most_waves(model.config().layers), work_.stream[0]) {
    // A batch may narrow to few rows on its way, and then has tables of both kinds.
    const uint32_t pages = divide_up(options_.max_context, kPositionsPerPage);
    size_t bytes = 0;
    for (const uint32_t rows : {std::min(kFewRows, options_.max_batch), options_.max_batch}) {
      make_waves({.rows = rows, .outputs = rows, .pages = pages, .ahead = options_.max_batch});
      bytes += plan_.table_bytes();
    }
    plan_.reserve_tables(bytes);
  }

  const Model& model() const { return model_; }
  const ForwardOptions& options() const { return options_; }
  const Workspace& work() const { return work_; }
  uint64_t bytes_of_wave(size_t index) const { return plan_.bytes_of_wave(index); }

  std::span<const Wave> plan(std::span<const Row> rows) {
    if (rows.empty() || rows.size() > options_.max_batch) {
      return {};
    }
    BatchShape shape{.rows = static_cast<uint32_t>(rows.size())};
    for (const Row& row : rows) {
      if (!within_limits(row) || (row.draft_index > 0 && rows.size() > kRowsPerRecurrence)) {
        return {};
      }
      // The rows that it sees follow it.
      if (const size_t last = &row - rows.data() + row.sight.ahead;
          last >= rows.size() || rows[last].state != row.state) {
        return {};
      }
      shape.ahead = std::max(shape.ahead, row.sight.ahead);
      shape.outputs += row.wants_logits ? 1 : 0;
      shape.pages = std::max(shape.pages, row.position / kPositionsPerPage + 1);
    }
    if (shape.outputs > options_.max_outputs) {
      return {};
    }
    std::ranges::partition_copy(rows, work_.rows.begin(), work_.rows.begin() + shape.outputs,
                                &Row::wants_logits);
    if (model_.config().state.needs_checkpoints() && !open_states(shape)) {
      return {};
    }
    // Most steps have the waves of the one before, which are then still in every worker's cache.
    if (shape != planned_) {
      make_waves(shape);
      planned_ = shape;
    }
    return plan_.waves();
  }

 private:
  bool within_limits(const Row& row) const {
    const ModelConfig& config = model_.config();
    return row.state != nullptr && row.token < config.vocabulary_size &&
           row.position < options_.max_context && row.state->has_room_for(row.position) &&
           row.position < config.position_limit && row.draft_index <= kMaxDraftTokens;
  }

  // Orders the rows, and finds the checkpoints that they start from and fill.
  bool open_states(BatchShape& shape) {
    const std::span order = std::span(work_.order).first(shape.rows);
    std::iota(order.begin(), order.end(), 0);
    std::ranges::sort(order, {}, [&](uint32_t index) {
      return std::tuple(work_.rows[index].state, work_.rows[index].position);
    });
    const Row* before = nullptr;
    for (const uint32_t index : order) {
      const Row& row = work_.rows[index];
      if (!may_run(row, before != nullptr && before->state == row.state ? before : nullptr)) {
        return false;
      }
      before = &row;
    }
    before = nullptr;
    for (const uint32_t index : order) {
      const Row& row = work_.rows[index];
      const bool follows = before != nullptr && before->state == row.state;
      const bool opens = !follows && row.draft_index == 0;
      work_.restores[index] = opens ? row.state->open_step(row.position) : nullptr;
      work_.replays[index] = follows ? 0 : opens ? row.state->take_lag() : row.draft_index - 1;
      work_.saves[index] = row.state->note_row(row.position, row.draft_index);
      shape.restores |= work_.restores[index] != nullptr;
      shape.saves_rings |= work_.saves[index] != nullptr && model_.config().state.window > 0;
      before = &row;
    }
    return true;
  }

  void make_waves(BatchShape shape) {
    const Workspace& work = work_;
    const StateLayout& layout = model_.config().state;
    plan_.clear();
    const Stage stage{.plan = &plan_,
                      .work = &work,
                      .rows = shape.rows,
                      .wanted = shape.outputs,
                      .pages = shape.pages,
                      .ahead = shape.ahead,
                      .slots = options_.slots};
    if (shape.restores) {
      plan_copies(stage, layout.parts(), [&work](uint32_t row, uint32_t part) {
        if (work.restores[row] != nullptr) {
          work.rows[row].state->restore(*work.restores[row], part);
        }
      });
    }
    plan_decoder(stage, model_.network());
    // A recurrence saves its own part, as it passes the position.
    if (shape.saves_rings) {
      plan_copies(stage, layout.ring_parts(), [&work](uint32_t row, uint32_t part) {
        if (work.saves[row] != nullptr) {
          work.rows[row].state->save(*work.saves[row], part);
        }
      });
    }
  }

  const Model& model_;
  ForwardOptions options_;
  Workspace work_;
  Plan plan_;
  BatchShape planned_;
};

Forward::Forward(const Model& model, ForwardOptions options)
    : planner_(std::make_unique<Planner>(model, options)) {}

Forward::~Forward() = default;

// The stream and its copy, two inputs of the widest product, and the logits. The attention of a
// long sequence takes a little more, well under a hundredth of that sequence's state.
uint64_t Forward::workspace_bytes(const ModelConfig& config, const ForwardOptions& options) {
  const uint64_t each_row = 2 * (uint64_t{config.hidden_size} + config.widest_input);
  // A slot holds few rows as floats, or many as bytes with their scales and sums.
  const uint64_t each_slot = uint64_t{kMaxSlotRows} / 2 * config.widest_input;
  return sizeof(float) * (options.max_batch * each_row + options.slots * each_slot +
                          uint64_t{options.max_outputs} * config.vocabulary_size);
}

const ForwardOptions& Forward::options() const {
  return planner_->options();
}

std::span<const Wave> Forward::plan(std::span<const Row> rows) noexcept {
  return planner_->plan(rows);
}

Pace Forward::pace_of(std::span<const Row> rows) const noexcept {
  // About half a second of one core.
  constexpr double kLongWork = 5e10;
  const NeuralNetwork& network = planner_->model().network();
  const RowCost& cost = network.cost;
  const uint32_t window = planner_->model().config().state.window;
  Pace pace{.phase = rows.size() > kFewRows ? Phase::kPrefill : Phase::kDecode};
  for (const Row& row : rows) {
    pace.work += cost.of(row.position, std::min(row.position, window));
  }
  pace.is_long = pace.work > kLongWork;
  return pace;
}

std::span<const float> Forward::logits(uint32_t output) const noexcept {
  return {planner_->work().logits[output], planner_->model().config().vocabulary_size};
}

uint64_t Forward::digest(uint32_t output) const noexcept {
  const Table<uint64_t>& digests = planner_->work().slice_digests;
  return merge_digests({digests[output], digests.stride()});
}

uint64_t Forward::bytes_of_wave(size_t index) const noexcept {
  return planner_->bytes_of_wave(index);
}

double Forward::share_of_experts_read() const noexcept {
  const ExpertCounts& counts = *planner_->work().expert_counts[0];
  return static_cast<double>(counts.read) /
         static_cast<double>(std::max<uint64_t>(counts.offered, 1));
}

uint32_t Forward::best_token(uint32_t output) const noexcept {
  const Table<BestToken>& bests = planner_->work().slice_bests;
  const std::span<const BestToken> slices(bests[output], bests.stride());
  return std::ranges::max_element(slices, {}, &BestToken::logit)->token;
}

}  // namespace egang
