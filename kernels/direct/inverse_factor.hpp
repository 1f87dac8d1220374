// Cholesky's factorisation H = UᵀU, together with W = U⁻ᵀ. Both come from one elimination, which
// turns [H, I] into [U, W] a row of tiles at a time, and skips the tiles of U that are zero.
#pragma once

#include "kernels/direct/matrix.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

template <class Wide>
class InverseFactor {
 public:
  void carve(Arena& arena, int width) {
    upper_ = Matrix<Wide>::square(arena, width);
    above_ = arena.take<int>(width);
  }

  /// Reads the upper tiles of H, and writes W unless its values are null. False unless H is
  /// positive definite and finite.
  PLIANT_LOOPS bool factorise(const Matrix<Wide> h, const Matrix<Wide> inverse, auto& pace) {
    upper_.width = h.width;
    for (int p = 0; p < h.width; ++p) {
      find_tiles_above(p);
      if (!invert_corner(h, p)) return false;
      each_strip<kStrip>({p + 1, h.width}, [&]<int kWidth>(int q) {
        pace.tick();
        Wide strip[kWidth][kLanes];
        each<kWidth>([&](int b, int a) { strip[b][a] = h.tile(p, q + b, a); });
        eliminate(strip, upper_, p, q, 0);
        finish(strip, upper_, p, q);
      });
      if (inverse.values == nullptr) continue;
      each_strip<kStrip>({0, p}, [&]<int kWidth>(int q) {
        pace.tick();
        Wide strip[kWidth][kLanes] = {};
        eliminate(strip, inverse, p, q, q);
        finish(strip, inverse, p, q);
      });
      unrolled<kLanes>([&](int a) { inverse.tile(p, p, a) = corner_[a]; });
      for (int q = p + 1; q < h.width; ++q) {
        unrolled<kLanes>([&](int a) { inverse.tile(p, q, a) = Wide(0); });
      }
    }
    return true;
  }

 private:
  static constexpr int kLanes = Wide::kLanes;
  static constexpr int kStrip = 12 / kLanes;  ///< Twelve of sixteen registers hold its sums.

  template <int kWidth, class Visit>
  PLIANT_INLINE static void each(Visit visit) {
    unrolled<kLanes>([&](int a) { unrolled<kWidth>([&](int b) { visit(b, a); }); });
  }

  PLIANT_INLINE void find_tiles_above(int p) {
    int count = 0;
    for (int k = 0; k < p; ++k) {
      Wide size(0);
      unrolled<kLanes>([&](int a) { size = size + abs(upper_.tile(k, p, a)); });
      above_[count] = k;
      count += any(size != Wide(0)) ? 1 : 0;
    }
    count_ = count;
  }

  /// Takes from tiles (p, q…) what the rows of tiles of `half` from `first` on account for.
  template <int kWidth>
  PLIANT_INLINE void eliminate(Wide (&strip)[kWidth][kLanes], const Matrix<Wide>& half, int p,
                               int q, int first) const {
    for (int next = 0; next < count_; ++next) {
      if (above_[next] < first) continue;
      const Wide* left = &upper_.tile(above_[next], p, 0);
      const Wide* right = &half.tile(above_[next], q, 0);
      PLIANT_UNROLL
      for (int row = 0; row < kLanes; ++row, left += half.width, right += half.width) {
        Wide factors[kWidth];
        unrolled<kWidth>([&](int b) { factors[b] = in_register(right[b]); });
        unrolled<kLanes>([&](int a) {
          const Wide entry = in_register(Wide(entries(left)[a]));
          unrolled<kWidth>([&](int b) { strip[b][a] = fma(-entry, factors[b], strip[b][a]); });
        });
      }
    }
  }

  /// Stores the corner's W times the strip.
  template <int kWidth>
  PLIANT_INLINE void finish(const Wide (&strip)[kWidth][kLanes], const Matrix<Wide>& half, int p,
                            int q) const {
    each<kWidth>([&](int b, int a) {
      const Lane<Wide>* factors = entries(corner_ + a);
      Wide sum = Wide(factors[0]) * strip[b][0];
      unrolled<kLanes>([&](int k) {
        if (0 < k && k <= a) sum = fma(Wide(factors[k]), strip[b][k], sum);
      });
      half.tile(p, q + b, a) = sum;
    });
  }

  /// The same elimination within the diagonal tile, of which only W is needed.
  PLIANT_INLINE bool invert_corner(const Matrix<Wide>& h, int p) {
    Wide strip[1][kLanes];
    Wide(&left)[kLanes] = strip[0];
    Wide right[kLanes];
    unrolled<kLanes>([&](int a) {
      left[a] = h.tile(p, p, a);
      right[a] = where(Wide::places() == Wide(a), Wide(1));
    });
    eliminate(strip, upper_, p, p, 0);
    Wide pivots(0);
    unrolled<kLanes>([&](int k) {
      const Wide pivot(left[k].lane(k));
      const Wide per_pivot = Wide(1) / pivot;
      update(pivots, Wide::places() == Wide(k), per_pivot);
      unrolled<kLanes>([&](int a) {
        if (a <= k) return;
        const Wide multiple = Wide(left[k].lane(a)) * per_pivot;
        left[a] = fma(-multiple, left[k], left[a]);
        right[a] = fma(-multiple, right[k], right[a]);
      });
    });
    const Wide roots = sqrt(pivots);
    unrolled<kLanes>([&](int a) { corner_[a] = Wide(roots.lane(a)) * right[a]; });
    return !any(!(pivots > Wide(0) && finite(pivots)));
  }

  Wide corner_[kLanes];
  Matrix<Wide> upper_;
  int* above_ = nullptr;  ///< The rows of tiles of U that are not zero in the present column,
  int count_ = 0;         ///< and their number.
};

}  // namespace pliant::kernels::inline PLIANT_TARGET
