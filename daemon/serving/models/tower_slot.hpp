#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <string>
#include <thread>

#include "daemon/serving/models/model_info.hpp"
#include "engine/gang/steering.hpp"

namespace egang {

// Holds a model's vision tower from its first picture on, until memory is short. It loads on a
// thread of its own, and only the batch scheduler's uses it.
class TowerSlot {
 public:
  enum class State : uint8_t { kEmpty, kLoading, kLoaded, kFailed };

  State state() const { return state_; }
  // While it is empty. `memory` has the tower's weights. `on_end` runs on the loading thread, with
  // a line for the log.
  void begin_load(const ModelInfo& info, Reservation memory,
                  std::function<void(const std::string&)> on_end);
  // Unless it is loading.
  void clear();

  const Model& model() const { return *model_; }
  const std::string& failure() const { return failure_; }
  const std::shared_ptr<Steering>& steering() const { return steering_; }

 private:
  std::atomic<State> state_ = State::kEmpty;  // publishes the next two
  std::unique_ptr<Model> model_;
  std::string failure_;
  Reservation memory_;
  std::shared_ptr<Steering> steering_ = std::make_shared<Steering>();
  std::jthread loader_;
};

}  // namespace egang
