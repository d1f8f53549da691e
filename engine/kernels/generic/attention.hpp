// Attention over one page of a sequence, and the joining of pages.
#pragma once

#include <array>

#include "engine/kernels/generic/exp.hpp"
#include "engine/kernels/generic/unroll.hpp"
#include "engine/kernels/kernels.hpp"

namespace egang::generic {

// Both halves of attention are this product of floats and 16-bit floats:
//   out[query][vector] = Σ over steps, in order, of factors[query][step] * halves[step][vector]
struct Product {
  const float* factors;
  size_t factors_per_query;
  const uint16_t* halves;
  size_t halves_per_step;
  size_t halves_per_vector;
  uint32_t steps;
  float* out;
  size_t out_per_query;
  // What comes next, which is as large as `halves`. It is prefetched meanwhile.
  const uint16_t* upcoming;
};

// A vector of several registers names the type of one, which lets the sums fill all that there are.
template <typename V>
struct RegisterOf {
  using Type = V;
};

template <typename V>
  requires requires { typename V::Register; }
struct RegisterOf<V> {
  using Type = V::Register;
};

template <typename V, size_t Queries, size_t Vectors>
[[gnu::flatten]] void product_registers(const Product& product, size_t first_vector) {
  using R = RegisterOf<V>::Type;
  constexpr size_t kWidth = sizeof(typename R::Floats) / sizeof(float);
  constexpr size_t kRegisters = Vectors * kLanes / kWidth;
  std::array<std::array<typename R::Floats, Queries>, kRegisters> sums{};
  const uint16_t* halves = product.halves + first_vector * product.halves_per_vector;
  const uint16_t* upcoming = product.upcoming + first_vector * kLanes * product.steps;
#pragma GCC unroll 2
  for (size_t step = 0; step < product.steps; ++step) {
    std::array<typename R::Floats, Queries> factors;
    unroll<Queries>([&](size_t query) {
      factors[query] = R::splat(product.factors[query * product.factors_per_query + step]);
    });
    unroll<kRegisters>([&](size_t index) {
      const size_t lane = index * kWidth;
      if (lane % (size_t{2} * kLanes) == 0) {
        __builtin_prefetch(upcoming + step * Vectors * kLanes + lane, 0, 2);
      }
      const auto part = R::load(halves + step * product.halves_per_step +
                                lane / kLanes * product.halves_per_vector + lane % kLanes);
      unroll<Queries>([&](size_t query) {
        sums[index][query] = R::fma(factors[query], part, sums[index][query]);
      });
    });
  }
  unroll<kRegisters>([&](size_t index) {
    float* out = product.out + first_vector * kLanes + index * kWidth;
    unroll<Queries>(
        [&](size_t query) { R::store(sums[index][query], out + query * product.out_per_query); });
  });
}

template <typename V, size_t Queries, size_t Vectors = 4>
void product_vectors(const Product& product, size_t vector, size_t end) {
  if constexpr (Queries * Vectors <= V::kAttentionSums) {
    for (; vector + Vectors <= end; vector += Vectors) {
      product_registers<V, Queries, Vectors>(product, vector);
    }
  }
  if constexpr (Vectors > 1) {
    product_vectors<V, Queries, Vectors / 2>(product, vector, end);
  }
}

// Turns dot products into weights, and notes the highest score and the weights' sum.
template <typename V>
[[gnu::flatten]] void soften(const AttentionPage& page, uint32_t positions, float* scores,
                             float* notes) {
  const float scale = page.scale;
  const uint32_t padded = (positions + kLanes - 1) / kLanes * kLanes;
  // The other lanes hold whatever other positions, or an earlier sequence, left in the cache.
  const auto mask_with = [&](float filler) {
    for (uint32_t index = 0; index < page.hidden; ++index) {
      scores[index] = filler;
    }
    for (uint32_t index = positions; index < padded; ++index) {
      scores[index] = filler;
    }
  };
  mask_with(scores[page.hidden]);
  auto highs = V::load(scores);
  for (uint32_t index = kLanes; index < padded; index += kLanes) {
    highs = V::max(V::load(scores + index), highs);
  }
  const float highest = V::highest(highs) * scale;
  for (uint32_t index = 0; index < padded; index += kLanes) {
    const auto below = V::fma(V::load(scores + index), V::splat(scale), V::splat(-highest));
    V::store(exp<V>(below), scores + index);
  }
  mask_with(0);
  auto sums = V::splat(0);
  for (uint32_t index = 0; index < padded; index += kLanes) {
    sums = V::add(sums, V::load(scores + index));
  }
  notes[0] = highest;
  notes[1] = V::sum(sums);
}

// Goes on with one query's sums over positions that the others do not see.
template <typename V>
[[gnu::flatten]] void add_values(const AttentionPage& page, const float* weights, size_t begin,
                                 size_t end, float* sums) {
  for (size_t position = begin; position < end; ++position) {
    const uint16_t* values = page.values + position * page.head_size;
    const auto weight = V::splat(weights[position]);
    for (uint32_t index = 0; index < page.head_size; index += kLanes) {
      V::store(V::fma(weight, V::load(values + index), V::load(sums + index)), sums + index);
    }
  }
}

template <typename V, size_t Queries>
void attend_queries(const AttentionPage& page, size_t first, float* partials) {
  const size_t head_size = page.head_size;
  const size_t stride = page.steps.partial;
  const auto seen_by = [&](size_t query) {
    return page.positions + static_cast<uint32_t>(first + query) * page.steps.positions;
  };
  alignas(64) std::array<float, Queries * kPositionsPerPage> scores;

  const Product by_keys{.factors = page.queries + first * page.steps.query,
                        .factors_per_query = page.steps.query,
                        .halves = page.keys,
                        .halves_per_step = kLanes,
                        .halves_per_vector = head_size * kLanes,
                        .steps = page.head_size,
                        .out = scores.data(),
                        .out_per_query = kPositionsPerPage,
                        .upcoming = page.values};
  product_vectors<V, Queries>(by_keys, page.hidden / kLanes,
                              (seen_by(Queries - 1) + kLanes - 1) / kLanes);

  for (size_t query = 0; query < Queries; ++query) {
    soften<V>(page, seen_by(query), &scores[query * kPositionsPerPage],
              partials + query * stride + head_size);
  }

  const Product by_values{.factors = &scores[page.hidden],
                          .factors_per_query = kPositionsPerPage,
                          .halves = page.values + page.hidden * head_size,
                          .halves_per_step = head_size,
                          .halves_per_vector = kLanes,
                          .steps = seen_by(0) - page.hidden,
                          .out = partials,
                          .out_per_query = stride,
                          .upcoming = page.next_keys};
  product_vectors<V, Queries>(by_values, 0, head_size / kLanes);
  for (size_t query = 1; query < Queries; ++query) {
    add_values<V>(page, &scores[query * kPositionsPerPage], seen_by(0), seen_by(query),
                  partials + query * stride);
  }
}

template <typename V, size_t Queries = V::kQueries>
void attend_from(const AttentionPage& page, size_t query, float* partials) {
  for (; query + Queries <= page.query_count; query += Queries) {
    attend_queries<V, Queries>(page, query, partials + query * page.steps.partial);
  }
  if constexpr (Queries > 1) {
    attend_from<V, Queries - 1>(page, query, partials);
  }
}

template <typename V>
void attend(const AttentionPage& page, float* partials) {
  attend_from<V>(page, 0, partials);
}

template <typename V>
[[gnu::flatten]] void fold(const float* next, uint32_t heads, uint32_t head_size, float* partials) {
  for (size_t head = 0; head < heads; ++head) {
    float* ours = partials + head * partial_size(head_size);
    const float* theirs = next + head * partial_size(head_size);
    // The side with the lower highest score is scaled down to the other's, and added to it.
    const bool rises = theirs[head_size] > ours[head_size];
    const float* high = rises ? theirs : ours;
    const float* low = rises ? ours : theirs;
    const auto factor = exp<V>(V::splat(low[head_size] - high[head_size]));
    for (uint32_t index = 0; index < head_size; index += kLanes) {
      V::store(V::fma(V::load(low + index), factor, V::load(high + index)), ours + index);
    }
    ours[head_size + 1] = __builtin_fmaf(low[head_size + 1], V::first(factor), high[head_size + 1]);
    ours[head_size] = high[head_size];
  }
}

template <typename V>
[[gnu::flatten]] void finish(const float* partials, const float* sinks, uint32_t heads,
                             uint32_t head_size, float* out) {
  for (size_t head = 0; head < heads; ++head) {
    const float* partial = partials + head * partial_size(head_size);
    float total = partial[head_size + 1];
    if (sinks != nullptr) {
      total += V::first(exp<V>(V::splat(sinks[head] - partial[head_size])));
    }
    const auto factor = V::splat(1 / total);
    for (uint32_t index = 0; index < head_size; index += kLanes) {
      V::store(V::mul(V::load(partial + index), factor), out + head * head_size + index);
    }
  }
}

}  // namespace egang::generic
