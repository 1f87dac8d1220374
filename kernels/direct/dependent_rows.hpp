// Rows that are sums of the held ones, a = Pᵀ(held). A force y on them and −Pᵀy on the held rows
// cancel, so such forces are what a conflict pulls with, and what leaves multipliers open.
#pragma once

#include "kernels/direct/held_rows.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

template <class Wide>
class DependentRows {
 public:
  using Qp = BasicQp<Wide, Abreast>;

  /// With more, the other passes are quicker.
  static constexpr int kMost = 24;

  int row[kMost] = {};

  DependentRows(const Qp& qp, HeldRows<Wide>& held) : qp_(qp), held_(held) {}

  void carve(Arena& arena) { parts_ = {arena.take<Wide>(kMost * qp_.sizes.n), qp_.sizes.n}; }

  void clear() { count_ = 0; }
  [[nodiscard]] PLIANT_INLINE int count() const { return count_; }

  /// Row c of P.
  [[nodiscard]] PLIANT_INLINE const Wide* parts(int c) const { return parts_[c]; }

  /// Adds the row that was last projected. False if there is no room, or rounding leaves doubt.
  bool add(int i) {
    if (count_ == kMost) return false;
    row[count_] = i;
    sides_.stop_watching(i);
    return read_parts(count_++);
  }

  /// The last one takes its place.
  void remove(int c) {
    row[c] = row[--count_];
    for (int k = 0; k < parts_.width; ++k) parts_[c][k] = parts_[count_][k];
  }

  /// After a held row that they depended on has been replaced.
  bool express_again() {
    for (int c = 0; c < count_; ++c) {
      held_.project(row[c]);
      if (!read_parts(c)) return false;
    }
    return true;
  }

  /// Takes a multiple of row c of P from a vector of the held rows.
  PLIANT_INLINE void subtract(double multiple, int c, Wide* from) const {
    for (int k = 0; k < held_.width(); ++k) from[k] = fma(Wide(-multiple), parts_[c][k], from[k]);
  }

  /// Solves (diag(own_weight) + P diag(weight) Pᵀ) y = y − P·right. False if that is singular, and
  /// y is then far out on a ray.
  bool solve(auto own_weight, const Wide* weight, const Wide* right, double* y) const {
    constexpr double kSingular = 1e-9;  // A pivot's share of its diagonal.
    constexpr double kRay = 1e-40;
    const auto dot = [&](auto term) {
      Wide sum(0);
      for (int k = 0; k < held_.width(); ++k) sum = sum + term(k);
      return Abreast::sum(sum).lane(0);
    };
    bool regular = true;
    double lower[kMost][kMost];  // L of LDLᵀ, with 1/D on its diagonal.
    for (int c = 0; c < count_; ++c) {
      double line[kMost];
      for (int b = 0; b <= c; ++b) {
        line[b] = dot([&](int k) { return parts_[c][k] * weight[k] * parts_[b][k]; });
      }
      const double diagonal = line[c] + own_weight(row[c]);
      double pivot = diagonal;
      y[c] -= dot([&](int k) { return parts_[c][k] * right[k]; });
      for (int b = 0; b < c; ++b) {
        for (int a = 0; a < b; ++a) line[b] = fma(-line[a], lower[b][a], line[b]);
        lower[c][b] = line[b] * lower[b][b];
        pivot = fma(-line[b], lower[c][b], pivot);
        y[c] = fma(-lower[c][b], y[b], y[c]);
      }
      const bool singular = !(pivot > kSingular * diagonal);
      regular = regular && !singular;
      lower[c][c] = 1 / (singular ? kRay * positive_or(diagonal, 1.0) : pivot);
    }
    for (int c = count_ - 1; c >= 0; --c) {
      y[c] *= lower[c][c];
      for (int b = c + 1; b < count_; ++b) y[c] = fma(-lower[b][c], y[b], y[c]);
    }
    return regular;
  }

 private:
  /// From the last projection, without its rounding. False if a part is neither that nor clear.
  bool read_parts(int c) {
    const Wide* projected = held_.basis.parts;
    const auto size = [&](int k) { return abs(projected[k]) * held_.unit[k]; };
    Wide largest(entries(qp_.unit)[row[c]]);
    for (int k = 0; k < held_.width(); ++k) largest = max(size(k), largest);
    largest = Abreast::max(largest);

    fill(parts_[c], parts_.width, Wide(0));
    Mask<Wide> doubtful = everywhere<Wide>(false);
    for (int k = 0; k < held_.width(); ++k) {
      const Mask<Wide> counts = size(k) > Wide(kBasisNoise) * largest;
      doubtful = doubtful || (counts && size(k) < Wide(kClearShare) * largest);
      parts_[c][k] = where(counts, projected[k]);
    }
    return !any(doubtful);
  }

  const Qp& qp_;
  HeldRows<Wide>& held_;
  Sides<Wide>& sides_ = held_.sides;
  int& count_ = held_.follower_count;
  Matrix<Wide>& parts_ = held_.followers;
};

/// The reciprocal of the share of a change that takes a force to zero, if it has a sign to keep.
template <class Real>
PLIANT_INLINE Real speed_to_zero(Real force, Real change, Real sign) {
  return where(sign * change < Real(0), abs(change) / max(sign * force, Real(0)));
}

}  // namespace pliant::kernels::inline PLIANT_TARGET
