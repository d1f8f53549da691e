#include "daemon/serving/state_source.hpp"

#include <algorithm>
#include <utility>

#include "daemon/serving/cache/checkpoint_marks.hpp"

namespace egang {
namespace {

// Fewer tokens are sooner computed than waited for.
constexpr uint32_t kWorthWaiting = 32;

PrefixQuery query_of(const Member& member, const Model& model) {
  return {.model = &model,
          .owner = PrefixOwner(member.request()),
          .usable = member.sequence->reusable(),
          .length = member.sequence->text().size()};
}

// Of the workspace that it has to itself.
uint64_t workspace_bytes(const Member& member) {
  const Footprint& footprint = member.info().footprint();
  if (!member.needs_own_batch()) {
    return 0;
  }
  return member.encoding ? footprint.pack_bytes(member.encoding->task().longest)
                         : Forward::workspace_bytes(footprint.config, footprint.forward);
}

// How many of the query's tokens the other member has, or is about to compute.
uint32_t prospect_in(const Member& other, const PrefixQuery& query) {
  const StateLayout& layout = other.info().config().state;
  const std::span<const Token> text = other.sequence->text();
  if (other.work->has_ended() ||
      layout.needs_long_rope(text.size()) != layout.needs_long_rope(query.length)) {
    return 0;
  }
  // It must not halt at its last token, whose logits it takes at once.
  return common_length(query.usable, text.first(text.size() - 1));
}

}  // namespace

uint64_t StateSource::extra_bytes(const Member& member) {
  return workspace_bytes(member) +
         (member.encoding ? member.generation().missing_output_bytes()
                          : member.memory.missing_for(continuation_bytes(member.generation())));
}

StateSource::Plan StateSource::plan(const Member& member, LoadedModel& model, Members& members) {
  const PrefixQuery query = query_of(member, model.model());
  Plan plan{.match = cache_.find(query), .is_cached = true};
  uint32_t least_gain = kWorthWaiting;
  for (Member& other : members) {
    if (other.model != &model || !PrefixOwner(other.request()).shares_with(query.owner)) {
      continue;
    }
    const bool is_at_rest = other.sequence->state() != nullptr && !other.is_mid_step;
    if (is_at_rest) {
      const PrefixMatch match =
          PrefixMatch::of(query, *other.sequence->state(), other.sequence->computed());
      if (match.length > plan.match.length || plan.match.state == nullptr) {
        plan.match = match;
        plan.is_cached = false;
      }
    }
    const uint32_t prospect = prospect_in(other, query);
    if (prospect > plan.led_until &&
        (!is_at_rest || prospect > other.sequence->computed().size())) {
      plan.leader = &other;
      plan.led_until = prospect;
      const bool is_sibling =
          query.owner.choices && query.owner.choices == other.request().cache.choices;
      least_gain = is_sibling ? 1 : kWorthWaiting;
    }
  }
  if (plan.led_until < plan.match.length + least_gain) {
    plan.leader = nullptr;
  }
  if (disk_ != nullptr && query.owner.is_cacheable && plan.leader == nullptr) {
    const uint32_t on_disk = member.is_frugal ? 0 : disk_->find(member.info(), query);
    plan.from_disk = on_disk >= plan.match.length + kWorthWaiting ? on_disk : 0;
  }

  const StateLayout& layout = member.info().config().state;
  if (plan.from_disk > 0) {
    plan.bytes = layout.bytes_for(round_up<uint32_t>(query.length, kPositionsPerPage)) +
                 layout.recurrent_bytes() + layout.store_bytes(true, query.length);
  } else {
    const uint32_t shared = plan.match.length / kPositionsPerPage * kPositionsPerPage;
    const bool is_taken = plan.is_cached && PrefixCache::is_worth_taking(plan.match);
    plan.bytes = layout.bytes_for(query.length) - layout.store_bytes(false, shared);
    plan.bytes -= is_taken ? std::min<uint64_t>(plan.bytes, plan.match.state->own_bytes()) : 0;
  }
  plan.bytes += extra_bytes(member);
  return plan;
}

std::optional<Prefix> StateSource::take_or_fork(const PrefixQuery& query, const PrefixMatch& match,
                                                bool is_cached, uint32_t capacity) {
  Prefix prefix{.length = match.length};
  if (is_cached && PrefixCache::is_worth_taking(match)) {
    prefix.state = cache_.take(match.state);
    prefix.state->truncate(match.length);
    return prefix;
  }
  prefix.state = std::make_unique<SequenceState>(*query.model, capacity, &limit_.budget());
  if (match.length > 0) {
    cache_.note_use(match.state);
    if (!prefix.state->fork_from(*match.state, match.length)) {
      return std::nullopt;
    }
  }
  return prefix;
}

bool StateSource::carry_out(const Plan& plan, Member& member, LoadedModel& model, uint64_t spare) {
  const PrefixQuery query = query_of(member, model.model());
  if (plan.from_disk > 0) {
    member.read = disk_->read(member.info(), query, plan.from_disk, limit_.budget());
    member.model = member.read ? &model : nullptr;
    return member.read != nullptr;
  }
  std::optional<Prefix> prefix =
      take_or_fork(query, plan.match, plan.is_cached, member.info().footprint().wanted_context);
  if (!prefix) {
    return false;
  }
  member.model = &model;
  attach(member, *std::move(prefix), plan.match.common, spare);
  return true;
}

// A damaged file is gone by now, so another attempt may find a shorter prefix.
void StateSource::finish_read(Member& member, uint64_t spare) {
  Prefix prefix = std::exchange(member.read, nullptr)->take();
  if (const uint32_t length = prefix.length; length > 0) {
    attach(member, std::move(prefix), length, spare);
  } else {
    member.model = nullptr;
  }
}

void StateSource::attach(Member& member, Prefix prefix, uint32_t common, uint64_t spare) {
  member.memory = {&limit_.budget(), MemoryUse::kRequests};
  member.memory.resize(continuation_bytes(member.generation()));
  member.forward_memory = {&limit_.budget(), MemoryUse::kRequests};
  member.forward_memory.resize(workspace_bytes(member));
  if (member.needs_own_batch()) {
    member.forward =
        std::make_unique<Forward>(member.model->model(), member.info().footprint().forward);
  }
  spare = member.is_frugal ? 0 : spare;
  mark_checkpoints(member, prefix, common, spare);
  member.sequence->attach(std::move(prefix));
  member.awaited_load = false;
  add_drafter(member, spare);
}

void StateSource::attach_encoding(Member& member, LoadedModel& model) {
  member.forward_memory = {&limit_.budget(), MemoryUse::kRequests};
  member.forward_memory.resize(workspace_bytes(member));
  if (member.needs_own_batch()) {
    const Footprint& footprint = member.info().footprint();
    member.pack = std::make_unique<EncoderForward>(
        model.model(), footprint.forward.slots,
        std::max(member.encoding->task().longest, footprint.pack_capacity));
  }
  member.encoding->begin();
  member.model = &model;
  member.awaited_load = false;
}

// The state is to fill the checkpoints that this request and later ones need.
void StateSource::mark_checkpoints(const Member& member, const Prefix& prefix, uint32_t common,
                                   uint64_t& spare) const {
  SequenceState& state = *prefix.state;
  const Request& request = member.request();
  if (!state.layout().needs_checkpoints()) {
    return;
  }
  const uint32_t size = request.prompt.size();
  const uint64_t each = state.checkpoint_bytes(size);
  std::vector<uint32_t> marks;
  if (const auto* probe = std::get_if<ProbeTask>(&request.task);
      probe != nullptr && probe->candidates.size() > 1) {
    marks.push_back(size);
  } else if (request.cache.choices) {
    marks.push_back(size - 1);
  }
  if (request.is_cacheable()) {
    std::vector<uint32_t> for_later =
        checkpoint_marks(request, member.info().tokenizer(), prefix.length, common);
    // The others are the first, the one to start from, and this request's own.
    const uint64_t affordable = disk_ != nullptr ? UINT64_MAX : cache_limit() / each;
    for_later.resize(std::min({for_later.size(), affordable, Checkpoints::kMost - 3}));
    marks.insert(marks.end(), for_later.begin(), for_later.end());
  }
  marks.resize(std::min(marks.size(), spare / each));
  spare -= marks.size() * each;
  // The next question makes a template drop the thoughts since this one.
  state.checkpoints().protect(request.cache.question_end);
  state.keep_checkpoints(prefix.length, marks);
}

void StateSource::add_drafter(Member& member, uint64_t spare) {
  const Model* draft = member.model->draft();
  const Request& request = member.request();
  // A draft model cannot read the embeddings of pictures.
  if (draft == nullptr || request.pictures || request.gang.needs_own_batch() ||
      request.answer().max_tokens == 0) {
    return;
  }
  const PrefixQuery query = query_of(member, *draft);
  const uint32_t capacity = member.info().footprint().draft_forward.max_context;
  const uint64_t needed = draft->config().state.bytes_for(query.length);
  if (query.length >= capacity || needed > spare) {
    return;
  }
  const PrefixMatch match = cache_.find(query);
  if (std::optional<Prefix> prefix = take_or_fork(query, match, true, capacity)) {
    spare -= needed;
    mark_checkpoints(member, *prefix, match.common, spare);
    member.sequence->set_drafter(
        std::make_unique<ModelDrafter>(*std::move(prefix), member.info().config().vocabulary_size));
  }
}

void StateSource::supply_pictures(Member& member) {
  Sequence& sequence = *member.sequence;
  const Model* model = &member.model->model();
  const PrefixOwner owner(member.request());
  if (member.seeing) {
    sequence.note_seen(member.seeing->hand_over(
        [&](const TileKey& key, std::shared_ptr<const TileEmbeddings> embeddings) {
          sequence.pictures().supply(key, embeddings);
          cache_.keep_tile(model, owner, key, std::move(embeddings), cache_limit());
        }));
  } else {
    for (const PictureSpan* span : sequence.pictures().lacking_from(sequence.computed().size())) {
      sequence.pictures().supply(span->key, cache_.find_tile(model, owner, span->key));
    }
  }
  member.wants_tower = sequence.lacks_pictures();
  if (!member.wants_tower) {
    member.seeing.reset();
  }
}

void StateSource::retire(Member& member) {
  Sequence& sequence = *member.sequence;
  const PrefixOwner owner(member.request());
  if (ModelDrafter* drafter = sequence.drafter()) {
    Prefix prefix = drafter->release();
    cache_.keep(member.model->draft(), owner, std::move(prefix.state),
                sequence.text().first(prefix.length), cache_limit());
  }
  if (Prefix prefix = sequence.detach(); prefix.state) {
    const std::span<const Token> tokens = sequence.text().first(prefix.length);
    prefix.state->truncate(prefix.length);
    if (disk_ != nullptr && owner.is_cacheable) {
      disk_->write(member.info(), owner, *prefix.state, tokens);
    }
    cache_.keep(&member.model->model(), owner, std::move(prefix.state), tokens, cache_limit());
  }
}

void StateSource::pause(Member& member) {
  if (member.sequence) {
    member.sequence->detach();
  }
  member.seeing.reset();
  member.wants_tower = false;
  member.pack.reset();
  member.work->note_pause();
  member.read.reset();
  member.forward.reset();
  member.forward_memory.resize(0);
  member.model = nullptr;
  member.is_runnable = false;
}

}  // namespace egang
