// The direct pass works on one problem, with consecutive entries in the lanes of a `Wide` number.
// Beside what core/number.hpp asks, such a number offers
//
//     kLanes, lane(k), places()     how many lanes, one of them, and 0, 1, 2, …
//     generate(of)                  of(0), of(1), …
//     across(a, join)               all lanes of a joined, in every lane
//     fold(square, join)            in lane k, all lanes of square[k] joined
//     transpose(square)
//     load_exactly, store_exactly   some lanes, from or to any address
//     With<float>                   its like in float32
//     mask.lanes()                  a bit for each lane
#pragma once

#include <cstdint>

#include "kernels/core/arena.hpp"
#include "kernels/core/team.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

inline constexpr auto kAdd = [](auto a, auto b) { return a + b; };
inline constexpr auto kLarger = [](auto a, auto b) { return max(a, b); };
inline constexpr auto kSmaller = [](auto a, auto b) { return min(a, b); };

/// The lanes as a team. With sizes counted in wide numbers, the other passes' steps run on it.
struct Abreast : Solo<> {
  template <class Wide>
  PLIANT_INLINE static Wide sum(Wide a) {
    return Wide::across(a, kAdd);
  }
  template <class Wide>
  PLIANT_INLINE static Wide max(Wide a) {
    return Wide::across(a, kLarger);
  }
  template <class Wide>
  PLIANT_INLINE static Wide min(Wide a) {
    return Wide::across(a, kSmaller);
  }
  template <class Truth>
  PLIANT_INLINE static Truth any(Truth mask) {
    return Truth::all(mask.lanes() != 0);
  }
};

/// How many wide numbers hold so many entries.
template <class Wide>
PLIANT_INLINE constexpr int width_of(int count) {
  return static_cast<int>((static_cast<unsigned>(count) + Wide::kLanes - 1) / Wide::kLanes);
}

/// A vector, entry by entry.
template <class Wide>
PLIANT_INLINE Lane<Wide>* entries(Wide* vector) {
  return reinterpret_cast<Lane<Wide>*>(vector);
}
template <class Wide>
PLIANT_INLINE const Lane<Wide>* entries(const Wide* vector) {
  return reinterpret_cast<const Lane<Wide>*>(vector);
}

/// The indices of the entries in wide number k.
template <class Wide>
PLIANT_INLINE Wide indices(int k) {
  return Wide(Wide::kLanes * k) + Wide::places();
}

/// Sets one entry. A plain store would stall the next load of its wide number.
template <class Wide>
PLIANT_INLINE void set_entry(Wide* vector, int index, Lane<Wide> value) {
  const auto place = static_cast<unsigned>(index);
  update(vector[place / Wide::kLanes], Wide::places() == Wide(place % Wide::kLanes), Wide(value));
}

template <class Wide>
PLIANT_INLINE void fill(Wide* vector, int width, Wide value) {
  for (int k = 0; k < width; ++k) vector[k] = value;
}

/// visit(index) for the entries that mask(0), …, mask(width − 1) hold. The masks are taken a word
/// at a time, since a branch on each would often be mispredicted.
template <class Wide, class MaskOf, class Visit>
PLIANT_INLINE void each_entry(int width, MaskOf mask, Visit visit) {
  constexpr int kInWord = 64 / Wide::kLanes;
  for (int first = 0; first < width; first += kInWord) {
    std::uint64_t word = 0;
    for (int k = (width - first < kInWord ? width : first + kInWord) - 1; k >= first; --k) {
      word = word << Wide::kLanes | mask(k).lanes();
    }
    for (; word != 0; word &= word - 1) visit((Wide::kLanes * first) + __builtin_ctzll(word));
  }
}

/// An entry of a vector.
struct Peak {
  int index = -1;  ///< Negative if there is none.
  double score = 0;
};

/// The highest entry of score(0), …, score(width − 1), if it is above `least`.
template <class Wide, class Score>
PLIANT_INLINE Peak highest(int width, double least, Score score) {
  Wide best(least);
  Wide index(-1);
  Wide next = Wide::places();
  for (int k = 0; k < width; ++k, next = next + Wide(Wide::kLanes)) {
    const Wide candidate = score(k);
    update(index, candidate > best, next);
    best = max(candidate, best);
  }
  const Wide top = Abreast::max(best);
  return {static_cast<int>(index.lane(__builtin_ctz((!(best < top)).lanes()))), top.lane(0)};
}

}  // namespace pliant::kernels::inline PLIANT_TARGET
