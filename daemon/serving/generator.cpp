#include "daemon/serving/generator.hpp"

#include <exception>
#include <utility>

#include "daemon/serving/generation_job.hpp"

namespace egang {
namespace {

GenerationOptions options_for(const GenerationRequest& request) {
  GenerationOptions options{.admission = request.admission};
  if (!request.widths.empty()) {
    options.request = [&widths = request.widths](uint32_t token) {
      return first_slots(widths[token % widths.size()]);
    };
  }
  if (request.trace) {
    options.traced_tokens = request.prompt.size() + request.max_tokens;
  }
  return options;
}

}  // namespace

Generator::Generator(const ServedModel& served, GeneratorOptions options)
    : served_(served),
      options_(std::move(options)),
      gang_({.threads = options_.threads}, make_lenders(options_.lend)),
      cache_(served.model(), served.context()),
      forward_(served.model(), {.slots = gang_.slots(), .max_context = served.context()}),
      lender_(gang_.status().lend) {}

GenerationResult Generator::run(Generation& generation) {
  try {
    notice_lender();
    GenerationJob job(generation, served_.model(), served_.tokenizer(), forward_, cache_);
    GenerationReport report = gang_.run(job, options_for(generation.request()));
    GenerationResult result = job.result();
    result.gang = std::move(report);
    return result;
  } catch (const std::exception& error) {
    return {.ending = Ending::kFailed, .failure = error.what()};
  }
}

void Generator::notice_lender() {
  if (!options_.on_new_lender) {
    return;
  }
  const GangStatus now = gang_.status();
  if (now.lend != lender_) {
    options_.on_new_lender(now);
    lender_ = now.lend;
  }
}

}  // namespace egang
