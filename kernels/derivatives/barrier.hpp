// A row of the smoothed problem. Each finite limit has a room and a multiplier whose product is μ,
// and so have the give past that limit and what is left of the cap:
//
//     Jx = t + γκ z + over − under,    z = upper − lower
//     (h − t) upper = (t − l) lower = (cap − z) over = (cap + z) under = μ
//
// These are the pairs of the paper's φ. One number of each is kept, which is zero if it is absent.
#pragma once

#include "kernels/core/qp.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

template <class Real>
struct Barrier {
  Real* upper;
  Real* lower;
  Real* over;
  Real* under;

  PLIANT_INLINE void remove(int i, Mask<Real> mask) const {
    upper[i] = where(!mask, upper[i]);
    lower[i] = where(!mask, lower[i]);
    over[i] = where(!mask, over[i]);
    under[i] = where(!mask, under[i]);
  }
};

/// The derivatives of a row's pairs:
///
///     dt = of_upper dh + of_lower dl + give dz,    d(over − under) = cap_give dz − per_cap d(cap)
template <class Real>
struct BarrierSlopes {
  Real of_upper;
  Real of_lower;
  Real give;
  Real cap_give;
  Real per_cap;

  /// What the pairs add to the row's softness.
  [[nodiscard]] PLIANT_INLINE Real softness() const { return give + cap_give; }
};

/// All zero for a row without pairs.
template <class Qp, class Real = typename Qp::Real>
PLIANT_INLINE BarrierSlopes<Real> slopes_of(const Qp& qp, int i) {
  const Barrier<Real>& pairs = qp.barrier;
  const Real upper = pairs.upper[i] * pairs.upper[i];
  const Real lower = pairs.lower[i] * pairs.lower[i];
  const Real per_sum = over(Real(1), upper + lower);
  BarrierSlopes<Real> slopes{upper * per_sum, lower * per_sum, qp.smoothing * per_sum, Real(0),
                             Real(0)};
  if (!qp.sizes.capped) return slopes;
  const Real above = pairs.over[i] * pairs.over[i] * qp.per_smoothing;
  const Real below = pairs.under[i] * pairs.under[i] * qp.per_smoothing;
  slopes.cap_give = above + below;
  slopes.per_cap = above - below;
  return slopes;
}

}  // namespace pliant::kernels::inline PLIANT_TARGET
