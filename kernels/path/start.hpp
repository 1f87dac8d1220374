// Where a path begins: at any x and z. Each pair goes to the root of φ with its own z − s.
#pragma once

#include "kernels/path/pairs.hpp"
#include "kernels/prepare/level.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

/// The cold start: x as near to zero as the bounds allow, and no multipliers.
template <class Qp>
PLIANT_FN void start_cold(Qp& qp, typename Qp::Truth mask) {
  using Real = typename Qp::Real;
  for (const int j : qp.each_variable()) update(qp.x[j], mask, qp.within_bounds(j, Real(0)));
  for (const int i : qp.each_row()) update(qp.z[i], mask, Real(0));
}

struct StartCold {
  template <class Qp>
  PLIANT_FN void operator()(Qp& qp) const {
    qp.busy = qp.chosen;
    start_cold(qp, qp.busy);
  }
};

// These two need the iterate's products.

template <class Qp>
PLIANT_FN auto largest_violation(const Qp& qp) {
  using Real = typename Qp::Real;
  Real violation(0);
  for (const int i : qp.each_row()) {
    const Real miss = excess(qp.elastic_value(i), qp.low[i], qp.high[i]);
    grow(violation, where(qp.cap[i] > Real(0), miss * qp.per_unit[i]));
  }
  return qp.team.max(violation);
}

template <class Qp>
PLIANT_FN auto largest_gradient(const Qp& qp) {
  typename Qp::Real gradient(0);
  for (const int j : qp.each_variable()) {
    grow(gradient, qp.stationarity(j, qp.z) * qp.variable_unit(j));
  }
  return qp.team.max(gradient);
}

/// Replaces a warm start that is far worse than a cold one. True for those problems.
struct DropUselessStart {
  template <class Qp>
  PLIANT_FN typename Qp::Truth operator()(Qp& qp) const {
    using Real = typename Qp::Real;
    const Real distance = max(largest_violation(qp), largest_gradient(qp) / qp.stiffness);
    const Real length = largest_variable(qp, qp.x);
    const Mask<Real> useless =
        qp.busy && !(distance < Real(10) * qp.reach && length < Real(1e4) * qp.reach);
    qp.team.sync();
    start_cold(qp, useless);
    return useless;
  }
};

/// Puts the pairs of a row on the path, with a length τ and a force `stiffness`·τ. Returns their
/// number.
template <class Qp, class Real>
PLIANT_INLINE Real start_row(Qp& qp, Path<Real>& path, int i, Real tau, Real stiffness) {
  const Mask<Real> equality = qp.busy && is_equality(qp, i);
  const Mask<Real> sided = qp.busy && !equality && qp.cap[i] > Real(0);
  const Mask<Real> capped = sided && finite(qp.cap[i]);
  path.uses[i] = (any(sided && finite(qp.high[i])) ? kUpper : 0) |
                 (any(sided && finite(qp.low[i])) ? kLower : 0) | (any(equality) ? kEquality : 0) |
                 (any(capped) ? kCap : 0);
  path.delta_scale[i] = qp.unit[i] * qp.unit[i];

  const Real force_unit = stiffness * qp.per_unit[i];
  const Real value = qp.elastic_value(i);
  Real pairs(0);
  Real z = where(equality, qp.z[i]);
  path.each_side(i, [&](Pair<Real>& side, Pair<Real>* cap, Real sigma) {
    const Real limit = limit_of(qp, i, sigma);
    const Mask<Real> present = sided && finite(limit);
    const Real pushing = max(sigma * qp.z[i], Real(0)) / force_unit;
    const Real room = sigma * (limit - value) * qp.per_unit[i];
    const Pair<Real> root = root_of_phi(pushing - room, tau * tau);
    side = {where(present, root.s * qp.unit[i]), where(present, root.z * force_unit), Real(0),
            Real(0)};
    pairs = pairs + where(present, Real(1));
    if (cap) {
      const Real rest = where(present && capped, qp.cap[i]);
      *cap = {over(side.s * side.z, rest), rest, Real(0), Real(0)};
      share_cap(side, *cap, qp.cap[i]);
      pairs = pairs + where(present && capped, Real(1));
    }
    z = fma(sigma, side.z, z);
  });
  update(qp.z[i], qp.busy, z);
  return pairs;
}

/// The same for all rows, from the iterate's products.
struct StartPairs {
  template <class Qp, class Real>
  PLIANT_FN void operator()(Qp& qp, Path<Real>& path) const {
    const Real tau = path.first_room;
    const Real stiffness = path.first_force / tau;
    Real pairs(0);
    for (const int i : qp.each_row()) pairs = pairs + start_row(qp, path, i, tau, stiffness);
    path.pairs = qp.team.sum(pairs);
    path.mu = where(path.pairs > Real(0), tau * path.first_force);
  }
};

}  // namespace pliant::kernels::inline PLIANT_TARGET
