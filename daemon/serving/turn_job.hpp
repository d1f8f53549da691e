#pragma once

#include <cstdint>

#include "engine/gang/wave.hpp"

namespace egang {

// A batch's job, which may be suspended when its turn is over.
class TurnJob : public Job {
 public:
  // Once the gang has returned: whether some work is half done. Its members and its workspace must
  // then be left alone until the job has been resumed, and has ended with that work.
  virtual bool is_suspended() const = 0;
  // The rows of prompts in that work that count as read.
  virtual uint64_t prefill_counted() const = 0;
  virtual void resume() = 0;
};

}  // namespace egang
