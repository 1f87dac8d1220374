// Units for the variables and rows.
#pragma once

#include "kernels/prepare/noise_rows.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

/// Gives each variable the unit in which its curvature is one. A `measure` of the rows follows.
/// It chooses the problems whose units need balancing: those with a variable that has none.
struct SeedUnits {
  bool from_objective;
  bool always_balanced;

  template <class Qp>
  PLIANT_FN typename Qp::Truth operator()(Qp& qp) const {
    using Real = typename Qp::Real;
    Mask<Real> flat = everywhere<Real>(always_balanced);
    const Real* diagonal = qp.newton.q_diagonal;
    Real largest(0);
    for (const int j : qp.each_variable()) largest = max(diagonal[j], largest);
    largest = positive_or(qp.team.max(largest), Real(1));
    for (const int j : qp.each_variable()) {
      const Mask<Real> curved = diagonal[j] > Real(1e-20) * largest;
      const Real curvature = select(curved, diagonal[j], largest);
      flat = flat || !curved;
      qp.set_unit(qp.bound_row(j), from_objective ? reciprocal(sqrt(curvature)) : Real(1));
      qp.newton.dx[j] = qp.variable_unit(j);
    }
    for (const int i : share(qp.team, qp.sizes.rows)) {
      qp.unit[i] = qp.per_unit[i] = qp.newton.dz[i] = Real(1);
    }
    qp.busy = qp.open;
    qp.chosen = qp.open && qp.team.any(flat);
    return qp.chosen;
  }
};

/// One pass of Ruiz's equilibration of [Q, Jᵀ; J, 0], after a `measure`. Q counts by its diagonal,
/// which bounds the rest, and only against itself, so that the objective's scale does not matter.
struct BalanceUnits {
  bool with_objective;

  template <class Qp>
  PLIANT_FN void operator()(Qp& qp) const {
    using Real = typename Qp::Real;
    const Newton<Real>& v = qp.newton;
    Real curvature(0);
    for (const int j : qp.each_variable()) grow(curvature, v.q_diagonal[j] * v.dx[j] * v.dx[j]);
    curvature = positive_or(qp.team.max(curvature), Real(1));

    for (const int j : qp.each_variable()) {
      const Real of_rows = v.force[j] * v.dx[j];
      const Real of_objective = v.q_diagonal[j] * v.dx[j] * v.dx[j] / curvature;
      const Real norm = with_objective ? max(of_objective, of_rows) : of_rows;
      update(v.dx[j], qp.chosen,
             v.dx[j] / sqrt(positive_or(norm, positive_or(of_objective, Real(1)))));
      qp.set_unit(qp.bound_row(j), v.dx[j]);
    }
    for (const int i : share(qp.team, qp.sizes.rows)) {
      qp.set_unit(i, qp.unit[i] * sqrt(positive_or(v.push[i] * v.dz[i], Real(1))));
      v.dz[i] = qp.per_unit[i];
    }
  }
};

/// How units are chosen.
struct Scaling {
  SeedUnits seed;
  int ruiz_passes;  ///< Each halves the logarithm of what is out of balance.
};
inline constexpr Scaling kQuickScaling{{.from_objective = true, .always_balanced = false}, 3};
inline constexpr Scaling kFirmScaling{{.from_objective = true, .always_balanced = true}, 2};
inline constexpr Scaling kFullScaling{{.from_objective = true, .always_balanced = true}, 6};
inline constexpr Scaling kRowScaling{{.from_objective = false, .always_balanced = true}, 6};

template <class Run>
PLIANT_FN void choose_units(Run& run, Scaling scaling) {
  const bool unbalanced = run.any(scaling.seed);
  for (int pass = 0; unbalanced && pass < scaling.ruiz_passes; ++pass) {
    run.measure();
    run(BalanceUnits{scaling.seed.from_objective});
  }
  run.measure();
  if (!run.any(SetRowUnits{})) return;
  run.measure();
  run(FindConstants{});
}

}  // namespace pliant::kernels::inline PLIANT_TARGET
