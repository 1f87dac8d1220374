// The last resort under a conflict. Along a chain, a level's multipliers fall geometrically, and
// those of the shifted problem grow past what float64 can balance. If the level's rows are made
// soft instead of shifted, they need at most v/gamma, and leave gamma·∇f of the violation's
// gradient. So a small enough gamma keeps the same promise.
#pragma once

#include "kernels/scaling.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

inline constexpr double kSofteningShare = 0.5;  ///< Of the tolerance.
inline constexpr double kSoftenedSlope = 1e-2;  ///< Of the forces of the conflict.

/// Chooses that gamma for the highest level with a conflict, from the products of its solution.
struct ChooseSoftening {
  template <class Qp>
  PLIANT_FN void operator()(Qp& qp) const {
    using Real = typename Qp::Real;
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
    const Mask<Real> first =
        qp.chosen && qp.softening == Real(0) && (qp.hard_conflict || qp.elastic_conflict);
    update(qp.softening, first && finite(tolerable), Real(kSofteningShare) * tolerable);
  }
};

/// Poses the softened problem. Below a hard conflict, the elastic rows keep their shifts.
struct Soften {
  template <class Qp>
  PLIANT_FN void operator()(Qp& qp) const {
    using Real = typename Qp::Real;
    const Stated<Real>& stated = qp.stated;
    for (const int i : qp.each_row()) {
      const Mask<Real> shifted = qp.hard_conflict && qp.gives_way(i);
      qp.low[i] = select(shifted, min(stated.lower[i], qp.low[i]), stated.lower[i]);
      qp.high[i] = select(shifted, max(stated.upper[i], qp.high[i]), stated.upper[i]);
      qp.pin[i] = Real(0);
      const Real of_hard = where(stated.compliance[i] == Real(0), Real(qp.is_bound(i) ? 0 : 1));
      const Real of_elastic = where(qp.gives_way(i), stated.compliance[i]);
      qp.softness[i] =
          fma(qp.softening, select(qp.hard_conflict, of_hard, of_elastic), qp.softness[i]);
    }
    const Real pull = select(qp.hard_conflict, largest_multiplier(qp, qp.hard_drift),
                             largest_multiplier(qp, qp.elastic_drift));
    // The start and the regularisation follow the slope, and have to suit those forces.
    qp.slope = max(Real(kSoftenedSlope) * pull / qp.softening, qp.slope);
    update(qp.answer_score, qp.chosen, Real(kInfinity));
  }
};

}  // namespace pliant::kernels::inline PLIANT_TARGET
