// A team is the threads that share one problem. Every member calls every kernel, and holds its own
// copy of the problem's scalars; the arrays are shared. A team offers
//
//     rank(), size()            this member, of how many
//     sync()                    a barrier that orders memory
//     sum(a), max(a), min(a)    reductions, with the same result for every member
//     any(mask)                 likewise, lane by lane
//     kStrip                    columns of a tile that one member keeps in registers: 1, 2 or 4
#pragma once

#include "kernels/core/number.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

/// A team of one.
template <int Strip = 4>
struct Solo {
  static constexpr int kStrip = Strip;

  PLIANT_INLINE static constexpr int rank() { return 0; }
  PLIANT_INLINE static constexpr int size() { return 1; }
  PLIANT_INLINE static void sync() {}

  template <class Real>
  PLIANT_INLINE static Real sum(Real a) {
    return a;
  }
  template <class Real>
  PLIANT_INLINE static Real max(Real a) {
    return a;
  }
  template <class Real>
  PLIANT_INLINE static Real min(Real a) {
    return a;
  }
  template <class Truth>
  PLIANT_INLINE static Truth any(Truth mask) {
    return mask;
  }
};

template <class Team>
inline constexpr bool kAlone = false;
template <int Strip>
inline constexpr bool kAlone<Solo<Strip>> = true;

/// Every `stride`-th index from `index` up to `limit`, for a range-based loop.
struct Share {
  int index;
  int limit;
  int stride;

  struct End {};
  [[nodiscard]] PLIANT_INLINE Share begin() const { return *this; }
  [[nodiscard]] PLIANT_INLINE static End end() { return {}; }
  PLIANT_INLINE int operator*() const { return index; }
  PLIANT_INLINE void operator++() {
    index += stride;
#ifdef __CUDA_ARCH__
    // Hiding the count keeps nvcc from unrolling every loop, unless it knows that there is none.
    if (!kFixedSizes || limit > stride) asm("" : "+r"(index));
#endif
  }
  PLIANT_INLINE bool operator!=(End /*end*/) const { return index < limit; }
};

/// This member's part of [0, count).
template <class Team>
PLIANT_INLINE Share share(const Team& team, int count) {
  return {team.rank(), count, team.size()};
}

/// This member's part of [begin, end). An index has the same owner whatever the range, so loops
/// that touch only their own indices need no barrier between them.
template <class Team>
PLIANT_INLINE Share share(const Team& team, int begin, int end) {
  const int size = team.size();
  return {begin + (team.rank() + size - begin % size) % size, end, size};
}

template <class Team>
PLIANT_INLINE bool owns(const Team& team, int index) {
  return index % team.size() == team.rank();
}

}  // namespace pliant::kernels::inline PLIANT_TARGET
