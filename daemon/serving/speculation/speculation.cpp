#include "daemon/serving/speculation/speculation.hpp"

#include "engine/sampling/drafts/forced.hpp"
#include "engine/sampling/drafts/lookup.hpp"

namespace egang {
namespace {

double share_of_draft(const ModelInfo& served) {
  return served.draft() == nullptr
             ? 0
             : static_cast<double>(served.draft()->model().config().bytes_per_token) /
                   static_cast<double>(served.model().config().bytes_per_token);
}

}  // namespace

Speculation::Draft::Draft(const ModelInfo& served, ForwardOptions options, size_t cache_bytes)
    : forward(served.draft()->model(), options),
      cache(served.draft()->model(), served.tokenizer(), options.max_context, cache_bytes) {}

Speculation::Speculation(const ModelInfo& served, const ForwardOptions& forward, size_t cache_bytes)
    : served_(served), costs_(share_of_draft(served)) {
  if (const DraftModel* draft = served.draft()) {
    ForwardOptions options = forward;
    options.max_batch = kRowsPerRecurrence;
    options.max_context = std::min(forward.max_context, draft->model().config().trained_context);
    draft_.emplace(served, options, cache_bytes);
  }
}

DraftSources Speculation::sources_for(const Request& request) {
  DraftSources sources;
  if (request.runs_alone() || !request.candidates.empty()) {
    return sources;
  }
  sources.sources.push_back(std::make_unique<Lookup>());
  if (request.matcher) {
    sources.sources.push_back(std::make_unique<Forced>(*request.matcher));
  }
  if (draft_ && request.prompt.size() < draft_->forward.options().max_context) {
    sources.drafter = std::make_unique<ModelDrafter>(draft_->cache.take_earlier(request),
                                                     served_.model().config().vocabulary_size);
  }
  return sources;
}

void Speculation::retire(Sequence& sequence) {
  if (ModelDrafter* drafter = sequence.drafter()) {
    PrefixCache::Found found = drafter->release();
    draft_->cache.keep(sequence.generation().request(), std::move(found.state),
                       sequence.text().first(found.length));
  }
}

}  // namespace egang
