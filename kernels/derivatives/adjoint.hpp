// The vector-Jacobian product: the steps of tangent.hpp, transposed and from last to first. With
// bars for cotangents, and o for the objective:
//
//     objective level   (a, λ) from (x̄ + ō(Qx + c) + Jᵀv̄, z̄)
//     elastic level     (e, μ) from (Jᵀλ, 0), if the held rows are dependent; else (0, λ)
//
// An executor loads the matrices and their diagonal, and calls load_solution, load_cotangent,
// pull_back and store_adjoints.
#pragma once

#include "kernels/derivatives/gradient.hpp"
#include "kernels/derivatives/held_system.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

/// Which of the optional steps a task needs.
struct AdjointPlan {
  bool violations;   ///< They have a cotangent.
  bool caps;         ///< Their gradient is wanted.
  bool conflict;     ///< A wanted gradient depends on w.
  bool gamma_apart;  ///< The multipliers have a cotangent, which a conflict keeps from gamma.
  PointPlan point;
};

template <Scalar T>
PLIANT_FN AdjointPlan plan_of(const AdjointTask<T>& task) {
  const Cotangent<T>& seed = task.cotangent;
  const auto& g = task.gradient;
  return {
      .violations = !is_zero(seed.eq_violation) || !is_zero(seed.ineq_violation),
      .caps = g.eq_cap.data || g.ineq_cap.data,
      .conflict = g.A.data || g.G.data || g.eq_compliance.data || g.ineq_compliance.data,
      .gamma_apart = g.gamma.data && !(is_zero(seed.y) && is_zero(seed.z) && is_zero(seed.z_box)),
      .point = {.smoothed = !is_zero(task.smoothing), .objective = !is_zero(seed.objective)}};
}

/// Ends with a barrier.
template <class Qp, class Source, Scalar T>
PLIANT_FN void load_cotangent(Qp& qp, const Source& source, const AdjointTask<T>& task,
                              const Placement& placement) {
  const Cotangent<T>& seed = task.cotangent;
  read_vector(qp.team, source, seed.x, qp.sizes.n, placement.variable, qp.outputs.x);
  read_rows(qp, source, task.shape, placement, seed.y, seed.z, seed.z_box, qp.outputs.z);
  read_rows(qp, source, task.shape, placement, seed.eq_violation, seed.ineq_violation,
            VectorView<T>(0), qp.outputs.violation);
  qp.output_objective = read_number<typename Qp::Real>(source, seed.objective);
  qp.team.sync();
}

/// A free row has no violation. This also prepares the product Jᵀv̄.
struct MaskViolations {
  template <class Qp>
  PLIANT_FN void operator()(Qp& qp) const {
    for (const int i : qp.each_row()) {
      qp.newton.dz[i] = qp.outputs.violation[i] = where(qp.touches(i), qp.outputs.violation[i]);
    }
  }
};

/// The objective and the violations are functions of x.
struct GatherCotangent {
  bool violations;

  template <class Qp>
  PLIANT_FN void operator()(Qp& qp) const {
    for (const int j : qp.each_variable()) {
      qp.outputs.x[j] = fma(qp.output_objective, qp.uphill[j], qp.outputs.x[j]);
      if (violations) qp.outputs.x[j] = qp.outputs.x[j] + qp.newton.reaction[j];
    }
  }
};

struct PoseAdjoint {
  bool multipliers;

  template <class Qp>
  PLIANT_FN void operator()(Qp& qp) const {
    using Real = typename Qp::Real;
    for (const int j : qp.each_variable()) qp.right.x[j] = qp.outputs.x[j];
    for (const int i : qp.each_row()) qp.right.z[i] = multipliers ? qp.outputs.z[i] : Real(0);
  }
};

/// An eased row's violation is Jx − t, and t moves with z.
struct EaseAdjoint {
  template <class Qp>
  PLIANT_FN void operator()(Qp& qp) const {
    for (const int i : qp.each_row()) {
      qp.right.z[i] = fma(-slopes_of(qp, i).give, qp.outputs.violation[i], qp.right.z[i]);
    }
  }
};

/// Eased rows take no part in the elastic level.
struct ProposeHeld {
  template <class Qp>
  PLIANT_FN void operator()(Qp& qp) const {
    for (const int i : qp.each_row()) qp.newton.dz[i] = where(qp.held(i), qp.newton.dz[i]);
  }
};

/// Keeps (a, λ). With their products it finds the caps' gradient, and poses the elastic level.
struct KeepResponse {
  bool multiplied;

  template <class Qp>
  PLIANT_FN void operator()(Qp& qp) const {
    using Real = typename Qp::Real;
    copy_point(qp, everywhere<Real>(true), qp.kept, qp.response);
    if (!multiplied) return;
    for (const int j : qp.each_variable()) qp.right.x[j] = qp.step_reaction(j);
    for (const int i : qp.each_row()) {
      qp.right.z[i] = Real(0);
      qp.inputs.cap[i] =
          where(qp.capped(i), sign(qp.active[i]) * (qp.outputs.z[i] - qp.newton.value[i]));
    }
  }
};

/// Of all μ with Jᵀμ = Jᵀλ, the elastic level has found the one with least Σ κμ².
struct KeepShares {
  template <class Qp>
  PLIANT_FN void operator()(Qp& qp) const {
    for (const int j : qp.each_variable()) update(qp.conflict.x[j], qp.dependent, qp.kept.x[j]);
    for (const int i : qp.each_row()) {
      update(qp.response.z[i], qp.dependent && qp.held(i), qp.kept.z[i]);
    }
  }
};

/// γ̄ = Σ μκz
struct PullBackGamma {
  bool keep_relaxed;

  template <class Qp>
  PLIANT_FN void operator()(Qp& qp) const {
    using Real = typename Qp::Real;
    Real sum(0);
    for (const int i : qp.each_row()) {
      sum = fma(qp.response.z[i] * qp.stated.compliance[i], qp.z[i], sum);
    }
    sum = qp.team.sum(sum);
    qp.input_gamma = keep_relaxed ? select(qp.relaxed, qp.input_gamma, sum) : sum;
  }
};

/// The limit that a row touches gets μ − v̄, and its compliance μ(γz + w).
struct PullBackRows {
  template <class Qp>
  PLIANT_FN void operator()(Qp& qp) const {
    using Real = typename Qp::Real;
    for (const int i : qp.each_row()) {
      const Real mu = qp.response.z[i];
      const Real limit = mu - qp.outputs.violation[i];
      qp.inputs.upper[i] = where(qp.active[i] > Real(0), limit);
      qp.inputs.lower[i] = where(qp.active[i] < Real(0), limit);
      qp.inputs.compliance[i] = mu * fma(qp.gamma, qp.z[i], qp.conflict.z[i]);
    }
  }
};

/// An eased row shares that between its limits, and has a gradient in its cap.
struct PullBackBarrier {
  template <class Qp>
  PLIANT_FN void operator()(Qp& qp) const {
    using Real = typename Qp::Real;
    for (const int i : qp.each_row()) {
      const BarrierSlopes<Real> slopes = slopes_of(qp, i);
      const Real limit = qp.inputs.upper[i] + qp.inputs.lower[i];
      update(qp.inputs.upper[i], slopes.give > Real(0), slopes.of_upper * limit);
      update(qp.inputs.lower[i], slopes.give > Real(0), slopes.of_lower * limit);
      update(qp.inputs.cap[i], qp.eased(i), -slopes.per_cap * qp.response.z[i]);
    }
  }
};

template <class Run>
PLIANT_FN void pull_back(Run& run, AdjointPlan plan) {
  HeldSystem<Run> system(run, plan.point);
  run(MaskViolations{});
  if (plan.violations) run.multiply(Operand::step);
  run(GatherCotangent{plan.violations});

  const bool dependent = run.any(Choose{Group::dependent});
  const bool twice = plan.gamma_apart && run.any(Choose{Group::relaxed});
  for (int pass = twice ? 0 : 1; pass < 2; ++pass) {
    const bool whole = pass == 1;
    run.any(Choose{Group::answered});
    run(PoseAdjoint{whole});
    if (system.smoothed() && plan.violations) run(EaseAdjoint{});
    system.solve(Level::objective);
    if (system.smoothed() && dependent) run(ProposeHeld{});
    if (dependent || plan.caps) run.multiply(Operand::step);
    run(KeepResponse{dependent || plan.caps});
    if (run.any(Choose{Group::dependent})) {
      system.solve(Level::elastic);
      run(KeepShares{});
    }
    run(PullBackGamma{whole && twice});
  }
  if (plan.conflict) system.find_conflict();
  run(PullBackRows{});
  if (system.smoothed()) run(PullBackBarrier{});
}

/// `sink` is a source that says which places of `adjoints` the problems take.
template <class Qp, class Sink>
PLIANT_FN void store_adjoints(const Qp& qp, const Sink& sink, const Adjoints& adjoints,
                              const Placement& placement) {
  using Real = typename Qp::Real;
  const auto write = [&](double* array, int count, auto get) {
    if (array != nullptr) write_derivative(qp, sink, array, count, get);
  };
  const auto variables = [&](double* array, const Real* from) {
    write(array, qp.sizes.n, [&](int k) { return from[placement.variable[k]]; });
  };
  const auto rows = [&](double* array, const Real* from) {
    write(array, qp.sizes.rows, [&](int k) { return from[placement.row[k]]; });
  };
  const auto bounds = [&](double* array, const Real* from) {
    write(array, qp.sizes.n, [&](int k) {
      return qp.sizes.bounded ? from[qp.bound_row(placement.variable[k])] : Real(0);
    });
  };
  variables(adjoints.x, qp.x);
  variables(adjoints.a, qp.response.x);
  variables(adjoints.e, qp.conflict.x);
  rows(adjoints.z, qp.z);
  rows(adjoints.w, qp.conflict.z);
  rows(adjoints.lower, qp.inputs.lower);
  rows(adjoints.upper, qp.inputs.upper);
  rows(adjoints.compliance, qp.inputs.compliance);
  rows(adjoints.cap, qp.inputs.cap);
  bounds(adjoints.lb, qp.inputs.lower);
  bounds(adjoints.ub, qp.inputs.upper);
  write(adjoints.objective, 1, [&](int /*k*/) { return qp.output_objective; });
  write(adjoints.gamma, 1, [&](int /*k*/) { return qp.input_gamma; });
}

}  // namespace pliant::kernels::inline PLIANT_TARGET
