#include "daemon/serving/work.hpp"

#include <algorithm>
#include <utility>

namespace egang {

void Work::end_if_unwanted() noexcept {
  if (!ending_ && is_unwanted()) {
    ending_ = generation_.cancelled() ? Ending::kCancelled : Ending::kDeadline;
  }
}

void Work::end(Ending ending, std::string failure) {
  ending_ = ending;
  failure_ = std::move(failure);
}

void Work::note_job(JobReport report, uint32_t batch) {
  batch_ = std::max(batch_, batch);
  if (report_.loans > 0) {
    report.masks = std::max(report.masks, report_.masks);
    report.width = std::max(report.width, report_.width);
    report.borrowed = std::max(report.borrowed, report_.borrowed);
    report.steps += report_.steps;
    report.loans += report_.loans;
    report.duration += report_.duration;
    report.borrow_time = report_.borrow_time;
  }
  if (report.trace && report_.trace) {
    std::ranges::move(report.trace->loans, std::back_inserter(report_.trace->loans));
    std::ranges::move(report.trace->steps, std::back_inserter(report_.trace->steps));
    report.trace = std::move(report_.trace);
  }
  report_ = std::move(report);
}

GenerationResult Work::result() const {
  return {.ending = ending_.value_or(Ending::kCancelled),
          .failure = failure_,
          .queue_time = started() - generation_.arrived(),
          .gang = report_,
          .batch = batch_,
          .pauses = pauses_};
}

}  // namespace egang
