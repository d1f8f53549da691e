#pragma once

#include <atomic>
#include <functional>
#include <vector>

#include "daemon/serving/pictures/picture_rows.hpp"
#include "daemon/serving/token_counts.hpp"
#include "daemon/serving/turn_job.hpp"
#include "daemon/serving/work.hpp"
#include "engine/model/tower_forward.hpp"

namespace egang {

// The way of one request's tiles through the tower, in their order.
class Seeing {
 public:
  using Take = std::function<void(const TileKey&, std::shared_ptr<const TileEmbeddings>)>;

  // It counts bytes_for() in the budget. The tower and the tiles must outlive it.
  Seeing(const Model& tower, uint32_t slots, std::span<const PictureSpan* const> tiles,
         MemoryBudget& budget);

  // Its workspace, and the tiles' embeddings.
  static uint64_t bytes_for(const ModelConfig& tower, uint32_t slots,
                            std::span<const PictureSpan* const> tiles);

  // As TowerForward has them.
  std::span<const Wave> next_step() noexcept;
  Pace pace() const noexcept { return forward_.pace(); }

  uint64_t tokens() const noexcept { return tokens_; }
  uint64_t tokens_left() const noexcept;

  // Between two jobs: passes on the tiles that are done, and returns how many tokens they have.
  // Throws Error if the tower has given a value that is not finite.
  uint32_t hand_over(const Take& take);

 private:
  struct Task {
    const PictureSpan* span;
    std::shared_ptr<TileEmbeddings> embeddings;
  };

  uint32_t outputs_;
  Reservation memory_;
  TowerForward forward_;
  std::vector<Task> tasks_;
  size_t done_ = 0;
  size_t handed_over_ = 0;
  uint64_t tokens_ = 0;
  uint64_t tokens_done_ = 0;
};

// One turn of that. It ends between two steps, with nothing half done.
class SeeingJob final : public TurnJob {
 public:
  SeeingJob(Seeing& seeing, Work& work, const std::atomic<Clock::time_point>& turn_end,
            TokenCounts& counts)
      : seeing_(seeing), work_(work), turn_end_(turn_end), counts_(counts) {}

  std::span<const Wave> next_step() noexcept override;
  Pace pace() const noexcept override { return seeing_.pace(); }
  bool drops_step() noexcept override { return work_.is_unwanted(); }
  bool is_ending() const noexcept override { return work_.is_unwanted(); }

  bool is_suspended() const override { return false; }
  uint64_t prefill_counted() const override { return 0; }
  void resume() override {}

 private:
  Seeing& seeing_;
  Work& work_;
  const std::atomic<Clock::time_point>& turn_end_;
  TokenCounts& counts_;
  bool has_run_ = false;
};

}  // namespace egang
