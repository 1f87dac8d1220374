// The Jacobian-vector product. The held rows ask for J dx − γκ dz = r, where
//
//     r = d(limit) − dJ x + d(γκ) z
//
//     elastic level     (ξ, dw) from (−dJᵀw, r + dκ w), and r becomes Jξ, the nearest that
//                       dependent rows can follow
//     objective level   (dx, dz) from (−dQ x − dc − dJᵀz − Jᵀ d(capped z), r)
//
// An executor loads the matrices and their diagonal, and calls load_solution, load_direction,
// push_forward and store_tangent.
#pragma once

#include "kernels/derivatives/held_system.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

struct TangentPlan {
  bool caps;     ///< They move.
  bool gamma;    ///< Likewise.
  bool tangent;  ///< Some part of it is wanted, and not only the base point.
  PointPlan point;
};

template <Scalar T>
PLIANT_FN TangentPlan plan_of(const TangentTask<T>& task) {
  const Problem<T>& direction = task.direction;
  const auto& t = task.tangent;
  return {
      .caps = !is_zero(direction.eq_cap) || !is_zero(direction.ineq_cap),
      .gamma = !is_zero(direction.gamma),
      .tangent = t.x.data || t.y.data || t.z.data || t.z_box.data || t.eq_violation.data ||
                 t.ineq_violation.data || t.objective.data,
      .point = {.smoothed = !is_zero(task.smoothing), .objective = t.objective.data != nullptr}};
}

/// Ends with a barrier.
template <class Qp, class Source, Scalar T>
PLIANT_FN void load_direction_vectors(Qp& qp, const Source& source, const TangentTask<T>& task,
                                      const Placement& placement) {
  using Real = typename Qp::Real;
  const Problem<T>& d = task.direction;
  const VectorView<T> none(0);
  const Shape& shape = task.shape;
  read_vector(qp.team, source, d.c, qp.sizes.n, placement.variable, qp.inputs.c);
  read_rows(qp, source, shape, placement, d.b, d.l, d.lb, qp.inputs.lower);
  read_rows(qp, source, shape, placement, d.b, d.h, d.ub, qp.inputs.upper);
  read_rows(qp, source, shape, placement, d.eq_compliance, d.ineq_compliance, none,
            qp.inputs.compliance);
  read_rows(qp, source, shape, placement, d.eq_cap, d.ineq_cap, none, qp.inputs.cap);
  qp.input_gamma = read_number<Real>(source, d.gamma);
  qp.team.sync();
}

/// `q` and `j` are storage for dQ and dJ, like that of the problem's own matrices, so the placement
/// must have a slot for every entry of those. Ends with a barrier.
template <class Qp, class Source, Scalar T, class Real>
PLIANT_FN void load_direction(Qp& qp, const Source& source, const TangentTask<T>& task,
                              const Placement& placement, Real* q, Real* j) {
  const Problem<T>& d = task.direction;
  for (const int k : share(qp.team, placement.q_storage.slots)) q[k] = Real(0);
  for (const int k : share(qp.team, placement.j_storage.slots)) j[k] = Real(0);
  qp.team.sync();
  load_objective(qp.team, source, d, placement, q);
  load_rows(qp.team, source, d, placement, j);
  load_direction_vectors(qp, source, task, placement);
}

/// What the direction changes while x and the held multipliers stand still, from the products of dQ
/// and dJ with the solution. It also prepares the product of J with the capped multipliers' change.
struct GatherDirection {
  bool smoothed;

  template <class Qp>
  PLIANT_FN void operator()(Qp& qp) const {
    using Real = typename Qp::Real;
    const Newton<Real>& v = qp.newton;
    const Stated<Real>& d = qp.inputs;
    Real objective(0);
    for (const int j : qp.each_variable()) {
      qp.response.x[j] = -(v.qx[j] + d.c[j] + v.reaction[j]);
      qp.outputs.x[j] = Real(0);
      objective = fma(fma(Real(0.5), v.qx[j], d.c[j]), qp.x[j], objective);
    }
    qp.output_objective = qp.team.sum(objective);

    const Real d_gamma = where(!qp.relaxed, qp.input_gamma);
    for (const int i : qp.each_row()) {
      Real limit = select(qp.active[i] > Real(0), d.upper[i], d.lower[i]);
      Real of_cap(0);
      if (smoothed) {
        const BarrierSlopes<Real> slopes = slopes_of(qp, i);
        const auto part = [](Real share, Real change) {
          return where(share != Real(0), share * change);
        };
        update(limit, slopes.give > Real(0),
               part(slopes.of_upper, d.upper[i]) + part(slopes.of_lower, d.lower[i]));
        of_cap = part(slopes.per_cap, d.cap[i]);
      }
      const Real softness = fma(d_gamma, qp.stated.compliance[i], qp.gamma * d.compliance[i]);
      qp.outputs.violation[i] = (qp.is_bound(i) ? Real(0) : v.value[i]) - limit;
      qp.response.z[i] = fma(softness, qp.z[i], -qp.outputs.violation[i]) - of_cap;
      v.dz[i] = qp.outputs.z[i] = where(qp.capped(i), sign(qp.active[i]) * d.cap[i]);
    }
  }
};

struct AddCapReaction {
  template <class Qp>
  PLIANT_FN void operator()(Qp& qp) const {
    for (const int j : qp.each_variable()) {
      qp.response.x[j] = qp.response.x[j] - qp.newton.reaction[j];
    }
  }
};

/// Under a conflict gamma moves x but, by convention, no multiplier. So it has a pass of its own.
struct GatherGamma {
  template <class Qp>
  PLIANT_FN void operator()(Qp& qp) const {
    using Real = typename Qp::Real;
    for (const int j : qp.each_variable()) qp.response.x[j] = Real(0);
    for (const int i : qp.each_row()) {
      qp.response.z[i] = where(qp.relaxed, qp.input_gamma * qp.stated.compliance[i] * qp.z[i]);
    }
  }
};

/// Prepares the product dJᵀw.
struct ProposeConflict {
  template <class Qp>
  PLIANT_FN void operator()(Qp& qp) const {
    for (const int i : qp.each_row()) qp.newton.dz[i] = qp.conflict.z[i];
  }
};

struct PoseShift {
  bool conflict;  ///< dJᵀw is at hand, and belongs to this pass.

  template <class Qp>
  PLIANT_FN void operator()(Qp& qp) const {
    using Real = typename Qp::Real;
    const Mask<Real> moves = qp.relaxed && everywhere<Real>(conflict);
    for (const int j : qp.each_variable()) qp.right.x[j] = where(moves, -qp.newton.reaction[j]);
    for (const int i : qp.each_row()) {
      qp.right.z[i] = qp.response.z[i] + where(moves, qp.inputs.compliance[i] * qp.conflict.z[i]);
    }
  }
};

struct PoseTangent {
  bool shifted;  ///< Jξ is at hand.

  template <class Qp>
  PLIANT_FN void operator()(Qp& qp) const {
    for (const int j : qp.each_variable()) qp.right.x[j] = qp.response.x[j];
    for (const int i : qp.each_row()) {
      qp.right.z[i] = qp.response.z[i];
      if (shifted) update(qp.right.z[i], qp.dependent && qp.held(i), qp.newton.value[i]);
    }
  }
};

/// Adds a solution to the tangent, and prepares the product J dx.
struct KeepTangent {
  bool multipliers;

  template <class Qp>
  PLIANT_FN void operator()(Qp& qp) const {
    for (const int j : qp.each_variable()) {
      qp.newton.dx[j] = qp.outputs.x[j] = qp.outputs.x[j] + where(qp.chosen, qp.kept.x[j]);
    }
    if (!multipliers) return;
    for (const int i : qp.each_row()) qp.outputs.z[i] = qp.outputs.z[i] + qp.kept.z[i];
  }
};

/// An eased row's violation is Jx − t, and t moves with z.
struct EaseTangent {
  template <class Qp>
  PLIANT_FN void operator()(Qp& qp) const {
    for (const int i : qp.each_row()) {
      const auto moved = where(qp.chosen && qp.eased(i), slopes_of(qp, i).give * qp.kept.z[i]);
      qp.outputs.violation[i] = qp.outputs.violation[i] - moved;
    }
  }
};

/// The objective and the violations are functions of x.
struct FinishTangent {
  template <class Qp>
  PLIANT_FN void operator()(Qp& qp) const {
    typename Qp::Real descent(0);
    for (const int j : qp.each_variable()) descent = fma(qp.uphill[j], qp.outputs.x[j], descent);
    qp.output_objective = qp.output_objective + qp.team.sum(descent);
    for (const int i : qp.each_row()) {
      qp.outputs.violation[i] = where(qp.touches(i), qp.outputs.violation[i] + qp.newton.value[i]);
    }
  }
};

/// `moved` is a run on the same states whose system holds dQ and dJ. It only has to multiply.
template <class Run, class Moved>
PLIANT_FN void push_forward(Run& run, Moved& moved, TangentPlan plan) {
  HeldSystem<Run> system(run, plan.point);
  const bool conflict = system.find_conflict();
  if (!plan.tangent) return;
  moved.multiply(Operand::iterate);
  run(GatherDirection{system.smoothed()});
  if (plan.caps) {
    run.multiply(Operand::step);
    run(AddCapReaction{});
  }
  if (conflict) {
    run(ProposeConflict{});
    moved.multiply(Operand::step);
  }

  for (int pass = 0; pass < (conflict && plan.gamma ? 2 : 1); ++pass) {
    const bool first = pass == 0;
    if (!first) run(GatherGamma{});
    const bool shifted = run.any(Choose{Group::dependent});
    if (shifted) {
      run(PoseShift{first});
      system.solve(Level::elastic);
      run.multiply(Operand::step);
    }
    run(PoseTangent{shifted});
    run.any(Choose{first ? Group::answered : Group::relaxed});
    system.solve(Level::objective);
    run(KeepTangent{first});
    if (system.smoothed()) run(EaseTangent{});
  }
  run.multiply(Operand::step);
  run(FinishTangent{});
}

template <class Qp, class Source, Scalar T>
PLIANT_FN void store_tangent(const Qp& qp, const Source& source, const TangentTask<T>& task,
                             const Placement& placement) {
  using Real = typename Qp::Real;
  const auto write = [&](const Target<T>& to, auto get) {
    if (to.data != nullptr) write_derivative(qp, source, to.data, static_cast<int>(to.size), get);
  };
  const auto gather = [&](const Target<T>& to, const std::int32_t* position, const Real* from) {
    write(to, [&](int k) { return from != nullptr ? from[position[k]] : Real(0); });
  };
  const Outputs<Real>& outputs = qp.outputs;
  const std::int32_t* of_g = placement.row + task.shape.m;
  gather(task.tangent.x, placement.variable, outputs.x);
  gather(task.tangent.y, placement.row, outputs.z);
  gather(task.tangent.z, of_g, outputs.z);
  gather(task.tangent.z_box, placement.variable,
         qp.sizes.bounded ? outputs.z + qp.sizes.rows : nullptr);
  gather(task.tangent.eq_violation, placement.row, outputs.violation);
  gather(task.tangent.ineq_violation, of_g, outputs.violation);
  write(task.tangent.objective, [&](int /*k*/) { return qp.output_objective; });

  const int rows = qp.sizes.rows;
  const auto of_rows = [&](const Target<T>& to, auto get) {
    write(to, [&](int k) {
      if (k >= rows && !qp.sizes.bounded) return Real(0);
      return get(k < rows ? placement.row[k] : qp.bound_row(placement.variable[k - rows]));
    });
  };
  const auto of_pairs = [&](const Target<T>& to, const Real* from) {
    of_rows(to, [&](int i) { return any(qp.smoothed) ? from[i] : Real(0); });
  };
  gather(task.base.x, placement.variable, qp.x);
  of_rows(task.base.z, [&](int i) { return qp.z[i]; });
  of_rows(task.base.w, [&](int i) { return qp.conflict.z[i]; });
  of_rows(task.base.held, [&](int i) { return where(qp.held(i), qp.active[i]); });
  of_pairs(task.base.upper, qp.barrier.upper);
  of_pairs(task.base.lower, qp.barrier.lower);
  of_pairs(task.base.over, qp.barrier.over);
  of_pairs(task.base.under, qp.barrier.under);
}

}  // namespace pliant::kernels::inline PLIANT_TARGET
