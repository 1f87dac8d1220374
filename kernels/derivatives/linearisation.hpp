// A solved problem, as its derivatives see it: every row is free, held at a limit, at its cap, or
// eased by a barrier.
// docs/derivatives.md has the mathematics under the same names.
#pragma once

#include "kernels/core/transfer.hpp"
#include "kernels/derivatives/barrier.hpp"
#include "kernels/derivatives/task.hpp"
#include "kernels/prepare/level.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

inline constexpr int kEased = 3;

// What regularisation lets a row give, over the stiffness of the problem.
inline constexpr double kUsualGive = 1e-8;
inline constexpr double kLeastGive = 1e-12;

/// In a conflict, rows this near to dependent are so. It is beyond where the solver draws that
/// line, whose answer would otherwise get the huge derivative of a corner that it does not lie in.
template <class Qp>
PLIANT_INLINE double blur_of(const Qp& qp) {
  return 4 * qp.rounding();
}

/// A vector for each output of a problem.
template <class Real>
struct Outputs {
  Real* x;
  Real* z;
  Real* violation;
};

/// A tangent goes from `inputs` to `outputs`, and an adjoint the other way. Float64 only.
template <class Real, class Team>
struct Linearisation : BasicQp<Real, Team> {
  Mask<Real> relaxed{};
  Mask<Real> dependent{};  ///< Its held rows are, at gamma = 0, so a change may set them at odds.
  Mask<Real> sprung{};     ///< They are at a gamma so small that regularisation hides it.
  Mask<Real> strained{};   ///< So, or as a solve has found, they have yet to share their load.
  Mask<Real> swollen{};    ///< Their multipliers are far larger than the objective's force.
  Mask<Real> pending{};    ///< Its linear system has no accepted solution yet.
  Mask<Real> refining{};   ///< That solution is still improving,
  Real correction{};       ///< last by this much.

  Mask<Real> smoothed{};
  Real smoothing{};      ///< μ
  Real per_smoothing{};  ///< Its reciprocal.
  Real extent{};         ///< In units: how far the smoothed x may lie,
  Real force{};          ///< how hard the objective or a barrier pushes it,
  Real balance{};        ///< and the stiffness that compares a room with a multiplier.
  Barrier<Real> barrier{};
  Real* exact_active{};

  Real* active{};  ///< 0 free, ±1 held at a limit, ±2 past it and at the cap, ±3 eased.
  Real* violation{};
  Point<Real> right{};    ///< The right-hand side of a linear system,
  Point<Real> kept{};     ///< and its solution.
  Point<Real> posed{};    ///< Where a step keeps a right-hand side while it solves for another,
  Point<Real> reached{};  ///< and a solution.

  Stated<Real> inputs{};
  Real input_gamma{};
  Outputs<Real> outputs{};
  Real output_objective{};

  Real* uphill{};          ///< Qx + c
  Point<Real> response{};  ///< A tangent's right-hand side; an adjoint's (a, μ).
  Point<Real> conflict{};  ///< An adjoint's e, and w: v/κ, with the hard rows' reaction to it.

  /// The barrier's arrays come last. Only a plan that is `smoothed` touches them.
  PLIANT_FN constexpr void carve(Arena& arena, const Sizes& of) {
    BasicQp<Real, Team>::carve(arena, of, false);
    const Carver<Real> take{arena, of};
    active = take.rows();
    violation = take.rows();
    right = take.point();
    kept = take.point();
    inputs = {take.variables(), take.rows(), take.rows(), take.rows(), take.rows()};
    outputs = {take.variables(), take.rows(), take.rows()};
    uphill = take.variables();
    response = take.point();
    conflict = take.point();
    posed = take.point();
    reached = take.point();
    barrier = {take.rows(), take.rows(), take.rows(), take.rows()};
    exact_active = take.rows();
  }

  [[nodiscard]] PLIANT_INLINE Mask<Real> held(int i) const { return abs(active[i]) == Real(1); }
  [[nodiscard]] PLIANT_INLINE Mask<Real> capped(int i) const { return abs(active[i]) == Real(2); }
  [[nodiscard]] PLIANT_INLINE Mask<Real> eased(int i) const {
    return abs(active[i]) == Real(kEased);
  }
  [[nodiscard]] PLIANT_INLINE Mask<Real> in_system(int i) const {
    return this->newton.weight[i] > Real(0);
  }
  [[nodiscard]] PLIANT_INLINE Mask<Real> touches(int i) const { return active[i] != Real(0); }

  /// Entry j of Jᵀdz with the bounds' rows, from the last products of the step.
  [[nodiscard]] PLIANT_INLINE Real step_reaction(int j) const {
    const Newton<Real>& v = this->newton;
    return this->sizes.bounded ? v.reaction[j] + v.dz[this->bound_row(j)] : v.reaction[j];
  }
};

/// A vector that has entries for the rows of A, those of G and the bounds.
template <class Qp, class Source, Scalar T>
PLIANT_FN void read_rows(const Qp& qp, const Source& source, const Shape& shape,
                         const Placement& placement, const VectorView<T>& of_a,
                         const VectorView<T>& of_g, const VectorView<T>& of_bounds,
                         typename Qp::Real* into) {
  const auto m = static_cast<int>(shape.m);
  const int rows = qp.sizes.rows;
  read_vector(qp.team, source, of_a, m, placement.row, into);
  read_vector(qp.team, source, of_g, rows - m, placement.row + m, into);
  if (!qp.sizes.bounded) return;
  read_vector(qp.team, source, of_bounds, qp.sizes.n, placement.variable, into + rows);
}

template <class Real, class Source, Scalar T>
PLIANT_FN Real read_number(const Source& source, const VectorView<T>& view) {
  return view.data ? read_number<Real>(source, view.data, view.batch_stride) : Real(view.fill);
}

template <Scalar T>
PLIANT_INLINE bool is_zero(const VectorView<T>& seed) {
  return seed.data == nullptr && seed.fill == 0;
}

/// Entry k = get(k), and zero for a problem without an answer, whose numbers may be NaN.
template <class Qp, class Source, Scalar T, class Get>
PLIANT_FN void write_derivative(const Qp& qp, const Source& source, T* array, int size, Get get) {
  using Real = typename Qp::Real;
  source.write(qp.team, everywhere<Real>(true), array, size,
               [&](int k) { return where(qp.open, get(k)) + Real(0); });
}

/// Everything about a solved problem, apart from its matrices and their diagonal.
template <class Qp, class Source, Scalar T>
PLIANT_FN void load_solution(Qp& qp, const Source& source, const SolvedBatch<T>& batch,
                             const Placement& placement) {
  using Real = typename Qp::Real;
  static_cast<Progress<Real>&>(qp) = Progress<Real>();
  qp.level = Level::objective;
  qp.single_precision = std::is_same_v<T, float>;
  qp.criteria.data_eps = batch.data_eps;
  qp.status = read_number<Real>(source, batch.status, 1);
  qp.relaxed = qp.status == Real(code(Status::RELAXED));
  qp.busy = qp.open = qp.relaxed || qp.status == Real(code(Status::SOLVED));
  const Real smoothing = read_number<Real>(source, batch.smoothing);
  qp.smoothed = qp.open && smoothing > Real(0) && finite(smoothing);
  qp.smoothing = select(qp.smoothed, smoothing, Real(1));
  qp.per_smoothing = reciprocal(qp.smoothing);
  load_vectors(qp, source, batch.shape, batch.problem, placement);
  load_point(qp, source, batch.shape, WarmStart<T>{batch.x, batch.y, batch.z, batch.z_box},
             placement);
}

/// Sizes the problem up, and prepares a `measure` of the terms of Jx.
struct ProposeSolution {
  template <class Qp>
  PLIANT_FN void operator()(Qp& qp) const {
    for (const int j : qp.each_variable()) qp.newton.dx[j] = qp.x[j];
    PoseStated{}(qp);
  }
};

/// Sets the active set, from the solution's products and the largest term of each row.
///
/// A row that touches its limit counts as active, whatever its multiplier. An answer that did not
/// end on an exact active set has neither room nor multiplier at zero, and the larger one decides.
struct Classify {
  template <class Qp>
  PLIANT_FN void operator()(Qp& qp) const {
    using Real = typename Qp::Real;
    const Stated<Real>& stated = qp.stated;
    const Newton<Real>& v = qp.newton;
    const Real zero(0);
    Real force(0);
    for (const int j : qp.each_variable()) {
      qp.uphill[j] = v.qx[j] + stated.c[j];
      qp.conflict.x[j] = zero;
      grow(force, qp.uphill[j] * qp.variable_unit(j));
      grow(force, stated.c[j] * qp.variable_unit(j));
    }
    force = qp.team.max(force);
    const Real length = max(largest_variable(qp, qp.x), Real(1e-2) * qp.reach);
    const Real rounding(max(qp.single_precision ? 4e-7 : 1e-11, qp.rounding()));

    for (const int i : qp.each_row()) {
      const Real z = qp.z[i];
      const Real unit = qp.unit[i];
      const Real terms = qp.is_bound(i) ? zero : v.push[i];
      const Real near = fma(rounding, terms, Real(1e-14) * length * unit);
      const Real above = stated.upper[i] - v.value[i];
      const Real below = v.value[i] - stated.lower[i];
      const Real violation = excess(v.value[i], stated.lower[i], stated.upper[i]);

      Real side = select(above <= below, Real(1), Real(-1));
      update(side, z != zero && abs(violation) <= near, sign(z));
      const Real room = select(side > zero, above, below);
      const Mask<Real> active = room <= near || room * force < abs(z) * unit * unit * length;
      const Real cap = where(stated.compliance[i] > zero, stated.cap[i]);
      const Mask<Real> past = abs(violation) > fma(qp.gamma * stated.compliance[i], cap, near);
      const Mask<Real> capped =
          stated.compliance[i] > zero && (cap == zero || (past && abs(z) >= Real(1 - 1e-6) * cap));
      qp.active[i] = where(active && qp.open, select(capped, Real(2), Real(1)) * side);
      qp.cap[i] = where(qp.held(i), Real(kInfinity));
      qp.violation[i] = violation;
      qp.conflict.z[i] = zero;
    }
  }
};

}  // namespace pliant::kernels::inline PLIANT_TARGET
