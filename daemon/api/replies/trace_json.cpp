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

OrderedJson trace_json(const Trace& trace) {
  OrderedJson loans = OrderedJson::array();
  for (const LoanTrace& loan : trace.loans) {
    OrderedJson seats = OrderedJson::array();
    for (const SeatTrace& seat : loan.seats) {
      seats.push_back(seat_json(seat));
    }
    loans.push_back({{"lend", loan.lend},
                     {"asked_ns", nanoseconds(loan.asked)},
                     {"ended_ns", nanoseconds(loan.ended)},
                     {"seats", seats}});
  }
  OrderedJson tokens = OrderedJson::array();
  for (const StepTrace& step : trace.steps) {
    tokens.push_back({{"started_ns", nanoseconds(step.started)}, {"mask", step.latched}});
  }
  return {{"loans", loans}, {"tokens", tokens}};
}

}  // namespace egang
