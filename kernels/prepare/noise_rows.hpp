// A row that x cannot move by more than the rounding of its limit is a constant: a row of zeros, or
// a barrier whose gradient has vanished. Its largest term would be a unit that magnifies that
// noise.
#pragma once

#include "kernels/prepare/level.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

/// By how much x = 0 misses a row.
template <class Qp, class Real = typename Qp::Real>
PLIANT_INLINE Real miss_of(const Qp& qp, int i) {
  return abs(clip(Real(0), qp.stated.lower[i], qp.stated.upper[i]));
}

/// A row is a constant if x moves it by less than this share of that. The distances that x is given
/// are only known to an order of magnitude, or to a few where Q is singular.
template <class Qp>
PLIANT_INLINE double least_swing(const Qp& qp) {
  return max(10 * qp.rounding(), 1e-12);
}

/// A large budget or a heavy weight also asks for far more than the objective pulls. So where x is
/// free, noise must be this faint too: beside its limit, the other rows and the root of Q.
inline constexpr double kFaint = 1e-3;

/// In units, from zero.
template <class Real>
struct Distances {
  Real box;   ///< How far the bounds let x go,
  Real pull;  ///< and how far the objective pulls it.
};

template <class Qp, class Real = typename Qp::Real>
PLIANT_FN Distances<Real> distances_of(const Qp& qp) {
  Real box(qp.sizes.bounded ? 0 : kInfinity);
  Real pull(0);
  for (const int j : qp.each_variable()) {
    grow(pull, over(qp.stated.c[j] * qp.per_variable_unit(j), qp.newton.q_diagonal[j]));
    if (!qp.sizes.bounded) continue;
    const int i = qp.bound_row(j);
    box = max(max(-qp.stated.lower[i], qp.stated.upper[i]) * qp.per_unit[i], box);
  }
  box = qp.team.max(box);
  return {box, min(qp.team.max(pull), box)};
}

/// Gives each row the unit of its largest term, after a `measure`. True for the problems that may
/// have a violated constant; it prepares a `measure` of their entries.
struct SetRowUnits {
  template <class Qp>
  PLIANT_FN typename Qp::Truth operator()(Qp& qp) const {
    using Real = typename Qp::Real;
    Real forced(0);
    Real faintest(kInfinity);
    Real largest(1);
    for (const int i : share(qp.team, qp.sizes.rows)) {
      const Real term = qp.newton.push[i];
      const Real miss = miss_of(qp, i);
      qp.set_unit(i, positive_or(term, Real(1)));
      forced = max(select(term > Real(0), qp.per_unit[i], Real(kInfinity)) * miss, forced);
      update(faintest, miss > Real(0), min(term, faintest));
      largest = max(term, largest);
    }
    for (const int j : qp.each_variable()) qp.newton.dx[j] = Real(1);
    qp.constant_elastic = qp.constant_hard = everywhere<Real>(false);
    forced = qp.team.max(forced);
    if (!any(forced > Real(0))) return everywhere<Real>(false);
    const Mask<Real> faint = qp.team.min(faintest) < Real(kFaint) * qp.team.max(largest);
    const Distances<Real> given = distances_of(qp);
    return select(faint, Real(kFaint), Real(least_swing(qp))) * forced >
           select(faint, given.pull, given.box);
  }
};

struct FindConstants {
  template <class Qp>
  PLIANT_FN void operator()(Qp& qp) const {
    using Real = typename Qp::Real;
    const Stated<Real>& stated = qp.stated;
    const Real* entry = qp.newton.push;
    const Real least(least_swing(qp));
    const Distances<Real> given = distances_of(qp);
    const auto term = [&](int i) { return where(entry[i] > Real(0), qp.unit[i]); };
    Real largest_term(1);
    for (const int i : share(qp.team, qp.sizes.rows)) largest_term = max(term(i), largest_term);
    largest_term = qp.team.max(largest_term);

    const auto may_be_noise = [&](int i) {
      if (qp.is_bound(i)) return everywhere<Real>(false);
      const Real faint(kFaint);
      return (entry[i] < faint * miss_of(qp, i) && term(i) < faint * largest_term) ||
             given.box * term(i) < least * miss_of(qp, i);
    };
    // As far as the rest forces or pulls x, or else as its nearest limit.
    Real distance = given.pull;
    Real nearest(kInfinity);
    for (const int i : qp.each_row()) {
      const Mask<Real> honest = !may_be_noise(i);
      grow(distance, where(honest, miss_of(qp, i) * qp.per_unit[i]));
      const Real room = min(abs(stated.lower[i]), abs(stated.upper[i])) * qp.per_unit[i];
      update(nearest, honest && room > Real(0), min(room, nearest));
    }
    distance = min(positive_or(qp.team.max(distance), qp.team.min(nearest)), given.box);

    Mask<Real> elastic = everywhere<Real>(false);
    Mask<Real> hard = elastic;
    for (const int i : share(qp.team, qp.sizes.rows)) {
      // One variable with next to no curvature can lend a row of plain noise a large term.
      const Real miss = miss_of(qp, i);
      const Real share = select(entry[i] < Real(qp.rounding()) * miss, Real(kFaint), least);
      const Mask<Real> noise =
          may_be_noise(i) && where(term(i) > Real(0), distance * term(i)) < share * miss;
      const Mask<Real> is_hard = stated.compliance[i] == Real(0);
      // A spring or a capped row keeps its multiplier, in a unit in which its terms are rounding.
      update(qp.unit[i], noise,
             miss_of(qp, i) / positive_or(where(finite(distance), distance), Real(1)));
      update(qp.per_unit[i], noise, where(!is_hard && !qp.gives_way(i), reciprocal(qp.unit[i])));
      elastic = elastic || (noise && qp.gives_way(i));
      hard = hard || (noise && is_hard);
    }
    qp.constant_elastic = qp.team.any(elastic);
    qp.constant_hard = qp.team.any(hard);
  }
};

}  // namespace pliant::kernels::inline PLIANT_TARGET
