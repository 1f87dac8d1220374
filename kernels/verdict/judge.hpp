// The KKT conditions of a proposal, against the caller's tolerances.
#pragma once

#include "kernels/finish/finish.hpp"
#include "kernels/verdict/answer.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

/// No gap is believed if this share of its rounding error exceeds the tolerance.
inline constexpr double kLuck = 0.003;

/// A precise gap shows none of that error, but a caller who checks it would.
inline constexpr double kPreciseLuck = 0.25;

/// The relative error below which a point may be the answer to a conflict.
inline constexpr double kConverged = 1e-4;

template <class Qp, class Real>
PLIANT_INLINE Real tolerance(const Qp& qp, Real term, Real single_term) {
  const Real relative =
      max(Real(qp.criteria.eps_rel) * term, Real(rounding_allowance(qp)) * single_term);
  return max(Real(qp.criteria.eps_abs) + relative, Real(kTiniest<Real>));
}

/// An exact point is not refused for what returning its multipliers in float32 does to their
/// `terms`: any point with smaller ones is further from the answer.
template <class Qp, class Real>
PLIANT_INLINE Real own_tolerance(const Qp& qp, const Answer<Real>& answer, Real own_term,
                                 Real terms) {
  const Real rounded = min(Real(qp.single_precision ? kEpsilon<float> : 0) * terms, own_term);
  const Real allowed =
      max(Real(own_share(qp)) * own_term, where(answer.proposal_error == Real(0), rounded));
  return max(allowed + Real(qp.criteria.eps_abs), Real(kTiniest<Real>));
}

/// From the proposal's products.
struct JudgeVariables {
  bool measured;  ///< A `measure` has found the single terms of the products.

  template <class Qp, class Real>
  PLIANT_FN void operator()(Qp& qp, Answer<Real>& answer) const {
    const Newton<Real>& v = qp.newton;
    Stationarity<Real> sums{};
    Real term(0);
    Real single_term(0);
    Real own_term(0);
    Real curved(0);
    Real linear(0);
    Real slope(0);
    const bool may_be_flat = any(!qp.curved);
    for (const int j : qp.each_variable()) {
      const Real x = v.dx[j];
      const Real residual = qp.stationarity(j, v.dz);
      const Real largest = max(abs(v.q_diagonal[j] * x), measured ? v.force[j] : Real(0));
      grow(sums.residual, residual);
      grow(term, max(max(abs(v.qx[j]), abs(qp.stated.c[j])), abs(v.reaction[j])));
      grow(single_term, largest);
      const Real own = max(max(abs(v.q_diagonal[j] * x), abs(v.qx[j])), abs(qp.stated.c[j]));
      grow(own_term, own);
      sums.own_work = fma(own, abs(x), sums.own_work);
      const Real gap_term = x * max(largest, abs(qp.stated.c[j]));
      sums.gap_terms = fma(gap_term, gap_term, sums.gap_terms);
      sums.work = fma(x, residual, sums.work);
      curved = fma(x, v.qx[j], curved);
      linear = fma(x, qp.stated.c[j], linear);
      if (!may_be_flat) continue;
      sums.haze = fma(qp.haze(j) * x, x, sums.haze);
      grow(slope, qp.stated.c[j]);
    }
    const auto& team = qp.team;
    const Real residual = team.max(sums.residual);
    curved = team.sum(curved);
    linear = team.sum(linear);
    single_term = team.max(single_term);
    answer.stationarity = {
        .residual = residual,
        .objective = fma(Real(0.5), curved, linear),
        .ratio = residual / tolerance(qp, team.max(term), single_term),
        .own_ratio = residual / own_tolerance(qp, answer, team.max(own_term), single_term),
        .haze = where(residual <= hidden_slope(qp, team.max(slope)),
                      Real(min(2.0, qp.criteria.eps_rel / qp.rounding())) * team.sum(sums.haze)),
        .own_work = team.sum(sums.own_work),
        .work = team.sum(sums.work),
        .term = max(abs(curved), abs(linear)),
        .gap_terms = team.sum(sums.gap_terms)};
  }
};

/// Finds the first status whose promise the proposal keeps, and whether it is the best so far.
struct JudgeRows {
  bool measured;

  template <class Qp, class Real>
  PLIANT_FN void operator()(Qp& qp, const Conflict<Real>& conflict, Answer<Real>& answer) const {
    Verdict<Real> verdict;
    Real score = judge_as(qp, answer, Status::SOLVED, verdict);
    const auto consider = [&](Status status, Mask<Real> proven) {
      if (!any(proven)) return;
      Verdict<Real> other;
      const Real ratio = judge_as(qp, answer, status, other);
      const Mask<Real> passes = proven && !(score <= Real(1)) && ratio <= Real(1);
      update(verdict.status, passes, other.status);
      update(verdict.primal, passes, other.primal);
      update(verdict.gap, passes, other.gap);
      update(score, proven, min(ratio, score));
    };
    // Any stationary point solves the problem that is shifted by its own violations.
    const Mask<Real> converged = answer.proposal_error < Real(kConverged);
    consider(Status::RELAXED, converged && (conflict.elastic || qp.constant_elastic));
    consider(Status::INFEASIBLE, converged && (conflict.hard || qp.constant_hard));

    // Among points that keep their promise, the more accurate one wins.
    const Mask<Real> passes = score <= Real(1);
    score = select(passes, Real(0.5) * min(answer.proposal_error, Real(1)), score);
    answer.verdict = {select(passes, verdict.status, Real(kUndecided)), verdict.primal,
                      verdict.gap};
    answer.improved = qp.busy && (score < answer.score || score == Real(0));
    update(answer.score, answer.improved, score);
  }

 private:
  /// Returns the worst ratio of a residual to its tolerance, which is infinite if one is NaN.
  /// RELAXED shifts the rows that give way by their own violation; INFEASIBLE, the hard ones too.
  template <class Qp, class Real>
  PLIANT_FN Real judge_as(const Qp& qp, const Answer<Real>& answer, Status status,
                          Verdict<Real>& verdict) const {
    using Fine = decltype(qp.fine_value(0));
    const Stationarity<Real>& stationarity = answer.stationarity;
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
      const Fine value =
          fma(Fine(-qp.gamma) * Fine(stated.compliance[i]), Fine(z), qp.fine_value(i));
      const Real above = Real(value - Fine(stated.upper[i]));
      const Real below = Real(value - Fine(stated.lower[i]));
      const Real miss = max(above, zero) + min(below, zero);
      const Mask<Real> at_cap =
          qp.sizes.capped ? z * sign(miss) >= stated.cap[i] : everywhere<Real>(false);
      Mask<Real> forgiven = at_cap;
      if (status != Status::SOLVED) forgiven = forgiven || qp.gives_way(i);
      if (status == Status::INFEASIBLE) forgiven = forgiven || stated.compliance[i] == zero;

      const Real unshifted = select(z > zero, stated.upper[i], stated.lower[i]);
      const Real limit = unshifted + where(forgiven, miss);
      const Real room = where(forgiven, miss) - select(z > zero, above, below);
      slackness = fma(z, where(z != zero, room), slackness);
      support = fma(z, where(z != zero, select(at_cap, unshifted, limit)), support);
      const Real terms = measured && !qp.is_bound(i) ? v.push[i] : zero;
      const Real gap_term = z * max(terms, abs(v.value[i]));
      squares = fma(gap_term, gap_term, squares);

      const Real counted = where(!forgiven, abs(miss));
      primal = max(counted, primal);
      if (!any(counted > Real(qp.criteria.eps_abs))) continue;
      const Real of_row =
          counted / tolerance(qp, max(abs(v.value[i]), abs(v.value[i] - Real(value))), terms);
      ratio = max(where(counted > Real(qp.criteria.eps_abs), of_row), ratio);
    }
    const auto& team = qp.team;
    const Real gap = abs(stationarity.work + team.sum(slackness));
    const Real term = max(stationarity.term, abs(team.sum(support)));
    // A gap far below its own rounding error is luck, and whoever checks it would find another.
    const Real terms = sqrt(stationarity.gap_terms + team.sum(squares));
    // Far out on a ray the single terms are huge, and must not excuse a gap as large as the cost.
    const Real credited = min(terms, Real(qp.coarse() || qp.single_precision ? 1e4 : 1e10) * term);
    const double luck = !measured ? 1 : qp.precise ? kPreciseLuck : kLuck;
    const Real doubted = max(Real(luck * kEpsilon<double>) * terms, gap);
    const Real of_gap = doubted / (tolerance(qp, term, credited) + stationarity.haze);
    ratio = max(max(team.max(ratio), stationarity.ratio), min(of_gap, Real(kInfinity)));
    if (status != Status::SOLVED) {
      const Real own_gap = gap / own_tolerance(qp, answer, stationarity.own_work, terms);
      ratio = max(max(stationarity.own_ratio, own_gap), ratio);
    }
    verdict = {Real(code(status)), team.max(primal), gap};
    return select(finite(term), ratio, Real(kInfinity));
  }
};

struct KeepImproved {
  template <class Qp, class Real>
  PLIANT_FN void operator()(Qp& qp, Answer<Real>& answer) const {
    const Mask<Real> improved = answer.improved;
    if (!any(improved)) return;
    update(answer.report.status, improved, answer.verdict.status);
    update(answer.report.primal, improved, answer.verdict.primal);
    update(answer.report.gap, improved, answer.verdict.gap);
    update(answer.report.objective, improved, answer.stationarity.objective);
    update(answer.report.dual, improved, answer.stationarity.residual);
    copy_point(qp, improved, Point<Real>{qp.newton.dx, qp.newton.dz}, answer.point);
    for (const int i : qp.each_row()) {
      using Fine = decltype(qp.fine_value(i));
      update(answer.violation[i], improved,
             Real(excess(qp.fine_value(i), Fine(qp.stated.lower[i]), Fine(qp.stated.upper[i]))));
    }
  }
};

/// Judges a proposal. If it is not `changed`, the products at hand are its own. The single terms
/// that a `measure` finds only ever add to the tolerance, so it may be skipped.
template <class Run>
PLIANT_FN void judge(Run& run, bool changed, bool measured) {
  if (changed) run.multiply(Operand::step);
  if (measured) run.measure();
  run(JudgeVariables{measured});
  run(JudgeRows{measured});
  run(KeepImproved{});
}

/// Judges where a finish of the objective has ended. True if that may not be the only solution, and
/// a finish with the `least` effort is to find the one nearest to zero.
template <class Run>
PLIANT_FN bool conclude(Run& run, Effort effort, bool measured) {
  judge(run, run.any(ProposeFinished{effort != Effort::thorough}), measured);
  return effort != Effort::least && run.any(ReturnToZero{});
}

/// Both, for the chosen problems. It is a loop so that a GPU's kernel holds each step once.
template <class Run>
PLIANT_FN void finish_and_judge(Run& run, Effort effort, bool resumes, bool measured) {
  PLIANT_ROLLED_ON_GPU
  for (bool again = true; again; effort = Effort::least, resumes = false) {
    finish(run, Level::objective, effort, resumes);
    again = conclude(run, effort, measured);
  }
}

}  // namespace pliant::kernels::inline PLIANT_TARGET
