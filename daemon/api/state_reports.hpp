// The daemon's state, as /status and /metrics give it. Neither holds anything of a prompt.
#pragma once

#include <string>

#include "daemon/serving/generator.hpp"

namespace egang {

std::string status_json(const ServedModel& served, const Generator& generator,
                        const QueueStatus& queue);

std::string prometheus_text(const Generator& generator, const QueueStatus& queue);

}  // namespace egang
