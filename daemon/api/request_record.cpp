#include "daemon/api/request_record.hpp"

#include <fmt/core.h>

#include "shared/utilities/error.hpp"
#include "shared/utilities/ordered_json.hpp"

namespace egang {
namespace {

double in_seconds(Clock::duration time) {
  return std::chrono::duration<double>(time).count();
}

}  // namespace

// What a caller has written is quoted, so that no caller can forge a line.
RequestRecord::RequestRecord(const HttpRequest& request, std::optional<std::string_view> route,
                             const Log& log)
    : log_(log),
      what_(route ? fmt::format("route={}", *route)
                  : "route=" +
                        json_text(excerpt(request.method + " " + request.path, kMaxQuotedBytes))),
      who_(fmt::format("user={}{}", request.caller ? std::to_string(*request.caller) : "?",
                       request.key ? fmt::format(" key={}", *request.key + 1) : "")) {}

RequestRecord::~RequestRecord() {
  if (is_quiet && !refusal) {
    return;
  }
  std::string line = fmt::format("{} status={} {}", what_,
                                 refusal        ? std::to_string(refusal->status)
                                 : was_answered ? "200"
                                                : "left",
                                 who_);
  if (!model.empty()) {
    line += " model=" + json_text(model);
  }
  if (refusal && !refusal->code.empty()) {
    line += " code=" + refusal->code;
  }
  if (refusal && !refusal->param.empty()) {
    line += " field=" + json_text(refusal->param);
  }
  if (work && !work->has_ended) {
    line += fmt::format(" prompt={} generated={}", work->prompt, work->generated);
  } else if (work) {
    line += fmt::format(
        " prompt={} cached={} generated={} queue={:.3f}s prefill={:.3f}s decode={:.3f}s",
        work->prompt, work->cached, work->generated, in_seconds(work->queue),
        in_seconds(work->prefill), in_seconds(work->decode));
  }
  if (work && work->pauses > 0) {
    line += fmt::format(" pauses={}", work->pauses);
  }
  log_(fmt::format("{} total={:.3f}s", line, in_seconds(Clock::now() - arrived)));
}

}  // namespace egang
