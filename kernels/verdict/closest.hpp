// The last part of the verdict: the paper's r_c, extended to hard rows and bounds.
#pragma once

#include "kernels/verdict/answer.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

/// RELAXED also promises that no point is closer. This leaves in dz the gradient of Σ v²/2κ in the
/// rows' values, with the hard rows' reaction. True for the problems that make the claim.
struct ProposeClosest {
  template <class Qp, class Real>
  PLIANT_FN Mask<Real> operator()(Qp& qp, const Conflict<Real>& conflict,
                                  const Answer<Real>& answer) const {
    qp.busy =
        qp.open && answer.score < Real(1) && answer.report.status == Real(code(Status::RELAXED));
    if (!any(qp.busy)) return qp.busy;
    const bool shifted = any(conflict.elastic);
    for (const int j : qp.each_variable()) qp.newton.dx[j] = answer.point.x[j];
    for (const int i : qp.each_row()) {
      const Real compliance = qp.stated.compliance[i];
      const Real reaction =
          shifted ? where(compliance == Real(0), conflict.elastic_drift[i]) : Real(0);
      qp.newton.dz[i] = where(!qp.is_constant(i),
                              select(qp.gives_way(i), answer.violation[i] / compliance, reaction));
    }
    return qp.busy;
  }
};

/// Finds what is left of that gradient once the touching bounds have pushed back, after a
/// `multiply` and a `measure`. Then it leaves in dz the size of the terms that each v comes from.
struct WeighClosest {
  template <class Qp, class Real>
  PLIANT_FN void operator()(Qp& qp, Answer<Real>& answer) const {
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
      cost = cost + where(qp.gives_way(i), pull * answer.violation[i]);
      idle = idle + where(!qp.gives_way(i) && room > zero && finite(room), abs(pull) * room);
      const Real inside = min(stated.upper[i] - v.value[i], v.value[i] - stated.lower[i]);
      const Mask<Real> may_pull = inside <= Real(rounding_allowance(qp)) * v.push[i];
      v.dz[i] = where(qp.gives_way(i) && may_pull, v.push[i] / stated.compliance[i]);
    }
    const Mask<Real> touching =
        qp.team.sum(idle) <= fma(Real(1e-6), qp.team.sum(cost), Real(qp.criteria.eps_abs));
    answer.gradient_left = select(touching, qp.team.max(left), Real(kInfinity));
    answer.gradient_term = qp.team.max(term);
    if (!kFloat64<Real>) {  // The violations were rounded.
      answer.gradient_left =
          fma(Real(2 * kEpsilon<Real>), answer.gradient_term, answer.gradient_left);
    }
  }
};

/// Withdraws the claim if too much is left, after another `measure`.
struct JudgeClosest {
  template <class Qp, class Real>
  PLIANT_FN void operator()(Qp& qp, Answer<Real>& answer) const {
    Real single_term(0);
    for (const int j : qp.each_variable()) grow(single_term, qp.newton.force[j]);
    single_term = qp.team.max(single_term);
    const Real relative = min(
        Real(qp.criteria.eps_rel) * max(answer.gradient_term, single_term),
        fma(Real(own_share(qp)), answer.gradient_term, Real(rounding_allowance(qp)) * single_term));
    update(answer.score, qp.busy && !(answer.gradient_left <= Real(qp.criteria.eps_abs) + relative),
           Real(1));
  }
};

struct Accept {
  bool only_if_settled;  ///< A feasible problem then waits for more digits, if it may go on.

  template <class Qp, class Real>
  PLIANT_FN void operator()(Qp& qp, const Answer<Real>& answer) const {
    const Mask<Real> waits = everywhere<Real>(only_if_settled) && !answer.settled() &&
                             qp.may_iterate() && answer.report.status == Real(code(Status::SOLVED));
    qp.close(answer.score < Real(1) && !waits, answer.report.status);
  }
};

/// Ends the problems whose answer keeps its promise.
template <class Run>
PLIANT_FN void accept_answers(Run& run, bool only_if_settled = false) {
  if (run.any(ProposeClosest{})) {
    run.multiply(Operand::step);
    run.measure();
    run(WeighClosest{});
    run.measure();
    run(JudgeClosest{});
  }
  run(Accept{only_if_settled});
}

}  // namespace pliant::kernels::inline PLIANT_TARGET
