// The paper's Newton system, reduced. Its proximal estimates are the last point, so ρ and δ shorten
// steps and do not move the solution:
//
//     Q x⁺ + c + Jᵀz⁺ + ρ(x⁺ − x) = 0                     r_d
//     σ(Jx⁺ − limit) + s⁺ − γκ z⁺ − δ(z⁺ − ẑ) = 0         r_e, which has no s, and r_i
//     s⁺/ŝ + z⁺/ẑ = 1                                     r_g
//
// The last is φ(s, z; τ) linearised in all three, with τ halved. Eliminating s and z leaves
//
//     (Q + ρ + JᵀWJ) dx = −r,    1/W = γκ + δ + ŝ/ẑ
#pragma once

#include "kernels/path/pairs.hpp"
#include "kernels/prepare/level.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

/// γκ + δ of a row. One that is softer than δ needs none.
template <class Qp, class Real>
PLIANT_INLINE Real regularised_softness(const Qp& qp, const Path<Real>& path, int i, Real delta) {
  return max(delta * path.delta_scale[i], qp.softness[i]);
}

/// Sets up the Newton system from the iterate's products. True for the problems that take the step.
struct Linearise {
  template <class Qp, class Real>
  PLIANT_FN Mask<Real> operator()(Qp& qp, Path<Real>& path) const {
    const Newton<Real>& v = qp.newton;
    qp.count_factorisation();
    set_length(qp, qp.busy, largest_variable(qp, qp.x));

    const Real rho = path.rho * qp.stiffness;
    for (const int j : qp.each_variable()) {
      v.force[j] = -qp.stationarity(j, qp.z);
      v.damping[j] = rho * qp.per_variable_unit(j) * qp.per_variable_unit(j);
      if (qp.coarse()) v.damping[j] = max(v.damping[j], qp.haze(j));
    }
    const Real delta = path.delta / qp.stiffness;
    for (const int i : qp.each_row()) {
      linearise_row(qp, path, i, regularised_softness(qp, path, i, delta));
    }
    return qp.busy;
  }

 private:
  template <class Qp, class Real>
  PLIANT_INLINE static void linearise_row(Qp& qp, Path<Real>& path, int i, Real softness) {
    Real weight(0);
    Real push(0);
    if (path.uses[i] & kEquality) {
      const Mask<Real> equality = is_equality(qp, i);
      weight = where(equality, reciprocal(softness));
      push = where(equality, weight * (qp.elastic_value(i) - qp.high[i]));
    }
    path.each_side(i, [&](Side<Real>& side, const Pair<Real>* cap, Real sigma) {
      const Real z = side.z;
      const Mask<Real> present = z > Real(0);
      const Real give = cap ? softness + over(cap->s, cap->z) : softness;
      const Real violation = sigma * (qp.newton.value[i] - limit_of(qp, i, sigma));
      side.weight = where(present, z * reciprocal(fma(give, z, side.s)));
      side.offset = where(present, fma(-qp.softness[i], z, violation));
      weight = weight + side.weight;
      push = fma(sigma * side.weight, side.offset, push);
    });
    qp.newton.weight[i] = weight;
    qp.newton.push[i] = push;
  }
};

/// Splits a row's step in z between its sides, and sets each pair's q.
template <class Qp, class Real>
PLIANT_INLINE void share_step(const Qp& qp, Path<Real>& path, int i) {
  const Real dz = qp.newton.dz[i];
  Real of_upper = dz;
  Real of_lower = -dz;
  if ((path.uses[i] & kUpper) && (path.uses[i] & kLower)) {
    // Going through J dx instead would multiply its rounding error by the weight.
    const Real upper = path.upper[i].weight;
    const Real lower = path.lower[i].weight;
    const Mask<Real> both = upper > Real(0) && lower > Real(0);
    const Real per_weight = reciprocal(upper + lower);
    const Real common = upper * per_weight * lower * (path.upper[i].offset + path.lower[i].offset);
    update(of_upper, both, fma(upper * per_weight, dz, common));
    update(of_lower, both, fma(lower * per_weight, -dz, common));
  }
  path.each_side(i, [&](Pair<Real>& side, Pair<Real>* cap, Real sigma) {
    const Real step = select(sigma > Real(0), of_upper, of_lower);
    side.q = over(step, side.z);
    if (cap) cap->q = over(-step, cap->z);
  });
}

/// Adds change(pair) to the aim of each pair of a row, and so to the right-hand side of its r_g.
template <class Qp, class Real, class Change>
PLIANT_INLINE void correct_row(Qp& qp, Path<Real>& path, int i, Change change) {
  const auto correct = [&](Pair<Real>& pair) {
    const Real more = change(pair);
    pair.aim = pair.aim + more;
    return pair.s * more;
  };
  path.each_side(i, [&](Side<Real>& side, Pair<Real>* cap, Real sigma) {
    const Real shift = cap ? correct(side) - correct(*cap) : correct(side);
    side.offset = side.offset + shift;
    qp.newton.push[i] = fma(sigma * side.weight, shift, qp.newton.push[i]);
  });
}

/// An equality's multiplier after a step of this length, and zero on any other row.
template <class Qp, class Real>
PLIANT_INLINE Real free_multiplier(const Qp& qp, const Path<Real>& path, int i, Real step) {
  if (!(path.uses[i] & kEquality)) return Real(0);
  return where(is_equality(qp, i), fma(step, qp.newton.dz[i], qp.z[i]));
}

}  // namespace pliant::kernels::inline PLIANT_TARGET
