// A Q must be convex in its fixed variables too. That allows 1e-4 of the diagonal, which float32
// resolves at half the cost.
#pragma once

#include "kernels/direct/inverse_factor.hpp"
#include "kernels/prepare/inspect.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

template <class Wide>
class Convexity {
 public:
  /// If it `keeps`, Q never changes.
  void carve(Arena& arena, int n, bool keeps) {
    n_ = n;
    keeps_ = keeps;
    row_ = arena.take<Wide>(width_of<Wide>(n));
    q_ = Matrix<Narrow>::square(arena, width_of<Narrow>(n));
    factor_.carve(arena, q_.width);
  }

  /// Given that Q is convex in the free variables. False if in doubt.
  template <class Qp>
  bool holds(const Qp& qp, const Matrix<Wide>& q, auto& pace) {
    if (!couples_fixed(qp, q)) return true;
    if (!keeps_ || !is_known_) is_convex_ = has_factor(qp, q, pace);
    is_known_ = true;
    return is_convex_;
  }

 private:
  using Narrow = typename Wide::template With<float>;

  template <class Qp>
  bool has_factor(const Qp& qp, const Matrix<Wide>& q, auto& pace) {
    const Wide* unit = qp.unit + qp.sizes.rows;
    for (int i = 0; i < Narrow::kLanes * q_.width; ++i) {
      const int diagonal = i / Narrow::kLanes;
      for (int k = diagonal * Narrow::kLanes / Wide::kLanes; k < q.width; ++k) {
        row_[k] = i < n_ ? Wide(entries(unit)[i]) * q[i][k] * unit[k] : Wide(0);
      }
      for (int k = diagonal; k < q_.width; ++k) {
        q_[i][k] = Narrow::load(entries(row_) + (Narrow::kLanes * k), n_ - (Narrow::kLanes * k));
      }
      set_entry(q_[i], i, static_cast<float>(1 + (kCurvatureAllowance / 2)));
    }
    return factor_.factorise(q_, {}, pace);
  }

  template <class Qp>
  bool couples_fixed(const Qp& qp, const Matrix<Wide>& q) const {
    Mask<Wide> found = everywhere<Wide>(false);
    const auto is_fixed = [&](int k) {
      return qp.stated.lower[qp.bound_row(k)] == qp.stated.upper[qp.bound_row(k)];
    };
    each_entry<Wide>(q.width, is_fixed, [&](int j) {
      if (any(found)) return;
      for (int c = 0; c < q.width; ++c) {
        found = found || (q[j][c] != Wide(0) && indices<Wide>(c) != Wide(j));
      }
    });
    return any(found);
  }

  int n_ = 0;
  bool keeps_ = false;
  bool is_known_ = false;
  bool is_convex_ = false;
  Wide* row_ = nullptr;
  Matrix<Narrow> q_;  ///< In units.
  InverseFactor<Narrow> factor_;
};

}  // namespace pliant::kernels::inline PLIANT_TARGET
