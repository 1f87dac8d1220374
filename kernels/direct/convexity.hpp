// A Q must be convex in its fixed variables too. That allows 1e-4 of the diagonal, which float32
// resolves at half the cost.
#pragma once

#include "kernels/direct/inverse_factor.hpp"
#include "kernels/prepare/inspect.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

template <class Wide>
class Convexity {
 public:
  void carve(Arena& arena, int n) {
    n_ = n;
    q_ = Matrix<Narrow>::square(arena, width_of<Narrow>(n));
    factor_.carve(arena, q_.width);
  }

  /// Given that Q is convex in the free variables. False if in doubt.
  template <class Qp>
  bool holds(const Qp& qp, const Matrix<Wide>& q, auto& pace) {
    if (!couples_fixed(qp, q)) return true;
    const double* unit = entries(qp.unit + qp.sizes.rows);
    for (int i = 0; i < Narrow::kLanes * q_.width; ++i) {
      for (int k = i / Narrow::kLanes; k < q_.width; ++k) {
        const int first = Narrow::kLanes * k;
        q_[i][k] = i < n_ ? Narrow(unit[i]) * Narrow::load(unit + first, n_ - first) *
                                Narrow::load(entries(q[i]) + first, n_ - first)
                          : Narrow(0);
      }
      set_entry(q_[i], i, static_cast<float>(1 + (kCurvatureAllowance / 2)));
    }
    return factor_.factorise(q_, {}, pace);
  }

 private:
  using Narrow = typename Wide::template With<float>;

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
  Matrix<Narrow> q_;  ///< In units.
  InverseFactor<Narrow> factor_;
};

}  // namespace pliant::kernels::inline PLIANT_TARGET
