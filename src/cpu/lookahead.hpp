#pragma once

#include <cstddef>

#include "kernels/core/number.hpp"

namespace pliant::cpu {

/// The matrices of the problems that come next. They are fetched a few cache lines at a time
/// between the steps of the present ones, when the memory bus is idle.
struct Lookahead {
  static constexpr int kMatrices = 3;
  static constexpr int kLineBytes = 64;
  static constexpr int kLinesAtOnce = 16;

  /// More than this would push the present problems out of the cache.
  static constexpr std::size_t kMostBytes = std::size_t{256} << 10;

  struct Range {
    const char* next;
    const char* end;
  };
  Range ranges[kMatrices];
  int left;  ///< How many of them are unfinished.

  PLIANT_INLINE void fetch_some() {
    if (left == 0) return;
    Range& range = ranges[left - 1];
    for (int line = 0; line < kLinesAtOnce && range.next < range.end; ++line) {
      __builtin_prefetch(range.next, 0, 2);
      range.next += range.end - range.next < kLineBytes ? range.end - range.next : kLineBytes;
    }
    if (range.next == range.end) --left;
  }
};

}  // namespace pliant::cpu
