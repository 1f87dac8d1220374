// The promises. A point is judged on the caller's data and in the caller's units, exactly as it
// will be returned; nothing here trusts the iteration that proposed it.
#pragma once

#include "kernels/finish.hpp"
#include "kernels/levels.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

/// No gap is believed if this share of its rounding error exceeds the tolerance.
inline constexpr double kLuck = 0.003;

/// The relative error below which a point may be the answer to a conflict.
inline constexpr double kConverged = 1e-4;

/// Where a proposal comes from.
enum class Origin : std::uint8_t { start, path, finish };

/// An answer of zeros, for a problem that gets no other.
struct ClearAnswer {
  template <class Qp>
  PLIANT_FN void operator()(Qp& qp) const {
    using Real = typename Qp::Real;
    for (const int j : qp.each_variable()) qp.answer.x[j] = Real(0);
    for (const int i : qp.each_row()) qp.answer.z[i] = qp.violation[i] = Real(0);
    const Real unknown = Real(kInfinity) * Real(0);
    qp.report = {Real(kUndecided), unknown, unknown, unknown, unknown};
  }
};

/// Leaves in (dx, dz) the iterate as it would be returned. True where that differs from (x, z).
struct Propose {
  Origin origin;
  bool careful;

  template <class Qp>
  PLIANT_FN typename Qp::Truth operator()(Qp& qp) const {
    using Real = typename Qp::Real;
    const Newton<Real>& v = qp.newton;
    const Real zero(0);
    if (origin == Origin::finish) qp.busy = careful ? qp.chosen : qp.chosen && qp.exact;
    if (origin != Origin::path) update(qp.error, qp.busy, where(!qp.exact, Real(1)));

    for (const int i : qp.each_row()) {
      v.dz[i] = origin == Origin::finish ? allowed_multiplier(qp, i, qp.z[i]) : qp.z[i];
    }
    mend_signs(qp);

    const auto returned = [&](Real a) { return qp.single_precision ? round_to_float(a) : a; };
    Mask<Real> differs = everywhere<Real>(false);
    for (const int j : qp.each_variable()) {
      v.dx[j] = returned(qp.within_bounds(j, qp.x[j]));
      differs = differs || v.dx[j] != qp.x[j];
    }
    for (const int i : qp.each_row()) {
      const Real least = where(finite(qp.stated.lower[i]) && qp.pin[i] <= zero, -qp.stated.cap[i]);
      const Real most = where(finite(qp.stated.upper[i]) && qp.pin[i] >= zero, qp.stated.cap[i]);
      v.dz[i] = returned(clip(v.dz[i], least, most));
      differs = differs || v.dz[i] != qp.z[i];
    }
    return qp.busy && anywhere<Real>(qp.team, differs);
  }
};

/// The share of a sum's largest term that may be put down to rounding, within eps_rel.
template <class Qp>
PLIANT_INLINE double rounding_allowance(const Qp& qp) {
  const double rounding = 64 * (qp.single_precision ? kEpsilon<float> : kEpsilon<double>);
  return qp.criteria.eps_rel < rounding ? qp.criteria.eps_rel : rounding;
}

/// Under a conflict, large terms that cancel must not buy tolerance: a residual is also at most
/// this share of the terms that the caller would compare it with.
template <class Qp>
PLIANT_INLINE double own_share(const Qp& qp) {
  return max(qp.single_precision ? 3e-2 : 1e-6, 1e2 * qp.criteria.eps_rel);
}

/// Judges the proposal by its products, and keeps it as the answer if it is the best so far.
struct Judge {
  bool measured;  ///< A `measure` has found the single terms of the products.

  template <class Qp>
  PLIANT_FN void operator()(Qp& qp) const {
    using Real = typename Qp::Real;
    const Stationarity<Real> stationarity = judge_stationarity(qp);
    Verdict<Real> verdict = judge_as(qp, stationarity, Status::SOLVED);
    Real score = verdict.ratio;
    const auto consider = [&](Status status, Mask<Real> proven) {
      if (!any(proven)) return;
      const Verdict<Real> other = judge_as(qp, stationarity, status);
      const Mask<Real> passes = proven && !(score <= Real(1)) && other.ratio <= Real(1);
      update(verdict.status, passes, other.status);
      update(verdict.primal, passes, other.primal);
      update(verdict.gap, passes, other.gap);
      update(score, proven, min(other.ratio, score));
    };
    // Any stationary point solves the problem that is shifted by its own violations.
    const Mask<Real> converged = qp.error < Real(kConverged);
    consider(Status::RELAXED, converged && qp.elastic_conflict);
    consider(Status::INFEASIBLE, converged && qp.hard_conflict);

    // Among points that keep their promise, the more accurate one wins.
    const Mask<Real> passes = score <= Real(1);
    score = select(passes, Real(0.5) * min(qp.error, Real(1)), score);
    const Mask<Real> better = qp.busy && score < qp.answer_score;
    if (!any(better)) return;
    update(qp.answer_score, better, score);
    update(qp.report.status, better, select(passes, verdict.status, Real(kUndecided)));
    update(qp.report.objective, better, fma(Real(0.5), stationarity.curved, stationarity.linear));
    update(qp.report.primal, better, verdict.primal);
    update(qp.report.dual, better, stationarity.residual);
    update(qp.report.gap, better, verdict.gap);
    copy_point(qp, better, Point<Real>{qp.newton.dx, qp.newton.dz}, qp.answer);
    for (const int i : qp.each_row()) {
      update(qp.violation[i], better,
             excess(qp.newton.value[i], qp.stated.lower[i], qp.stated.upper[i]));
    }
  }

 private:
  template <class Real>
  struct Stationarity {
    Real residual;
    Real ratio;      ///< Of the residual to its tolerance.
    Real own_term;   ///< The largest of the objective's gradient.
    Real own_work;   ///< The sum of the magnitudes of the objective's terms.
    Real work;       ///< xᵀ(Qx + c + Jᵀz)
    Real curved;     ///< xᵀQx
    Real linear;     ///< cᵀx
    Real gap_terms;  ///< The sum of the squares of their largest single terms.
  };

  template <class Real>
  struct Verdict {
    Real status;
    Real primal;
    Real gap;
    Real ratio;  ///< The worst of any residual to its tolerance; infinite if one is NaN.
  };

  template <class Qp, class Real>
  PLIANT_INLINE static Real tolerance(const Qp& qp, Real term, Real single_term) {
    const Real relative =
        max(Real(qp.criteria.eps_rel) * term, Real(rounding_allowance(qp)) * single_term);
    return max(Real(qp.criteria.eps_abs) + relative, Real(1e-300));
  }

  template <class Qp, class Real = typename Qp::Real>
  PLIANT_FN Stationarity<Real> judge_stationarity(const Qp& qp) const {
    const Newton<Real>& v = qp.newton;
    Stationarity<Real> sums{};
    Real term(0);
    Real single_term(0);
    for (const int j : qp.each_variable()) {
      const Real x = v.dx[j];
      const Real residual = qp.stationarity(j, v.dz);
      const Real largest = max(abs(v.q_diagonal[j] * x), measured ? v.force[j] : Real(0));
      grow(sums.residual, residual);
      grow(term, max(max(abs(v.qx[j]), abs(qp.stated.c[j])), abs(v.reaction[j])));
      grow(single_term, largest);
      const Real own = max(max(abs(v.q_diagonal[j] * x), abs(v.qx[j])), abs(qp.stated.c[j]));
      grow(sums.own_term, own);
      sums.own_work = fma(own, abs(x), sums.own_work);
      const Real gap_term = x * max(largest, abs(qp.stated.c[j]));
      sums.gap_terms = fma(gap_term, gap_term, sums.gap_terms);
      sums.work = fma(x, residual, sums.work);
      sums.curved = fma(x, v.qx[j], sums.curved);
      sums.linear = fma(x, qp.stated.c[j], sums.linear);
    }
    const auto& team = qp.team;
    const Real residual = team.max(sums.residual);
    return {residual,
            residual / tolerance(qp, team.max(term), team.max(single_term)),
            team.max(sums.own_term),
            team.sum(sums.own_work),
            team.sum(sums.work),
            team.sum(sums.curved),
            team.sum(sums.linear),
            team.sum(sums.gap_terms)};
  }

  /// RELAXED shifts the rows that give way by their own violation; INFEASIBLE, the hard ones too.
  template <class Qp, class Real>
  PLIANT_FN Verdict<Real> judge_as(const Qp& qp, const Stationarity<Real>& stationarity,
                                   Status status) const {
    const Newton<Real>& v = qp.newton;
    const Stated<Real>& stated = qp.stated;
    const Real zero(0);
    Real primal(0);
    Real ratio(0);
    Real slackness(0);
    Real support(0);
    Real squares(0);
    for (const int i : qp.each_row()) {
      const Real z = v.dz[i];
      const Real value = fma(-qp.gamma * stated.compliance[i], z, v.value[i]);
      const Real miss = excess(value, stated.lower[i], stated.upper[i]);
      const Mask<Real> at_cap =
          qp.sizes.capped ? z * sign(miss) >= stated.cap[i] : everywhere<Real>(false);
      Mask<Real> forgiven = at_cap;
      if (status != Status::SOLVED) forgiven = forgiven || qp.gives_way(i);
      if (status == Status::INFEASIBLE) forgiven = forgiven || stated.compliance[i] == zero;

      const Real unshifted = select(z > zero, stated.upper[i], stated.lower[i]);
      const Real limit =
          select(forgiven && value - unshifted == miss, value, unshifted + where(forgiven, miss));
      slackness = fma(z, where(z != zero, limit - value), slackness);
      support = fma(z, where(z != zero, select(at_cap, unshifted, limit)), support);
      const Real terms = measured && !qp.is_bound(i) ? v.push[i] : zero;
      const Real gap_term = z * max(terms, abs(v.value[i]));
      squares = fma(gap_term, gap_term, squares);

      const Real counted = where(!forgiven, abs(miss));
      primal = max(counted, primal);
      if (!any(counted > Real(qp.criteria.eps_abs))) continue;
      const Real of_row = counted / tolerance(qp, abs(v.value[i]), terms);
      ratio = max(where(counted > Real(qp.criteria.eps_abs), of_row), ratio);
    }
    const auto& team = qp.team;
    const Real gap = abs(stationarity.work + team.sum(slackness));
    const Real term =
        max(max(abs(stationarity.curved), abs(stationarity.linear)), abs(team.sum(support)));
    // A gap far below its own rounding error is luck, and whoever checks it would find another.
    const Real terms = sqrt(stationarity.gap_terms + team.sum(squares));
    // Far out on a ray the single terms are huge, and must not excuse a gap as large as the cost.
    const Real credited = min(terms, Real(qp.single_precision ? 1e4 : 1e10) * term);
    const Real of_gap = max(Real((measured ? kLuck : 1) * kEpsilon<double>) * terms, gap) /
                        tolerance(qp, term, credited);
    ratio = max(max(team.max(ratio), stationarity.ratio), min(of_gap, Real(kInfinity)));
    if (status != Status::SOLVED) {
      const auto beside = [&](Real own) {
        return max(fma(Real(own_share(qp)), own, Real(qp.criteria.eps_abs)), Real(1e-300));
      };
      ratio = max(max(stationarity.residual / beside(stationarity.own_term),
                      gap / beside(stationarity.own_work)),
                  ratio);
    }
    return {Real(code(status)), team.max(primal), gap,
            select(finite(term), ratio, Real(kInfinity))};
  }
};

/// RELAXED also promises that no point is closer. This leaves in dz the gradient of Σ v²/2κ in the
/// rows' values, with the hard rows' reaction. True for the problems that make the claim.
struct ProposeClosest {
  bool softened;

  template <class Qp>
  PLIANT_FN typename Qp::Truth operator()(Qp& qp) const {
    using Real = typename Qp::Real;
    qp.busy =
        qp.open && qp.answer_score < Real(1) && qp.report.status == Real(code(Status::RELAXED));
    if (!any(qp.busy)) return qp.busy;
    for (const int j : qp.each_variable()) qp.newton.dx[j] = qp.answer.x[j];
    for (const int i : qp.each_row()) {
      const Real compliance = qp.stated.compliance[i];
      const Real reaction = softened ? qp.softening * qp.answer.z[i] : qp.elastic_drift[i];
      qp.newton.dz[i] = select(qp.gives_way(i), qp.violation[i] / compliance,
                               where(compliance == Real(0), reaction));
    }
    return qp.busy;
  }
};

/// Finds what is left of that gradient once the touching bounds have pushed back, after a
/// `multiply` and a `measure`. Then it leaves in dz the size of the terms that each v comes from.
struct WeighClosest {
  template <class Qp>
  PLIANT_FN void operator()(Qp& qp) const {
    using Real = typename Qp::Real;
    const Newton<Real>& v = qp.newton;
    const Stated<Real>& stated = qp.stated;
    const Real zero(0);
    Real left(0);
    Real term(0);
    for (const int j : qp.each_variable()) {
      Real gradient = v.reaction[j];
      if (qp.sizes.bounded) {
        const int i = qp.bound_row(j);
        const Real near = Real(1e-9) * qp.length * qp.unit[i];
        update(gradient, v.dx[j] >= stated.upper[i] - near, max(gradient, zero));
        update(gradient, v.dx[j] <= stated.lower[i] + near, min(gradient, zero));
      }
      grow(left, gradient);
      grow(term, v.force[j]);
    }

    // A hard row may push only where it touches.
    Real cost(0);
    Real idle(0);
    for (const int i : share(qp.team, qp.sizes.rows)) {
      const Real pull = v.dz[i];
      const Real limit = select(pull > zero, stated.upper[i], stated.lower[i]);
      const Real room = abs(limit - v.value[i]) - Real(rounding_allowance(qp)) * v.push[i];
      cost = cost + where(qp.gives_way(i), pull * qp.violation[i]);
      idle = idle + where(!qp.gives_way(i) && room > zero && finite(room), abs(pull) * room);
      v.dz[i] = where(qp.gives_way(i) && pull != zero, v.push[i] / stated.compliance[i]);
    }
    const Mask<Real> touching =
        qp.team.sum(idle) <= fma(Real(1e-6), qp.team.sum(cost), Real(qp.criteria.eps_abs));
    qp.dual = select(touching, qp.team.max(left), Real(kInfinity));
    qp.force = qp.team.max(term);
  }
};

/// Withdraws the claim if too much is left, after another `measure`.
struct JudgeClosest {
  template <class Qp>
  PLIANT_FN void operator()(Qp& qp) const {
    using Real = typename Qp::Real;
    Real single_term(0);
    for (const int j : qp.each_variable()) grow(single_term, qp.newton.force[j]);
    single_term = qp.team.max(single_term);
    const Real relative =
        min(Real(qp.criteria.eps_rel) * max(qp.force, single_term),
            fma(Real(own_share(qp)), qp.force, Real(rounding_allowance(qp)) * single_term));
    update(qp.answer_score, qp.busy && !(qp.dual <= Real(qp.criteria.eps_abs) + relative), Real(1));
  }
};

struct Accept {
  template <class Qp>
  PLIANT_FN void operator()(Qp& qp) const {
    qp.close(qp.answer_score < typename Qp::Real(1), qp.report.status);
  }
};

struct GiveUp {
  template <class Qp>
  PLIANT_FN void operator()(Qp& qp) const {
    using Real = typename Qp::Real;
    qp.close(qp.may_iterate(), Real(code(Status::NUMERICAL_ERROR)));
    qp.close(qp.open, Real(code(Status::MAX_ITERATIONS)));
  }
};

}  // namespace pliant::kernels::inline PLIANT_TARGET
