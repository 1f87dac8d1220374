// Held rows that are nearly dependent may press on each other with multipliers of size 1/ε: after
// the steps of smoothing, or where the solver has taken them for a corner of a conflict. To the
// derivatives they are dependent, so that pressure carries no load, and only swells the gradient in
// the matrices. The elastic level finds the least multipliers that carry the rest.
#pragma once

#include "kernels/derivatives/linearisation.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

inline constexpr double kSwollen = 100;  ///< Times the objective's force.

/// The multiplier that is taken as free of pressure: the exact one, unless that is swollen.
template <class Qp>
PLIANT_INLINE auto multiplier_at_rest(const Qp& qp, int i) {
  return where(qp.smoothed && !qp.swollen, qp.reached.z[i]);
}

/// True for the problems that may have pressure. It prepares the product Jᵀ of their multipliers.
struct SuspectPressure {
  template <class Qp>
  PLIANT_FN typename Qp::Truth operator()(Qp& qp) const {
    using Real = typename Qp::Real;
    qp.swollen = qp.relaxed && everywhere<Real>(qp.coarse());
    if (any(qp.swollen)) {
      Real force(0);
      for (const int j : qp.each_variable()) {
        grow(force, max(abs(qp.uphill[j]), abs(qp.stated.c[j])) * qp.variable_unit(j));
      }
      const Real ordinary = Real(kSwollen) * qp.team.max(force);
      const Real largest = largest_multiplier(qp, qp.z);
      qp.swollen = qp.swollen && largest > ordinary;
    }
    qp.pending = qp.chosen = qp.swollen || (qp.smoothed && qp.dependent);
    if (!any(qp.chosen)) return qp.chosen;
    for (const int i : qp.each_row()) {
      qp.newton.dz[i] = where(qp.held(i), qp.z[i] - multiplier_at_rest(qp, i));
    }
    return qp.chosen;
  }
};

struct PosePressure {
  template <class Qp>
  PLIANT_FN void operator()(Qp& qp) const {
    for (const int j : qp.each_variable()) qp.posed.x[j] = qp.right.x[j] = qp.step_reaction(j);
    for (const int i : qp.each_row()) qp.right.z[i] = typename Qp::Real(0);
  }
};

/// Large multipliers stay unless the solve has left some of their force out: chains need them.
struct RelievePressure {
  template <class Qp>
  PLIANT_FN void operator()(Qp& qp) const {
    using Real = typename Qp::Real;
    Real left_out(0);
    for (const int j : qp.each_variable()) {
      grow(left_out, (qp.posed.x[j] - qp.right.x[j]) * qp.variable_unit(j));
    }
    const Real of_rounding = Real(qp.rounding() / 4) * largest_multiplier(qp, qp.z);
    const Mask<Real> felt = qp.team.max(left_out) > of_rounding;
    for (const int i : qp.each_row()) {
      update(qp.z[i], qp.chosen && (felt || !qp.swollen) && qp.held(i),
             multiplier_at_rest(qp, i) + qp.kept.z[i]);
    }
  }
};

}  // namespace pliant::kernels::inline PLIANT_TARGET
