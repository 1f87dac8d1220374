// Complementarity, smoothed by the paper's NCP function:
//
//     φ(s, z; τ) = s + z − √((s − z)² + 4τ²) = 0,    which is s·z = τ² = μ with s, z > 0.
//
// A row has a side for each finite limit. With σ = +1 for the upper and −1 for the lower one,
//
//     σ(Jx − limit) − softness · z + s − w = 0,     φ(s, z) = 0,     φ(w, cap − z) = 0
//
// where s is the room left to the limit, and w the give past it of a row at its cap.
#pragma once

#include "kernels/core/qp.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

/// A root (ŝ, ẑ) of φ, at which the Newton system is linearised. Zero where a lane has no pair.
template <class Real>
struct Pair {
  Real s;
  Real z;
  Real q;    ///< The Newton step leads to z = ẑ(1 + q),
  Real aim;  ///< and to s = ŝ(aim − q).
};

/// One limit of a row.
template <class Real>
struct Side : Pair<Real> {
  Real weight;
  Real offset;  ///< dz = weight · (σ J dx + offset)
};

/// What a row has in any lane, so that the rest can be skipped.
enum Use : std::uint8_t { kUpper = 1, kLower = 2, kEquality = 4, kCap = 8 };

/// The state of a path.
template <class Real>
struct Path {
  Side<Real>* upper;
  Side<Real>* lower;
  Pair<Real>* upper_cap;  ///< The give past the limit, and what is left of the cap.
  Pair<Real>* lower_cap;
  Real* delta_scale;  ///< Each row's share of δ.
  std::uint8_t* uses;

  Real first_room;   ///< The sizes that the pairs start from,
  Real first_force;  ///< in units.
  Real pairs;        ///< How many there are.
  Real mu;           ///< Their mean product.
  Real rho;          ///< The proximal weight of x, relative to `stiffness`.
  Real delta;        ///< That of the multipliers, relative to its reciprocal.

  PLIANT_FN constexpr void carve(const Carver<Real>& take) {
    upper = take.template rows<Side<Real>>();
    lower = take.template rows<Side<Real>>();
    upper_cap = take.sizes.capped ? take.template rows<Pair<Real>>() : nullptr;
    lower_cap = take.sizes.capped ? take.template rows<Pair<Real>>() : nullptr;
    delta_scale = take.rows();
    uses = take.template rows<std::uint8_t>();
  }

  /// visit(side, cap, σ) for the sides of a row that any lane has. `cap` is null if none has one.
  template <class Visit>
  PLIANT_INLINE void each_side(int i, Visit visit) const {
    const int use = uses[i];
    const bool capped = upper_cap != nullptr && (use & kCap);
    if (use & kUpper) visit(upper[i], capped ? upper_cap + i : nullptr, Real(1));
    if (use & kLower) visit(lower[i], capped ? lower_cap + i : nullptr, Real(-1));
  }

  /// visit(pair) for the pairs of a row that any lane has.
  template <class Visit>
  PLIANT_INLINE void each_pair(int i, Visit visit) const {
    each_side(i, [&](Pair<Real>& side, Pair<Real>* cap, Real /*sigma*/) {
      visit(side);
      if (cap) visit(*cap);
    });
  }
};

/// The root of φ with z − s = v and s·z = μ. The smaller of the two comes by division, which keeps
/// its digits.
template <class Real>
PLIANT_INLINE Pair<Real> root_of_phi(Real v, Real mu) {
  const Real size = abs(v);
  const Real near =
      min(size, Real(std::same_as<Lane<Real>, float> ? 1e18 : 1e150));  // No overflow.
  const Real larger = Real(0.5) * (size + max(size, sqrt(fma(near, near, Real(4) * mu))));
  const Real smaller = mu / larger;
  const Mask<Real> active = v >= Real(0);
  return {select(active, smaller, larger), select(active, larger, smaller), Real(0), Real(0)};
}

/// Makes a multiplier and what is left of its cap add up to the cap. Both pairs keep their product.
template <class Real>
PLIANT_INLINE void share_cap(Pair<Real>& side, Pair<Real>& rest, Real cap) {
  const Real excess = select(rest.z > Real(0), (side.z + rest.z) / cap, Real(1));
  side = {side.s * excess, side.z / excess, side.q, side.aim};
  rest = {rest.s * excess, rest.z / excess, rest.q, rest.aim};
}

/// An uncapped equality needs no sides: its multiplier is free.
template <class Qp>
PLIANT_INLINE typename Qp::Truth is_equality(const Qp& qp, int i) {
  return qp.low[i] == qp.high[i] && !finite(qp.cap[i]);
}

template <class Qp, class Real>
PLIANT_INLINE Real limit_of(const Qp& qp, int i, Real sigma) {
  return select(sigma > Real(0), qp.high[i], qp.low[i]);
}

}  // namespace pliant::kernels::inline PLIANT_TARGET
