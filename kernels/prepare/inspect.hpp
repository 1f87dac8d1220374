// Whether a problem can be solved at all: INVALID_INPUT and NONCONVEX.
#pragma once

#include "kernels/core/pass.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

/// Negative curvature up to this share of Q's diagonal is taken for rounded data.
inline constexpr double kCurvatureAllowance = 1e-4;

/// The share of its diagonal by which a Q must curve to be `curved`. The finish resolves no less.
template <class Qp>
PLIANT_INLINE double least_curvature(const Qp& qp) {
  return max(1e-8, 4 * qp.rounding());
}

/// Checks the vectors. Then it drops the caps of hard rows, and a start that is not finite.
struct InspectVectors {
  template <class Qp>
  PLIANT_FN void operator()(Qp& qp) const {
    using Real = typename Qp::Real;
    const Stated<Real>& stated = qp.stated;
    const Real zero(0);
    const Real infinity(kInfinity);
    Mask<Real> valid = qp.gamma >= zero && finite(qp.gamma);
    Mask<Real> usable = everywhere<Real>(true);
    for (const int j : qp.each_variable()) {
      valid = valid && finite(stated.c[j]);
      usable = usable && finite(qp.x[j]);
    }
    for (const int i : qp.each_row()) {
      valid = valid && stated.lower[i] <= stated.upper[i] && stated.lower[i] < infinity &&
              stated.upper[i] > -infinity && stated.compliance[i] >= zero &&
              stated.compliance[i] < infinity && stated.cap[i] >= zero;
      usable = usable && finite(qp.z[i]);
      update(stated.cap[i], stated.compliance[i] == zero, infinity);
    }
    qp.close(qp.team.any(!valid), Real(code(Status::INVALID_INPUT)));

    const Mask<Real> useless = qp.team.any(!usable);
    qp.busy = qp.open;
    if (!any(useless)) return;
    for (const int j : qp.each_variable()) update(qp.x[j], useless, zero);
    for (const int i : qp.each_row()) update(qp.z[i], useless, zero);
  }
};

/// A product with tiny factors cannot overflow, so it is finite exactly if the matrices are.
struct ProbeMatrices {
  template <class Qp>
  PLIANT_FN void operator()(Qp& qp) const {
    using Real = typename Qp::Real;
    for (const int j : qp.each_variable()) qp.newton.dx[j] = Real(1e-18);
    for (const int i : qp.each_row()) qp.newton.dz[i] = Real(0);
  }
};

struct InspectMatrices {
  template <class Qp>
  PLIANT_FN void operator()(Qp& qp) const {
    using Real = typename Qp::Real;
    Mask<Real> valid = everywhere<Real>(true);
    for (const int j : qp.each_variable()) valid = valid && finite(qp.newton.qx[j]);
    for (const int i : qp.each_row()) valid = valid && finite(qp.newton.value[i]);
    qp.close(qp.team.any(!valid), Real(code(Status::INVALID_INPUT)));
  }
};

/// Q is curved if it has a Cholesky factor with a little taken off its diagonal. True for the
/// problems where it may.
struct ProbeCurved {
  template <class Qp>
  PLIANT_FN typename Qp::Truth operator()(Qp& qp) const {
    using Real = typename Qp::Real;
    const Real little(least_curvature(qp));
    Mask<Real> flat = everywhere<Real>(false);
    for (const int j : qp.each_variable()) {
      qp.newton.damping[j] = -little * qp.newton.q_diagonal[j];
      flat = flat || !(qp.newton.q_diagonal[j] > Real(0));
    }
    qp.busy = qp.curved = !qp.team.any(flat) && qp.open;
    qp.definite = qp.busy;
    return qp.busy;
  }
};

/// Any other is convex enough if it has one with the allowance added. True for those problems.
struct ProbeConvex {
  template <class Qp>
  PLIANT_FN typename Qp::Truth operator()(Qp& qp) const {
    using Real = typename Qp::Real;
    qp.convex = qp.curved = qp.curved && qp.definite;
    qp.busy = qp.open && !qp.curved;
    if (!any(qp.busy)) return qp.busy;
    const Real* diagonal = qp.newton.q_diagonal;
    Real largest(0);
    for (const int j : qp.each_variable()) grow(largest, diagonal[j]);
    const Real floor = max(Real(1e-14) * qp.team.max(largest), Real(kTiniest<Real>));
    const Real allowance(max(kCurvatureAllowance, 2 * qp.rounding()));
    for (const int j : qp.each_variable()) {
      qp.newton.damping[j] = fma(allowance, abs(diagonal[j]), floor);
    }
    return qp.busy;
  }
};

struct InspectCurvature {
  template <class Qp>
  PLIANT_FN void operator()(Qp& qp) const {
    qp.convex = qp.curved || (qp.busy && qp.definite);
    qp.close(!qp.convex, typename Qp::Real(code(Status::NONCONVEX)));
  }
};

template <class Run>
PLIANT_FN void inspect_matrices(Run& run) {
  run(ProbeMatrices{});
  run.multiply(Operand::step);
  run(InspectMatrices{});
}

template <class Run>
PLIANT_FN void inspect_curvature(Run& run, Curvature known) {
  if (known != Curvature::unknown) return;
  if (run.any(ProbeCurved{})) run.factorise(Terms::objective);
  if (!run.any(ProbeConvex{})) return;
  run.factorise(Terms::objective);
  run(InspectCurvature{});
}

}  // namespace pliant::kernels::inline PLIANT_TARGET
