#include "engine/model/blocks/paged_attention.hpp"

#include <algorithm>

#include "engine/model/limits.hpp"

namespace egang {
namespace {

// With more pages than this, folding them is worth a wave of its own.
constexpr uint32_t kMaxPagesFoldedByEachWorker = 4;
// So many queries read a page while it is in the core's cache, where a batch has enough rows.
constexpr uint32_t kQueriesPerPage = 24;

}  // namespace

// Queries that share a key and value head, or one of equal parts of them. They are those of one
// row, or of several that follow each other in one page. It counts pages from the first that they
// see.
class PagedAttention::Group {
 public:
  Group(const PagedAttention& all, uint32_t index, uint32_t parts, uint32_t rows = 1)
      : all_(all),
        span_(*all.span_),
        row_(index % all.rows_),
        rows_(rows),
        kv_head_(index / all.rows_ / parts),
        heads_(span_.heads / span_.kv_heads / parts),
        first_head_(size_t{index} / all.rows_ * heads_) {}

  uint32_t pages() const { return all_.pages_of(row_); }

  float* partials(uint32_t page) const {
    return all_.partials_[row_ * all_.kept_ + page] + first_head_ * partial_size(span_.head_size);
  }

  void attend(uint32_t page) const { attend(page, partials(page), all_.partials_.stride); }

  // Uses the scratch for the partials of all pages but the first.
  void attend_and_fold(uint32_t page, float* scratch) const {
    if (page == 0) {
      attend(0);
    } else {
      attend(page, scratch, row_size());
      fold(scratch);
    }
  }

  void fold(const float* next) const {
    for (size_t row = 0; row < rows_; ++row) {
      all_.work_->kernels.fold(next + row * row_size(), heads_, span_.head_size,
                               partials(0) + row * all_.partials_.stride);
    }
  }

 private:
  size_t row_size() const { return size_t{heads_} * partial_size(span_.head_size); }

  void attend(uint32_t page, float* out, size_t out_step) const {
    const Row& row = all_.work_->rows[row_];
    const uint32_t visible = all_.first_position(row_);
    const uint32_t absolute = visible / kPositionsPerPage + page;
    const uint32_t first = absolute * kPositionsPerPage;
    const uint32_t last = all_.last_position(row_);
    const uint32_t positions = std::min(kPositionsPerPage, last + 1 - first);
    const auto page_at = [&](uint32_t index) {
      return all_.work_->kv_page(row, span_.store, kv_head_, span_.head_size, index);
    };
    const HeadPage own = page_at(absolute);
    const HeadPage next = page_at(std::min(absolute + 1, last / kPositionsPerPage));
    const bool grows = positions < kPositionsPerPage && !span_.is_bidirectional;
    const RowSteps steps{
        .queries = all_.queries_.stride, .partials = out_step, .positions = grows ? 1U : 0U};
    all_.work_->kernels.attend({.queries = all_.queries_[row_] + first_head_ * span_.head_size,
                                .heads = heads_,
                                .rows = rows_,
                                .steps = steps,
                                .head_size = span_.head_size,
                                .keys = own.keys,
                                .values = own.values,
                                .positions = positions,
                                .hidden = page == 0 ? visible - first : 0,
                                .scale = span_.scale,
                                .next_keys = next.keys},
                               out);
  }

  const PagedAttention& all_;
  const AttentionSpan& span_;
  uint32_t row_;
  uint32_t rows_;
  uint32_t kv_head_;
  uint32_t heads_;
  size_t first_head_;
};

PagedAttention::PagedAttention(Stage& stage, const AttentionSpan& span, Rows queries)
    : work_(stage.work), span_(&span), queries_(queries), rows_(stage.rows) {
  const uint32_t beside = (span.window - 1) * (span.is_bidirectional ? 2 : 1) + stage.ahead;
  const uint32_t pages = span.window > 0
                             ? std::min(stage.pages, divide_up(beside, kPositionsPerPage) + 1)
                             : stage.pages;
  if (rows_ <= kFewRows) {
    kept_ = pages;
    folded_ = pages > kMaxPagesFoldedByEachWorker;
  }
  const size_t size = size_t{span.heads} * partial_size(span.head_size);
  partials_ = {stage.take<float>(size * rows_ * kept_), size};
  if (rows_ <= kFewRows) {
    plan_apart(stage);
  } else {
    plan_folding(stage, pages);
  }
}

uint32_t PagedAttention::first_position(uint32_t row) const {
  const uint32_t length = work_->rows[row].position + 1;
  return span_->window > 0 && length > span_->window ? length - span_->window : 0;
}

uint32_t PagedAttention::last_position(uint32_t row) const {
  const Row& own = work_->rows[row];
  if (!span_->is_bidirectional) {
    return own.position + (span_->window > 0 ? own.sight.ahead : 0);
  }
  const uint32_t end = own.packed.length;
  return (span_->window > 0 ? std::min(end, own.position + span_->window) : end) - 1;
}

uint32_t PagedAttention::pages_of(uint32_t row) const {
  return last_position(row) / kPositionsPerPage + 1 - first_position(row) / kPositionsPerPage;
}

// Each part reads the keys and values again, so there are no more than the gang needs.
uint32_t PagedAttention::parts_for(const Stage& stage, uint32_t chunks_per_group) const {
  const uint32_t heads = span_->heads / span_->kv_heads;
  const uint32_t chunks = rows_ * span_->kv_heads * chunks_per_group;
  uint32_t parts = 1;
  while (parts < heads && (heads % parts != 0 || chunks * parts < stage.chunks_to_spread(2))) {
    ++parts;
  }
  return parts;
}

void PagedAttention::plan_apart(const Stage& stage) const {
  const uint32_t groups = rows_ * span_->kv_heads;
  const uint32_t each = divide_up(kept_, kMaxChunksPerWave / groups);
  const uint32_t per_group = divide_up(kept_, each);
  const uint32_t parts = parts_for(stage, per_group);
  const uint64_t page_bytes = 2 * sizeof(uint16_t) * kPositionsPerPage * span_->head_size;
  const auto attend = [all = *this, each, per_group, parts](Chunk chunk) {
    const Group group(all, chunk.index / per_group, parts);
    const uint32_t begin = chunk.index % per_group * each;
    const uint32_t end = std::min(group.pages(), begin + each);
    for (uint32_t page = begin; page < end; ++page) {
      group.attend(page);
    }
  };
  stage.add(groups * parts * per_group, attend, page_bytes * span_->kv_heads * (kept_ - 1));

  const uint32_t folded_parts = parts_for(stage, 1);
  stage.add(folded_ ? groups * folded_parts : 0, [all = *this, folded_parts](Chunk chunk) {
    const Group group(all, chunk.index, folded_parts);
    for (uint32_t page = 1; page < group.pages(); ++page) {
      group.fold(group.partials(page));
    }
  });
}

uint32_t PagedAttention::run_from(uint32_t first, uint32_t end) const {
  const Row& head = work_->rows[first];
  uint32_t row = first + 1;
  while (row < end && work_->rows[row].state == head.state &&
         work_->rows[row].packed.input == head.packed.input &&
         work_->rows[row].position == head.position + row - first &&
         (span_->is_bidirectional || work_->rows[row].position % kPositionsPerPage != 0)) {
    ++row;
  }
  return row - first;
}

void PagedAttention::plan_folding(const Stage& stage, uint32_t pages) const {
  const uint32_t heads = span_->heads / span_->kv_heads;
  const uint32_t page_work = 2 * kPositionsPerPage * span_->head_size * heads;
  const uint32_t affordable = work_->kernels.attention_speed * kChunkMicroseconds / page_work;
  const uint32_t least_pages = divide_up(pages, kMaxAttentionWaves);
  // In a window, each row begins at a position of its own.
  const uint32_t rows = std::max(
      1U, std::min({span_->window == 0 ? kQueriesPerPage / heads : 1, affordable / least_pages,
                    rows_ * span_->kv_heads / stage.chunks_to_spread(2)}));
  const uint32_t ranges = divide_up(rows_, rows);
  const uint32_t each = std::max(affordable / rows, least_pages);
  const uint32_t parts = parts_for(stage, 1);
  const uint32_t groups = span_->kv_heads * parts;
  for (uint32_t begin = 0; begin < pages; begin += each) {
    stage.add(ranges * groups, [=, all = *this, keeps_rows = stage.keeps_rows](Chunk chunk) {
      const uint32_t own_group = keeps_rows ? chunk.index % groups : chunk.index / ranges;
      uint32_t row = (keeps_rows ? chunk.index / groups : chunk.index % ranges) * rows;
      const uint32_t last = std::min(row + rows, all.rows_);
      while (row < last) {
        const uint32_t run = all.run_from(row, last);
        const Group group(all, own_group * all.rows_ + row, parts, run);
        const uint32_t end = std::min(group.pages(), begin + each);
        for (uint32_t page = begin; page < end; ++page) {
          group.attend_and_fold(page, all.work_->scratch[chunk.slot]);
        }
        row += run;
      }
    });
  }
}

void PagedAttention::finish(uint32_t row, uint32_t slot, const float* sinks, float* out) const {
  const Kernels& kernels = work_->kernels;
  const uint32_t first = row * kept_;
  const uint32_t pages = folded_ ? 1 : pages_of(row);
  float* partials = partials_[first];
  if (pages > 1) {
    // Other workers are reading the same partials.
    std::copy_n(partials, partials_.stride, work_->scratch[slot]);
    partials = work_->scratch[slot];
  }
  for (uint32_t page = 1; page < pages; ++page) {
    kernels.fold(partials_[first + page], span_->heads, span_->head_size, partials);
  }
  kernels.finish(partials, sinks, span_->heads, span_->head_size, out);
}

}  // namespace egang
