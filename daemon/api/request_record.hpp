#pragma once

#include <functional>
#include <optional>
#include <string>

#include "daemon/http/message.hpp"
#include "engine/gang/bell.hpp"

namespace egang {

// What the log says of one request: who asked what of which model, and the counts and times. It has
// no text of a prompt or an answer. The line is written when the record is destroyed.
struct RequestRecord {
  using Log = std::function<void(const std::string&)>;

  // With no route, the line has the path as it came.
  RequestRecord(const HttpRequest& request, std::optional<std::string_view> route, const Log& log);
  RequestRecord(const RequestRecord&) = delete;
  RequestRecord& operator=(const RequestRecord&) = delete;
  ~RequestRecord();

  struct Work {
    size_t prompt = 0;
    size_t cached = 0;
    size_t generated = 0;
    size_t pauses = 0;
    // Whether a choice has ended. Until then only `prompt` and `generated` are known.
    bool has_ended = false;
    // Each is the longest of the choices'.
    Clock::duration queue{};
    Clock::duration prefill{};
    Clock::duration decode{};
  };

  const Clock::time_point arrived = Clock::now();
  bool is_quiet = false;  // a monitor's request, which gets a line only if it is refused
  std::string model;
  std::optional<Work> work;
  std::optional<Refusal> refusal;
  bool was_answered = false;  // to its end

 private:
  const Log& log_;
  std::string what_;
  std::string who_;
};

}  // namespace egang
