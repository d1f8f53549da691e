#include "daemon/api/replies/trace_json.hpp"

#include <array>

namespace egang {
namespace {

int64_t nanoseconds(Clock::time_point time) {
  return std::chrono::nanoseconds(time.time_since_epoch()).count();
}

OrderedJson seat_json(const SeatTrace& seat) {
  constexpr std::array kTenures = {"lent", "helper", "shared"};
  return {{"slot", seat.slot},
          {"cpu", seat.cpu ? OrderedJson(*seat.cpu) : OrderedJson()},
          {"tenure", kTenures.at(static_cast<size_t>(seat.tenure))},
          {"acked_ns", seat.acked ? OrderedJson(nanoseconds(*seat.acked)) : OrderedJson()}};
}

}  // namespace

OrderedJson trace_json(const Trace& trace, PiecewiseText& text) {
  const auto loan_json = [&trace](size_t index) {
    const LoanTrace& loan = trace.loans[index];
    OrderedJson seats = OrderedJson::array();
    for (const SeatTrace& seat : loan.seats) {
      seats.push_back(seat_json(seat));
    }
    return OrderedJson{{"lend", loan.lend},
                       {"asked_ns", nanoseconds(loan.asked)},
                       {"ended_ns", nanoseconds(loan.ended)},
                       {"seats", seats}};
  };
  const auto step_json = [&trace](size_t index) {
    const StepTrace& step = trace.steps[index];
    return OrderedJson{{"started_ns", nanoseconds(step.started)}, {"mask", step.latched}};
  };
  return {{"loans", text.lazy_array(trace.loans.size(), loan_json)},
          {"tokens", text.lazy_array(trace.steps.size(), step_json)}};
}

}  // namespace egang
