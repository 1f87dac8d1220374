// UNBOUNDED is claimed on a ray, found among the careful path's steps and then checked.
#pragma once

#include "kernels/scaling.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

/// A step that dwarfs the problem may be a ray. This leaves it in dx, with length one.
struct ProposeRay {
  template <class Qp>
  PLIANT_FN typename Qp::Truth operator()(Qp& qp) const {
    using Real = typename Qp::Real;
    const Real size = largest_variable(qp, qp.kept.x);
    qp.refining = qp.busy && size > Real(1e3) * qp.reach;
    if (!any(qp.refining)) return qp.refining;
    for (const int j : qp.each_variable()) qp.newton.dx[j] = qp.kept.x[j] / size;
    return qp.refining;
  }
};

/// How fast the ray takes a row towards a limit that it has, from the ray's products.
template <class Qp, class Real = typename Qp::Real>
PLIANT_INLINE Real outward_part(const Qp& qp, int i) {
  const auto cone = [](Real limit) { return select(finite(limit), Real(0), limit); };
  return excess(qp.newton.value[i], cone(qp.low[i]), cone(qp.high[i]));
}

/// From the ray's products, sets up the solve that removes whatever Q and the stiff rows resist.
struct ResistRay {
  template <class Qp>
  PLIANT_FN void operator()(Qp& qp) const {
    const auto& v = qp.newton;
    for (const int j : qp.each_variable()) {
      qp.right.x[j] = v.dx[j];
      v.force[j] = -v.qx[j];
    }
    for (const int i : qp.each_row()) v.push[i] = v.weight[i] * outward_part(qp, i);
  }
};

/// Adds that correction, and drops the entries that are only rounding errors.
struct PurifyRay {
  template <class Qp>
  PLIANT_FN void operator()(Qp& qp) const {
    using Real = typename Qp::Real;
    Real* ray = qp.newton.dx;
    for (const int j : qp.each_variable()) ray[j] = ray[j] + qp.right.x[j];
    const Real noise = Real(1e-12) * largest_variable(qp, ray);
    for (const int j : qp.each_variable())
      ray[j] = where(abs(ray[j]) > noise * qp.variable_unit(j), ray[j]);
  }
};

/// Along dx nothing curves, no row holds, and the cost falls. Each is judged against its
/// own terms, which a `measure` has found, so no choice of units can fake it.
struct JudgeRay {
  template <class Qp>
  PLIANT_FN void operator()(Qp& qp) const {
    using Real = typename Qp::Real;
    const Newton<Real>& v = qp.newton;
    const Real zero(0);
    Real curve(0);
    Real curve_terms(0);
    Real cost(0);
    Real cost_terms(0);
    for (const int j : qp.each_variable()) {
      curve = fma(v.dx[j], v.qx[j], curve);
      curve_terms = fma(v.dx[j] * v.q_diagonal[j], v.dx[j], curve_terms);
      cost = fma(qp.stated.c[j], v.dx[j], cost);
      grow(cost_terms, qp.stated.c[j] * v.dx[j]);
    }
    Mask<Real> held = everywhere<Real>(false);
    for (const int i : qp.each_row()) {
      const Real outward = abs(outward_part(qp, i));
      const Mask<Real> pressed = outward > (qp.is_bound(i) ? zero : Real(1e-11) * v.push[i]);
      held = held || (pressed && !finite(qp.grip[i]));
      cost = cost + where(pressed && finite(qp.grip[i]), qp.grip[i] * outward);
    }
    const auto& team = qp.team;
    const Mask<Real> flat = team.sum(curve) <= Real(1e-15) * team.sum(curve_terms);
    const Mask<Real> falls = team.sum(cost) < Real(-1e-8) * team.max(cost_terms);
    const Mask<Real> free = !anywhere<Real>(team, held);
    qp.close(qp.refining && flat && falls && free, Real(code(Status::UNBOUNDED)));
  }
};

}  // namespace pliant::kernels::inline PLIANT_TARGET
