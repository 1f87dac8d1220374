// A set that is nearly right is mended one row at a time, as by Goldfarb and Idnani's dual method.
// Each exchange updates the factorisation by rank one, at about the cost of a solve.
#pragma once

#include "kernels/finish.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

/// One solve may leave relative errors this large, so smaller faults wait for the refined set.
inline constexpr double kClearFault = 1e-6;

/// The problems that have just solved a new set once, and may exchange a row.
template <class Qp>
PLIANT_INLINE typename Qp::Truth may_exchange(const Qp& qp) {
  using Real = typename Qp::Real;
  return qp.refining && qp.patience == Real(1) && qp.exchanges_left > Real(0);
}

/// Finds the row with the highest score.
template <class Real>
struct Candidate {
  Real score{0};
  Real row{-1};
  Real rivals{0};  ///< The rows with a positive score.

  PLIANT_INLINE void consider(int i, Real of_row) {
    rivals = rivals + where(of_row > Real(0), Real(1));
    update(row, of_row > score, Real(i));
    score = max(of_row, score);
  }

  /// Agrees on it with the team. True if there is one, and exchanges are left for all its rivals.
  template <class Qp>
  PLIANT_INLINE Mask<Real> agree(const Qp& qp) {
    const Real highest = qp.team.max(score);
    row = qp.team.max(select(score == highest, row, Real(-1)));
    score = highest;
    rivals = qp.team.sum(rivals);
    return rivals > Real(0) && rivals <= qp.exchanges_left;
  }
};

/// Gives one row the weight of its new stance(i), and starts the solves afresh. It leaves the
/// change for the Newton system's `update`.
template <class Qp, class Real, class Stance>
PLIANT_FN void exchange_row(Qp& qp, Mask<Real> mask, Real row, Stance stance) {
  const Newton<Real>& v = qp.newton;
  Real change(0);
  for (const int i : qp.each_row()) {
    const Mask<Real> changes = mask && row == Real(i);
    if (any(changes)) {
      update(qp.stance[i], changes, stance(i));
      update(qp.z[i], changes, allowed_multiplier(qp, i, qp.z[i]));
      const Real weight = holding_weight(qp, i, qp.delta / qp.stiffness);
      update(change, changes, weight - v.weight[i]);
      update(v.weight[i], changes, weight);
    }
    update(qp.previous[i], mask, qp.z[i]);
  }
  update(qp.reweighting, mask, qp.team.sum(change));
  update(qp.exchanged, mask, row);
  update(qp.record, mask, Real(kInfinity));
  update(qp.patience, mask, Real(0));
  qp.exchanges_left = qp.exchanges_left - where(mask, Real(1));
}

/// The multipliers go from the previous ones towards those just solved for, until the first reaches
/// zero or its cap. That row is released.
struct ReleaseFirstRow {
  template <class Qp>
  PLIANT_FN void operator()(Qp& qp) const {
    using Real = typename Qp::Real;
    qp.reweighting = Real(0);
    Mask<Real> mask = may_exchange(qp);
    if (!any(mask)) return;
    const Real tolerance = Real(kClearFault) * qp.force;
    Candidate<Real> first;
    for (const int i : qp.each_row()) {
      const Real past = qp.z[i] - allowed_multiplier(qp, i, qp.z[i]);
      const Mask<Real> faulty = mask && abs(past) * qp.unit[i] > tolerance;
      if (any(faulty)) first.consider(i, where(faulty, past / (qp.z[i] - qp.previous[i])));
    }
    mask = first.agree(qp);
    if (!any(mask)) return;

    // The score is the share of the way that lies past the first limit.
    const Real step = max(Real(1) - first.score, Real(0));
    Real stance(0);
    for (const int i : qp.each_row()) {
      if (qp.sizes.capped) {
        const Real allowed = allowed_multiplier(qp, i, qp.z[i]);
        update(stance, first.row == Real(i), Real(2) * sign(allowed));
      }
      update(qp.z[i], mask, fma(step, qp.z[i] - qp.previous[i], qp.previous[i]));
    }
    exchange_row(qp, mask, first.row, [&](int /*i*/) { return stance; });
  }
};

/// Holds the row that is violated most, from the iterate's products, unless one was just released.
/// True for the problems with an exchange of either kind.
struct HoldWorstRow {
  template <class Qp>
  PLIANT_FN typename Qp::Truth operator()(Qp& qp) const {
    using Real = typename Qp::Real;
    Mask<Real> mask = may_exchange(qp);
    if (!any(mask)) return qp.reweighting != Real(0);
    const Real tolerance = Real(kClearFault) * qp.length;
    Real unmet(0);
    Candidate<Real> worst;
    for (const int i : qp.each_row()) {
      const Real value = qp.elastic_value(i);
      const Real past = value - touched_limit(qp, i);
      Real miss = where(qp.stance[i] == Real(0), abs(excess(value, qp.low[i], qp.high[i])));
      if (qp.sizes.capped) update(miss, abs(qp.stance[i]) == Real(2), -sign(qp.stance[i]) * past);
      miss = miss * qp.per_unit[i];
      worst.consider(i, where(miss > tolerance && qp.grip[i] > Real(0), miss));
      grow(unmet, where(qp.newton.weight[i] > Real(0), past * qp.per_unit[i]));
    }
    mask = worst.agree(qp) && mask;
    mask = qp.team.max(unmet) < tolerance && mask;
    if (any(mask)) {
      exchange_row(qp, mask, worst.row, [&](int i) {
        const Real miss = excess(qp.elastic_value(i), qp.low[i], qp.high[i]);
        return sign(select(qp.stance[i] == Real(0), miss, qp.stance[i]));
      });
    }
    return qp.reweighting != Real(0);
  }
};

}  // namespace pliant::kernels::inline PLIANT_TARGET
