// Dense matrices whose rows are wide vectors.
#pragma once

#include <cstddef>

#include "kernels/direct/wide.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

/// Wide numbers [first, last) of a vector.
struct Extent {
  int first = 0;
  int last = 0;
};

/// visit<width>(first) for strips that cover an extent, each as wide as it may be.
template <int kWidest, class Visit>
PLIANT_INLINE void each_strip(Extent extent, Visit visit) {
  for (; extent.last - extent.first >= kWidest; extent.first += kWidest) {
    visit.template operator()<kWidest>(extent.first);
  }
  if constexpr (kWidest > 1) {
    if (extent.first < extent.last) each_strip<kWidest - 1>(extent, visit);
  }
}

/// visit(0), …, visit(kCount − 1), unrolled so that arrays stay in registers.
template <int kCount, class Visit>
PLIANT_INLINE void unrolled(Visit visit) {
  PLIANT_UNROLL
  for (int k = 0; k < kCount; ++k) visit(k);
}

/// It has a whole number of tiles: squares with as many rows as there are lanes.
template <class Wide>
struct Matrix {
  static constexpr int kLanes = Wide::kLanes;
  static constexpr int kStrip = 8;  ///< Enough sums in flight to hide a multiply-add's latency.

  Wide* values = nullptr;
  int width = 0;

  static Matrix square(Arena& arena, int width) {
    return {arena.take<Wide>(std::size_t{kLanes} * width * width), width};
  }

  PLIANT_INLINE Wide* operator[](int row) const { return values + (std::ptrdiff_t{row} * width); }

  /// Row a of tile (p, q).
  [[nodiscard]] PLIANT_INLINE Wide& tile(int p, int q, int a) const {
    return (*this)[(kLanes * p) + a][q];
  }

  /// Both are square.
  void assign(const Matrix& other) {
    width = other.width;
    const int size = kLanes * width * width;
    for (int k = 0; k < size; ++k) values[k] = other.values[k];
  }

  void assign_upper(const Matrix other) const {
    for (int p = 0; p < width; ++p) {
      for (int q = p; q < width; ++q) {
        unrolled<kLanes>([&](int a) { tile(p, q, a) = other.tile(p, q, a); });
      }
    }
  }

  /// Sets tile (p, q), and its mirror image.
  PLIANT_INLINE void set_symmetric(int p, int q, Wide (&square)[kLanes]) const {
    unrolled<kLanes>([&](int a) { tile(p, q, a) = square[a]; });
    Wide::transpose(square);
    unrolled<kLanes>([&](int a) { tile(q, p, a) = square[a]; });
  }

  /// out = Σ factorsᵢ rowᵢ, over rows [first, last), in the first `columns` wide numbers.
  PLIANT_LOOPS void combine(int first, int last, int columns, const Wide* factors,
                            Wide* out) const {
    each_strip<kStrip>({0, columns}, [&]<int kWidth>(int column) {
      constexpr int kRows = 2 * kWidth <= kStrip ? 2 : 1;
      Wide sums[kRows][kWidth] = {};
      const auto add = [&](int i, Wide* sum) {
        const Wide factor(entries(factors)[i]);
        const Wide* row = (*this)[i] + column;
        unrolled<kWidth>([&](int b) { sum[b] = fma(factor, row[b], sum[b]); });
      };
      int i = first;
      for (; i + kRows <= last; i += kRows) unrolled<kRows>([&](int a) { add(i + a, sums[a]); });
      if (kRows > 1 && i < last) add(i, sums[0]);
      unrolled<kWidth>([&](int b) {
        out[column + b] = kRows > 1 ? sums[0][b] + sums[kRows - 1][b] : sums[0][b];
      });
    });
  }

  /// outᵢ = rowᵢ · v for the first `count` rows at least, where v is zero outside an extent.
  PLIANT_LOOPS void times(int count, const Wide* v, Extent extent, Wide* out) const {
    each_strip<2>({0, width_of<Wide>(count)}, [&]<int kTiles>(int p) {
      Wide sums[kTiles][kLanes] = {};
      for (int q = extent.first; q < extent.last; ++q) {
        const Wide factor = v[q];
        unrolled<kTiles>([&](int t) {
          unrolled<kLanes>([&](int a) { sums[t][a] = fma(tile(p + t, q, a), factor, sums[t][a]); });
        });
      }
      unrolled<kTiles>([&](int t) { out[p + t] = Wide::fold(sums[t], kAdd); });
    });
  }

  /// rowᵢ += factorsᵢ · scale · v, for such a part of the matrix. v may be one of the others.
  PLIANT_LOOPS void add_outer(int first, int last, int columns, const Wide* factors,
                              Lane<Wide> scale, const Wide* v) const {
    const Matrix self = *this;  // The compiler cannot tell that the stores leave it alone.
    each_strip<kStrip>({0, columns}, [&]<int kWidth>(int column) {
      Wide strip[kWidth];
      unrolled<kWidth>([&](int b) { strip[b] = Wide(scale) * v[column + b]; });
      for (int i = first; i < last; ++i) {
        const Wide factor(entries(factors)[i]);
        Wide* row = self[i] + column;
        unrolled<kWidth>([&](int b) { row[b] = fma(factor, strip[b], row[b]); });
      }
    });
  }
};

}  // namespace pliant::kernels::inline PLIANT_TARGET
