// Along directions that nothing determines, the path drifts to the middle of the room that the rows
// leave, or with the rounding of Q. Such an answer is found again from zero, by steps that are
// damped enough to stay there. That gives nearly the least x, in units.
#pragma once

#include "kernels/finish/active_set.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

/// Sets up a solve that pushes along x. True for the problems whose Q may have let x drift.
struct ProbeFlatness {
  template <class Qp, class Real = typename Qp::Real>
  PLIANT_FN Mask<Real> operator()(Qp& qp) const {
    const Mask<Real> doubtful = qp.busy && !qp.curved;
    if (!any(doubtful)) return doubtful;
    const Real noise = least_weight(qp);
    for (const int j : qp.each_variable()) {
      qp.newton.force[j] = qp.x[j] * max(qp.per_variable_unit(j) * qp.per_variable_unit(j), noise);
    }
    for (const int i : qp.each_row()) qp.newton.push[i] = Real(0);
    return doubtful;
  }
};

/// Only the damping resists a flat direction, so a fiftieth of x along one shows in the response.
struct ReadFlatness {
  template <class Qp, class Real>
  PLIANT_FN void operator()(Qp& qp, Finish<Real>& finish) const {
    const Real damping = Real(max(kBlur<Real>, 2 * qp.rounding())) * qp.stiffness;
    const Mask<Real> gives =
        damping * largest_variable(qp, qp.newton.dx) > Real(0.02) * largest_variable(qp, qp.x);
    finish.flat = (finish.flat && !qp.busy) || (gives && qp.busy && !qp.curved);
  }
};

/// Multipliers drift likewise, along rows that are dependent but for rounding. True where they have
/// far outgrown the objective's forces. Float32 cannot see that dependence, so it asks for more.
template <class Qp, class Real>
PLIANT_FN Mask<Real> has_swollen(const Qp& qp, const Finish<Real>& finish, Mask<Real> mask) {
  const Mask<Real> dependent =
      mask && (finish.primal > Real(kConsistent<Real>) || everywhere<Real>(!kFloat64<Real>));
  if (!any(dependent)) return dependent;
  const Real own = max(qp.slope, qp.curvature * qp.length);
  return largest_multiplier(qp, qp.z) > Real(kFloat64<Real> ? 30 : 300) * own && dependent;
}

/// Chooses the problems that have drifted, and true for them. They go back to zero, and keep only
/// the rows that push: those touch at every solution. Float32 gives them up instead.
struct ReturnToZero {
  template <class Qp, class Real>
  PLIANT_FN Mask<Real> operator()(Qp& qp, Finish<Real>& finish) const {
    const Mask<Real> swollen = has_swollen(qp, finish, qp.chosen && finish.exact);
    qp.chosen = (qp.chosen && finish.exact && finish.flat) || swollen;
    if (!kFloat64<Real>) {
      qp.close(qp.chosen, Real(kUndecided));
      return everywhere<Real>(false);
    }
    if (!any(qp.chosen)) return qp.chosen;
    const Real force = select(swollen, qp.slope, finish.dual.force);
    read_active_set(qp, finish, qp.chosen, Real(max(1e-11, 10 * qp.rounding())) * force);
    for (const int i : qp.each_row()) {
      update(qp.z[i], swollen || (qp.chosen && qp.low[i] == qp.high[i]), Real(0));
    }
    for (const int j : qp.each_variable()) update(qp.x[j], qp.chosen, qp.within_bounds(j, Real(0)));
    return qp.chosen;
  }
};

}  // namespace pliant::kernels::inline PLIANT_TARGET
