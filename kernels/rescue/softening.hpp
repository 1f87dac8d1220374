// The last resort under a conflict. Along a chain, a level's multipliers fall geometrically, and
// those of the shifted problem grow past what float64 can balance. If the level's rows are made
// soft instead of shifted, they need at most v/gamma, and leave gamma·∇f of the violation's
// gradient. So a small enough gamma keeps the same promise.
#pragma once

#include "kernels/rescue/interior.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

inline constexpr double kSofteningShare = 0.5;  ///< Of the tolerance.
inline constexpr double kSoftenedSlope = 1e-2;  ///< Of the forces of the conflict.

/// Chooses that gamma for the highest level with a conflict, from the products of its solution.
struct ChooseSoftening {
  template <class Qp, class Real>
  PLIANT_FN void operator()(Qp& qp, Interior<Real>& interior,
                            const Conflict<Real>& conflict) const {
    Real gradient(0);
    Real in_units(0);
    for (const int j : qp.each_variable()) {
      const Real entry = max(abs(qp.newton.qx[j] + qp.stated.c[j]), abs(qp.stated.c[j]));
      grow(gradient, entry);
      grow(in_units, entry * qp.variable_unit(j));
    }
    const Real pull = largest_multiplier(qp, qp.z);
    const Real tolerable = Real(qp.criteria.eps_abs) / qp.team.max(gradient) +
                           Real(qp.criteria.eps_rel) * pull / qp.team.max(in_units);
    const Mask<Real> first = qp.chosen && interior.softening == Real(0) && conflict.proven();
    update(interior.softening, first && finite(tolerable), Real(kSofteningShare) * tolerable);
  }
};

/// Poses the softened problem. Below a hard conflict, the elastic rows keep their shifts.
struct Soften {
  template <class Qp, class Real>
  PLIANT_FN void operator()(Qp& qp, const Interior<Real>& interior,
                            Conflict<Real>& conflict) const {
    const Stated<Real>& stated = qp.stated;
    for (const int i : qp.each_row()) {
      const Mask<Real> shifted = conflict.hard && qp.gives_way(i);
      qp.low[i] = select(shifted, min(stated.lower[i], qp.low[i]), stated.lower[i]);
      qp.high[i] = select(shifted, max(stated.upper[i], qp.high[i]), stated.upper[i]);
      conflict.pin[i] = Real(0);
      const Real of_hard = where(stated.compliance[i] == Real(0), Real(qp.is_bound(i) ? 0 : 1));
      const Real of_elastic = where(qp.gives_way(i), stated.compliance[i]);
      qp.softness[i] =
          fma(interior.softening, select(conflict.hard, of_hard, of_elastic), qp.softness[i]);
    }
    const Real pull = select(conflict.hard, largest_multiplier(qp, conflict.hard_drift),
                             largest_multiplier(qp, conflict.elastic_drift));
    // The start and the regularisation follow the slope, and have to suit those forces.
    qp.slope = max(Real(kSoftenedSlope) * pull / interior.softening, qp.slope);
  }
};

/// The softened answer's multipliers, times gamma, hold the hard rows' reaction to the violations.
struct ReadReaction {
  template <class Qp, class Real>
  PLIANT_FN void operator()(Qp& qp, const Interior<Real>& interior, Conflict<Real>& conflict,
                            const Answer<Real>& answer) const {
    for (const int i : qp.each_row()) {
      conflict.elastic_drift[i] = interior.softening * answer.point.z[i];
    }
  }
};

}  // namespace pliant::kernels::inline PLIANT_TARGET
