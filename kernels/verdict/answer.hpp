// The promises. A point is judged on the caller's data and in the caller's units, exactly as it
// will be returned; nothing here trusts the iteration that proposed it.
#pragma once

#include "kernels/finish/active_set.hpp"
#include "kernels/finish/conflict.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

/// How a point does on the rows.
template <class Real>
struct Verdict {
  Real status;  ///< What the residuals allow; kUndecided if nothing.
  Real primal;
  Real gap;
};

/// The residuals that a result reports.
template <class Real>
struct Report : Verdict<Real> {
  Real objective;
  Real dual;
};

/// How a point does on the variables.
template <class Real>
struct Stationarity {
  Real residual;
  Real objective;
  Real ratio;      ///< Of the residual to its tolerance,
  Real own_ratio;  ///< and to what the objective's own terms allow.
  Real haze;       ///< Of the gap: what the rounding of a flat Q may account for.
  Real own_work;   ///< The sum of the magnitudes of the objective's terms.
  Real work;       ///< xᵀ(Qx + c + Jᵀz)
  Real term;       ///< The larger of xᵀQx and cᵀx,
  Real gap_terms;  ///< and the sum of the squares of their largest single terms.
};

/// The best point of the stated problem so far.
template <class Real>
struct Answer {
  Point<Real> point;
  Real* violation;  ///< Of the stated rows, there.
  Report<Real> report;
  Real score;  ///< Below one, it keeps a promise.

  // The last proposal.
  Real proposal_error;  ///< Relative, as the stage that made it sees it.
  Stationarity<Real> stationarity;
  Verdict<Real> verdict;
  Mask<Real> improved;

  Real gradient_left;  ///< Of the violation, while a RELAXED answer is checked,
  Real gradient_term;  ///< and its largest term.

  PLIANT_FN constexpr void carve(const Carver<Real>& take) {
    point = take.point();
    violation = take.rows();
  }

  /// Whether it keeps a promise, and not just because the tolerance is large beside the problem.
  [[nodiscard]] PLIANT_INLINE Mask<Real> settled() const { return score < Real(1e-10); }
};

/// An answer of zeros, for a problem that gets no other, and no conflict so far.
struct ClearAnswer {
  template <class Qp, class Real>
  PLIANT_FN void operator()(Qp& qp, Answer<Real>& answer, Conflict<Real>& conflict) const {
    conflict.hard = conflict.elastic = everywhere<Real>(false);
    for (const int j : qp.each_variable()) answer.point.x[j] = Real(0);
    for (const int i : qp.each_row()) answer.point.z[i] = answer.violation[i] = Real(0);
    const Real unknown = Real(kInfinity) * Real(0);
    answer.report = {{Real(kUndecided), unknown, unknown}, unknown, unknown};
    answer.score = Real(kInfinity);
  }
};

/// Leaves in (dx, dz) the point (x, dz) as it would be returned. True where that differs from (x,
/// z).
template <class Qp, class Real>
PLIANT_FN Mask<Real> propose(Qp& qp, const Conflict<Real>& conflict) {
  const Newton<Real>& v = qp.newton;
  const Stated<Real>& stated = qp.stated;
  const Real zero(0);
  mend_signs(qp, conflict, v.dz);

  const auto returned = [&](Real a) { return qp.single_precision ? round_to_float(a) : a; };
  Mask<Real> differs = everywhere<Real>(false);
  for (const int j : qp.each_variable()) {
    v.dx[j] = returned(qp.within_bounds(j, qp.x[j]));
    differs = differs || v.dx[j] != qp.x[j];
  }
  const bool pinned = any(conflict.proven());
  for (const int i : qp.each_row()) {
    const Real pin = pinned ? conflict.pin[i] : zero;
    const Real least = where(finite(stated.lower[i]) && pin <= zero, -stated.cap[i]);
    const Real most = where(finite(stated.upper[i]) && pin >= zero, stated.cap[i]);
    v.dz[i] = returned(clip(v.dz[i], least, most));
    differs = differs || v.dz[i] != qp.z[i];
  }
  return qp.busy && qp.team.any(differs);
}

/// Proposes where the finish has ended, for the chosen problems.
struct ProposeFinished {
  bool only_if_exact;

  template <class Qp, class Real>
  PLIANT_FN Mask<Real> operator()(Qp& qp, const Finish<Real>& finish,
                                  const Conflict<Real>& conflict, Answer<Real>& answer) const {
    qp.busy = only_if_exact ? qp.chosen && finish.exact : qp.chosen;
    answer.proposal_error = where(!finish.exact, Real(1));
    for (const int i : qp.each_row()) qp.newton.dz[i] = finish.allowed(qp, i, qp.z[i]);
    return propose(qp, conflict);
  }
};

/// The share of a sum's largest term that may be put down to rounding, within eps_rel.
template <class Qp>
PLIANT_INLINE double rounding_allowance(const Qp& qp) {
  const double rounding = 64 * max(qp.single_precision ? kEpsilon<float> : 0, qp.criteria.data_eps);
  return qp.criteria.eps_rel < rounding ? qp.criteria.eps_rel : rounding;
}

/// Under a conflict, large terms that cancel must not buy tolerance: a residual is also at most
/// this share of the terms that the caller would compare it with.
template <class Qp>
PLIANT_INLINE double own_share(const Qp& qp) {
  return max(qp.coarse() || qp.single_precision ? 3e-2 : 1e-6, 1e2 * qp.criteria.eps_rel);
}

}  // namespace pliant::kernels::inline PLIANT_TARGET
