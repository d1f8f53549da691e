// Attention over one page of a sequence, and the joining of pages.
#pragma once

#include <array>

#include "engine/kernels/generic/exp.hpp"
#include "engine/kernels/generic/unroll.hpp"
#include "engine/kernels/kernels.hpp"

namespace egang::generic {

// Both halves of attention are this product of floats and 16-bit floats:
//   out[query][vector] = Σ over steps, in order, of factors[query][step] * halves[step][vector]
template <size_t Queries>
struct Product {
  std::array<const float*, Queries> factors;
  std::array<float*, Queries> out;
  const uint16_t* halves;
  size_t halves_per_step;
  size_t halves_per_vector;
  uint32_t steps;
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
[[gnu::flatten]] void product_registers(const Product<Queries>& product, size_t first_vector) {
  using R = RegisterOf<V>::Type;
  constexpr size_t kWidth = sizeof(typename R::Floats) / sizeof(float);
  constexpr size_t kRegisters = Vectors * kLanes / kWidth;
  std::array<std::array<typename R::Floats, Queries>, kRegisters> sums{};
  const uint16_t* halves = product.halves + first_vector * product.halves_per_vector;
  const uint16_t* upcoming = product.upcoming + first_vector * kLanes * product.steps;
  // Unrolled, it needs more registers than AVX2 has.
#pragma GCC unroll 1
  for (size_t step = 0; step < product.steps; ++step) {
    const auto factor = [&](size_t query) { return R::splat(product.factors[query][step]); };
    const auto part = [&](size_t index) {
      const size_t lane = index * kWidth;
      if (lane % (size_t{2} * kLanes) == 0) {
        __builtin_prefetch(upcoming + step * Vectors * kLanes + lane, 0, 2);
      }
      return R::load(halves + step * product.halves_per_step +
                     lane / kLanes * product.halves_per_vector + lane % kLanes);
    };
    // The side with fewer values stays in registers.
    constexpr bool kKeepsParts = kRegisters <= Queries;
    std::array<typename R::Floats, kKeepsParts ? kRegisters : Queries> kept;
    unroll<kept.size()>([&](size_t at) { kept[at] = kKeepsParts ? part(at) : factor(at); });
    unroll<kKeepsParts ? Queries : kRegisters>([&](size_t outer) {
      const auto passing = kKeepsParts ? factor(outer) : part(outer);
      unroll<kept.size()>([&](size_t at) {
        auto& sum = kKeepsParts ? sums[at][outer] : sums[outer][at];
        sum = R::fma(passing, kept[at], sum);
      });
    });
  }
  unroll<Queries>([&](size_t query) {
    float* out = product.out[query] + first_vector * kLanes;
    unroll<kRegisters>([&](size_t index) { R::store(sums[index][query], out + index * kWidth); });
  });
}

template <typename V, size_t Queries, size_t Vectors = 4>
void product_vectors(const Product<Queries>& product, size_t vector, size_t end) {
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

// The queries are counted through the heads of each row in turn.
template <typename V, size_t Queries>
void attend_queries(const AttentionPage& page, uint32_t first, float* partials) {
  const size_t head_size = page.head_size;
  alignas(64) std::array<std::array<float, kPositionsPerPage>, Queries> scores;
  std::array<uint32_t, Queries> seen;
  Product<Queries> by_keys{.halves = page.keys,
                           .halves_per_step = kLanes,
                           .halves_per_vector = head_size * kLanes,
                           .steps = page.head_size,
                           .upcoming = page.values};
  Product<Queries> by_values{.halves = page.values + page.hidden * head_size,
                             .halves_per_step = head_size,
                             .halves_per_vector = kLanes,
                             .upcoming = page.next_keys};
  for (uint32_t query = 0; query < Queries; ++query) {
    const uint32_t row = (first + query) / page.heads;
    const size_t head = (first + query) % page.heads;
    seen[query] = page.positions + row * page.steps.positions;
    by_keys.factors[query] = page.queries + row * page.steps.queries + head * head_size;
    by_keys.out[query] = scores[query].data();
    by_values.factors[query] = &scores[query][page.hidden];
    by_values.out[query] =
        partials + row * page.steps.partials + head * partial_size(page.head_size);
  }
  by_values.steps = seen[0] - page.hidden;

  product_vectors<V>(by_keys, page.hidden / kLanes, (seen.back() + kLanes - 1) / kLanes);
  for (size_t query = 0; query < Queries; ++query) {
    soften<V>(page, seen[query], scores[query].data(), by_values.out[query] + head_size);
  }
  product_vectors<V>(by_values, 0, head_size / kLanes);
  for (size_t query = 1; query < Queries; ++query) {
    add_values<V>(page, scores[query].data(), seen[0], seen[query], by_values.out[query]);
  }
}

template <typename V, size_t Queries = V::kQueries>
void attend_pass(const AttentionPage& page, uint32_t first, uint32_t count, float* partials) {
  if (count == Queries) {
    attend_queries<V, Queries>(page, first, partials);
  } else if constexpr (Queries > 1) {
    attend_pass<V, Queries - 1>(page, first, count, partials);
  }
}

// In passes of even sizes, since one of few queries converts as many keys as a full one.
template <typename V>
void attend(const AttentionPage& page, float* partials) {
  const uint32_t queries = page.rows * page.heads;
  uint32_t first = 0;
  for (uint32_t passes = (queries + V::kQueries - 1) / V::kQueries; passes > 0; --passes) {
    const uint32_t count = (queries - first) / passes;
    attend_pass<V>(page, first, count, partials);
    first += count;
  }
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
