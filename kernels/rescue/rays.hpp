// UNBOUNDED is claimed on a ray, found among the interior path's steps and then checked.
#pragma once

#include "kernels/rescue/interior.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

/// A step that dwarfs the problem may be a ray. This leaves it in dx, with length one.
struct ProposeRay {
  template <class Qp, class Real>
  PLIANT_FN Mask<Real> operator()(Qp& qp, Interior<Real>& interior) const {
    const Real size = largest_variable(qp, interior.kept.x);
    interior.refining = qp.busy && size > Real(1e3) * qp.reach;
    if (!any(interior.refining)) return interior.refining;
    for (const int j : qp.each_variable()) qp.newton.dx[j] = interior.kept.x[j] / size;
    return interior.refining;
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
  template <class Qp, class Real>
  PLIANT_FN void operator()(Qp& qp, Interior<Real>& interior) const {
    const auto& v = qp.newton;
    for (const int j : qp.each_variable()) {
      interior.right.x[j] = v.dx[j];
      v.force[j] = -v.qx[j];
    }
    for (const int i : qp.each_row()) v.push[i] = v.weight[i] * outward_part(qp, i);
  }
};

/// Adds that correction, and drops the entries that are only rounding errors.
struct PurifyRay {
  template <class Qp, class Real>
  PLIANT_FN void operator()(Qp& qp, const Interior<Real>& interior) const {
    Real* ray = qp.newton.dx;
    for (const int j : qp.each_variable()) ray[j] = ray[j] + interior.right.x[j];
    const Real noise = Real(1e-12) * largest_variable(qp, ray);
    for (const int j : qp.each_variable())
      ray[j] = where(abs(ray[j]) > noise * qp.variable_unit(j), ray[j]);
  }
};

/// Along dx nothing curves, no row holds, and the cost falls. Each is judged against its
/// own terms, which a `measure` has found, so no choice of units can fake it.
struct JudgeRay {
  template <class Qp, class Real>
  PLIANT_FN void operator()(Qp& qp, const Interior<Real>& interior) const {
    const Newton<Real>& v = qp.newton;
    const Real zero(0);
    Real curve(0);
    Real curve_terms(0);
    Real cost(0);
    Real cost_terms(0);
    Real pull(0);
    for (const int j : qp.each_variable()) {
      curve = fma(v.dx[j], v.qx[j], curve);
      curve_terms = fma(v.dx[j] * v.q_diagonal[j], v.dx[j], curve_terms);
      cost = fma(qp.stated.c[j], v.dx[j], cost);
      grow(cost_terms, qp.stated.c[j] * v.dx[j]);
      grow(pull, over(qp.stated.c[j], sqrt(v.q_diagonal[j])));
    }
    Mask<Real> held = everywhere<Real>(false);
    for (const int i : qp.each_row()) {
      const Real outward = abs(outward_part(qp, i));
      const Mask<Real> pressed =
          outward > (qp.is_bound(i) ? zero : Real(max(1e-11, qp.rounding())) * v.push[i]);
      held = held || (pressed && !finite(qp.cap[i]));
      cost = cost + where(pressed && finite(qp.cap[i]), qp.cap[i] * outward);
    }
    const auto& team = qp.team;
    curve = team.sum(curve);
    curve_terms = team.sum(curve_terms);
    const Mask<Real> flat = curve <= Real(qp.rounding()) * curve_terms;
    // In least squares, a curvature that rounding has hidden comes with a slope of its root.
    const Real hidden = sqrt(max(Real(qp.rounding()) * curve_terms, -curve)) * team.max(pull);
    const Real noise =
        max(Real(max(1e-8, qp.rounding())) * team.max(cost_terms), Real(10) * hidden);
    const Mask<Real> falls = team.sum(cost) < -noise;
    const Mask<Real> free = !team.any(held);
    qp.close(interior.refining && flat && falls && free, Real(code(Status::UNBOUNDED)));
  }
};

template <class Run>
PLIANT_FN void test_ray(Run& run) {
  for (int round = 0; round < 2; ++round) {  // The second removes the rounding of the first.
    run.multiply(Operand::step);
    run(ResistRay{});
    run.solve();
    run(PurifyRay{});
  }
  run.multiply(Operand::step);
  run.measure();
  run(JudgeRay{});
}

}  // namespace pliant::kernels::inline PLIANT_TARGET
