// A set that is nearly right is mended one row at a time, as by Goldfarb and Idnani's dual method.
// Each exchange updates the factorisation by rank one, and only that row is then out of balance.
#pragma once

#include "kernels/finish/active_set.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

/// Finds the row with the highest positive score.
template <class Real>
struct Candidate {
  Real score{0};
  Real row{-1};

  PLIANT_INLINE void consider(int i, Real of_row) {
    update(row, of_row > score, Real(i));
    score = max(of_row, score);
  }

  /// Agrees on it with the team. True if there is one.
  template <class Team>
  PLIANT_INLINE Mask<Real> agree(const Team& team) {
    const Real highest = team.max(score);
    row = team.max(select(score == highest, row, Real(-1)));
    score = highest;
    return score > Real(0);
  }
};

/// Chooses the next exchange at the solution of the present set, and leaves it for the Newton
/// system's `update`. True for the problems that have one.
///
/// The multipliers go from the previous ones towards the solution's, until the first reaches zero
/// or its cap. That row is released. If none does, the row that is violated most is held.
struct Exchange {
  bool updated;  ///< The last exchange has yet to be applied to x, z and Jx.

  template <class Qp, class Real>
  PLIANT_FN Mask<Real> operator()(Qp& qp, Finish<Real>& finish) const {
    const Newton<Real>& v = qp.newton;
    Mask<Real> mask = updated ? qp.reweighting != Real(0) : finish.refining;
    if (updated) {
      for (const int j : qp.each_variable())
        update(qp.x[j], mask, fma(finish.push, v.dx[j], qp.x[j]));
    }
    const Real of_value = Real(kOneSolve<Real>) * qp.length;
    const Real of_force =
        Real(kOneSolve<Real>) * max(finish.dual.force, Real(1e-2) * qp.stiffness * qp.length);
    Candidate<Real> first;
    Candidate<Real> worst;
    Real unmet(0);
    for (const int i : qp.each_row()) {
      if (updated) apply(qp, finish, mask, i);
      const Real past = qp.z[i] - finish.allowed(qp, i, qp.z[i]);
      const Mask<Real> faulty = mask && abs(past) * qp.unit[i] > of_force;
      if (any(faulty)) first.consider(i, where(faulty, past / (qp.z[i] - finish.previous[i])));

      const Real side = finish.active[i];
      const Real beyond = (qp.elastic_value(i) - finish.touched_limit(qp, i)) * qp.per_unit[i];
      Real miss = abs(excess(v.value[i], qp.low[i], qp.high[i])) * qp.per_unit[i];
      miss = where(side == Real(0), miss);
      if (qp.sizes.capped) update(miss, abs(side) == Real(2), -sign(side) * beyond);
      worst.consider(i, where(qp.cap[i] > Real(0), miss));
      grow(unmet, where(v.weight[i] > Real(0), beyond));
    }
    mask = mask && finish.exchanges_left > Real(0);
    const Mask<Real> releases = first.agree(qp.team) && mask;
    const Mask<Real> met = qp.team.max(unmet) < of_value;
    const Mask<Real> joins = worst.agree(qp.team) && worst.score > of_value && met && mask;
    mask = releases || joins;
    qp.reweighting = Real(0);
    if (!any(mask)) return mask;

    // The score of a release is the share of the way that lies past its limit.
    qp.exchanged = select(releases, first.row, worst.row);
    const Real step = max(Real(1) - first.score, Real(0));
    for (const int i : qp.each_row()) {
      update(finish.previous[i], mask, fma(step, qp.z[i] - finish.previous[i], finish.previous[i]));
    }
    exchange(qp, finish, mask, releases);
    return qp.reweighting != Real(0);
  }

 private:
  template <class Qp, class Real>
  PLIANT_INLINE static void apply(Qp& qp, const Finish<Real>& finish, Mask<Real> mask, int i) {
    const Newton<Real>& v = qp.newton;
    const Real response = fma(v.weight[i], v.dz[i], where(qp.exchanged == Real(i), Real(1)));
    update(qp.z[i], mask, fma(finish.push, response, qp.z[i]));
    update(v.value[i], mask, fma(finish.push, v.dz[i], v.value[i]));
  }

  template <class Qp, class Real>
  PLIANT_INLINE static void exchange(Qp& qp, Finish<Real>& finish, Mask<Real> mask,
                                     Mask<Real> releases) {
    const Newton<Real>& v = qp.newton;
    Real change(0);
    Real push(0);
    each_distinct(qp.exchanged, mask, [&](int i, Mask<Real> lanes) {
      if (!owns(qp.team, i)) return;
      const Real allowed = finish.allowed(qp, i, qp.z[i]);
      const Real outside = excess(v.value[i], qp.low[i], qp.high[i]);
      const Real joined = sign(select(finish.active[i] == Real(0), outside, finish.active[i]));
      update(finish.active[i], lanes, select(releases, Real(2) * sign(allowed), joined));
      update(finish.previous[i], lanes && releases, allowed);
      const Real weight = finish.weight(qp, i, finish.give);
      const Real miss = qp.elastic_value(i) - finish.touched_limit(qp, i);
      update(push, lanes, select(releases, allowed - qp.z[i], weight * miss));
      update(change, lanes, weight - v.weight[i]);
      update(v.weight[i], lanes, weight);
    });
    qp.reweighting = qp.team.sum(change);
    finish.push = qp.team.sum(push);
    finish.exchanges_left = finish.exchanges_left - where(mask, Real(1));
    update(finish.solves, mask, Real(0));
  }
};

/// After the first solve of an active set, and its products. It leaves those of the mended one.
template <class Run>
PLIANT_FN void exchange_rows(Run& run) {
  if (!run.any(Exchange{false})) return;
  do {
    run.update();
  } while (run.any(Exchange{true}));
  run.multiply(Operand::iterate);
}

}  // namespace pliant::kernels::inline PLIANT_TARGET
