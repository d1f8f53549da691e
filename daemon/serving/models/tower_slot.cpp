#include "daemon/serving/models/tower_slot.hpp"

#include <chrono>
#include <utility>

#include "shared/utilities/topology.hpp"

namespace egang {

void TowerSlot::begin_load(const ModelInfo& info, Reservation memory,
                           std::function<void(const std::string&)> on_end) {
  const auto load = [this, &info, on_end = std::move(on_end)](const std::stop_token& stop) {
    const auto start = std::chrono::steady_clock::now();
    const Progress check = [&stop](uint64_t /*done*/, uint64_t /*total*/) {
      if (stop.stop_requested()) {
        throw Error("its model is being unloaded.");
      }
    };
    std::string line;
    try {
      const GgufFile file(info.tower()->path);
      if (file.stamp() != info.tower()->stamp) {
        throw Error(
            "{} has changed since its header was read. `egang stop` makes the daemon read it "
            "again.",
            file.path());
      }
      model_ = std::make_unique<Model>(file, ModelOptions{.isa = info.isa(),
                                                          .progress = check,
                                                          .memory = UINT64_MAX,
                                                          .place = spread_over_nodes,
                                                          .role = Role::kTower});
      line = fmt::format(
          "loaded the vision tower of {} in {:.2f} s: {} MiB", info.name(),
          std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count(),
          model_->config().weight_bytes >> 20);
    } catch (const std::exception& error) {
      failure_ = error.what();
      line = fmt::format("cannot load the vision tower of {}: {}", info.name(), failure_);
    }
    state_ = model_ ? State::kLoaded : State::kFailed;
    on_end(line);
  };
  loader_ = std::jthread(load);
  // The thread may have ended already.
  State empty = State::kEmpty;
  state_.compare_exchange_strong(empty, State::kLoading);
  memory_ = std::move(memory);
}

void TowerSlot::clear() {
  loader_ = {};
  model_.reset();
  memory_.resize(0);
  state_ = State::kEmpty;
}

}  // namespace egang
