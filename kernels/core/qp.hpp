// What every stage shares: the problem, the point, and the vectors of the Newton system.
// docs/method.md has the mathematics under the same names.
//
// The data are never rescaled. Each variable and row has a `unit`, in which sizes are compared and
// regularisation is chosen, so every residual is one of the caller's own problem.
#pragma once

#include <cstdint>

#include "kernels/core/arena.hpp"
#include "kernels/core/structure.hpp"
#include "kernels/core/task.hpp"
#include "kernels/core/team.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

/// The order of rank. Each level is an elastic QP on the rows that the levels before it have left.
enum class Level : std::uint8_t {
  hard,      ///< Least Σ v² of the hard rows, within the bounds.
  elastic,   ///< Least Σ v²/κ of the rows that give way, subject to the hard rows.
  objective  ///< The stated problem, its rows shifted by those violations.
};

/// A status is kept as a number, so that each lane has its own.
PLIANT_INLINE constexpr int code(Status status) { return static_cast<int>(status); }
inline constexpr int kUndecided = -1;

/// The caller's vectors. Equalities have lower = upper, and bounds are hard rows.
template <class Real>
struct Stated {
  Real* c;
  Real* lower;
  Real* upper;
  Real* compliance;
  Real* cap;
};

/// The vectors of the Newton system, whatever stores its matrices. Its operations are
///
///     factorise   Q + diag(damping) + Jᵀ diag(weight) J, or its augmented form
///     update      changes the weight of one row a, and then gives dx = −H⁻¹a and dz = J dx. Only
///                 the reduced form H offers it.
///     solve       (Q + diag(damping)) dx + Jᵀdz = force,   dz = weight ∘ J dx + push
///     multiply    qx = Qx,  value = Jx,  reaction = Jᵀz,  of (x, z) or of (dx, dz)
///     measure     pushᵢ = maxⱼ |Jᵢⱼ dxⱼ|,  forceⱼ = maxᵢ |Jᵢⱼ dzᵢ|
///
/// J includes the bounds' rows, except in `reaction` and in `measure`.
template <class Real>
struct Newton {
  Real* damping;
  Real* weight;
  Real* force;
  Real* push;
  Real* dx;
  Real* dz;
  Real* qx;
  Real* value;
  Real* reaction;
  Real* q_diagonal;  ///< Filled when the matrices are loaded.
};

/// A finish in float32 takes its products in float64, from copies of the operands.
struct FineProducts {
  double* x;
  double* z;
  double* qx;
  double* value;
  double* reaction;
};

/// Which terms a factorisation includes, beside the damping.
enum class Terms : std::uint8_t { both, objective, rows };

PLIANT_INLINE constexpr Terms terms_of(Level level) {
  return level == Level::objective ? Terms::both : Terms::rows;
}

/// Which vectors a product takes.
enum class Operand : std::uint8_t { iterate, step };

/// A vector for the variables and one for the rows.
template <class Real>
struct Point {
  Real* x;
  Real* z;
};

/// Takes a problem's arrays from an arena.
template <class Real>
struct Carver {
  Arena& arena;
  const Sizes& sizes;

  template <class Entry = Real>
  [[nodiscard]] PLIANT_FN constexpr Entry* rows() const {
    return arena.take<Entry>(sizes.limited_rows());
  }
  [[nodiscard]] PLIANT_FN constexpr Real* variables() const {
    return arena.take<Real>(padded(sizes.n));
  }
  [[nodiscard]] PLIANT_FN constexpr Point<Real> point() const { return {variables(), rows()}; }
};

/// The scalars of a problem. Every member of a team holds the same.
template <class Real>
struct Progress {
  Level level;
  Real gamma;
  Real status;
  Real iterations;

  Mask<Real> open;      ///< This pass is still working on it.
  Mask<Real> chosen;    ///< It takes part in this level.
  Mask<Real> busy;      ///< It needs the Newton system. Only such problems' arrays matter to it.
  Mask<Real> definite;  ///< The last factorisation met no pivot of the wrong sign.
  Mask<Real> convex;    ///< Q has passed its inspection,
  Mask<Real> curved;    ///< and curves in every direction by more than rounding.

  Mask<Real> constant_elastic;  ///< Such a row is a violated constant.
  Mask<Real> constant_hard;

  // What a stage has found, for the next one.
  Mask<Real> guessed;  ///< The rows with a multiplier are likely to be the active set.
  Mask<Real> suspect;  ///< The level's rows seem to conflict.
  Mask<Real>
      lopsided;  ///< The rounding of their multipliers outweighs the lightest variable's force.

  // Sizes, in units.
  Real curvature;   ///< Of the level's objective.
  Real slope;       ///< Of its linear term.
  Real heavy;       ///< A greater force than this buys the other variables no tolerance,
  Real far;         ///< and nor does a greater length.
  Real reach;       ///< Of x, as the data suggest.
  Real length;      ///< Of x.
  Real shifted_at;  ///< Of the x by whose violations the rows are shifted.
  Real stiffness;   ///< Force per length, which balances primal against dual regularisation.

  Real exchanged;    ///< The row of an `update`,
  Real reweighting;  ///< and the change in its weight.
};

/// A state in float32 that finishes `IsFine`.
template <class RealType, class TeamType, bool IsFine = false>
struct BasicQp : Progress<RealType> {
  using Real = RealType;
  using Truth = Mask<Real>;
  using Team = TeamType;
  static constexpr bool kFine = IsFine;

  Team team{};
  Sizes sizes{};
  Criteria criteria{};
  bool single_precision = false;  ///< The answer is judged as it will be returned, in float32.
  bool precise = false;           ///< The Newton system has twice the digits of a double.

  Stated<Real> stated{};
  Real* unit{};      ///< Of each row's value, and so, in the bounds' rows, of each variable.
  Real* per_unit{};  ///< Its reciprocal.

  // The level's problem: low ≤ Jx − softness ∘ z ≤ high, with |z| ≤ cap.
  Real* low{};
  Real* high{};
  Real* softness{};
  Real* cap{};  ///< Zero drops the row.

  Real* x{};
  Real* z{};
  Newton<Real> newton{};
  FineProducts fine{};

  /// Places the arrays. Limits that are never `shifted` are the stated ones, and take no room. They
  /// come last, so that the other arrays have the same place in every pass.
  PLIANT_FN constexpr void carve(Arena& arena, const Sizes& of, bool shifted) {
    sizes = of;
    const Carver<Real> take{arena, of};
    stated = {take.variables(), take.rows(), take.rows(), take.rows(), take.rows()};
    unit = arena.take<Real>(of.all_rows());
    per_unit = arena.take<Real>(of.all_rows());

    softness = take.rows();
    cap = take.rows();
    x = take.variables();
    z = take.rows();
    newton = {take.variables(), take.rows(),     take.variables(), take.rows(),
              take.variables(), take.rows(),     take.variables(), take.rows(),
              take.variables(), take.variables()};
    if constexpr (kFine) {
      const Carver<double> wide{arena, of};
      const auto rows = [&] { return arena.take<double>(of.rows); };
      fine = {wide.variables(), rows(), wide.variables(), rows(), wide.variables()};
    }
    low = shifted ? take.rows() : stated.lower;
    high = shifted ? take.rows() : stated.upper;
  }

  // This member's share of the indices. It owns the same ones in every loop.
  [[nodiscard]] PLIANT_INLINE Share each_variable() const { return share(team, sizes.n); }
  [[nodiscard]] PLIANT_INLINE Share each_row() const { return share(team, sizes.limited_rows()); }

  [[nodiscard]] PLIANT_INLINE int bound_row(int variable) const { return sizes.rows + variable; }
  [[nodiscard]] PLIANT_INLINE bool is_bound(int row) const { return row >= sizes.rows; }
  [[nodiscard]] PLIANT_INLINE Real variable_unit(int j) const { return unit[bound_row(j)]; }
  [[nodiscard]] PLIANT_INLINE Real per_variable_unit(int j) const { return per_unit[bound_row(j)]; }

  PLIANT_INLINE void set_unit(int row, Real size) {
    unit[row] = size;
    per_unit[row] = reciprocal(size);
  }

  /// A violated constant takes part in no level.
  [[nodiscard]] PLIANT_INLINE Truth is_constant(int i) const { return per_unit[i] == Real(0); }

  /// What the rounding of the data can leave of a sum that should be zero, beside its largest term.
  [[nodiscard]] PLIANT_INLINE double rounding() const { return 10 * criteria.data_eps; }

  [[nodiscard]] PLIANT_INLINE bool coarse() const { return criteria.coarse(); }

  /// Damping that hides what rounding may have added to a flat Q, or taken from it.
  [[nodiscard]] PLIANT_INLINE Real haze(int j) const {
    return where(!this->curved, Real(has_objective() ? 2 * rounding() : 0) * newton.q_diagonal[j]);
  }

  [[nodiscard]] PLIANT_INLINE bool has_objective() const { return this->level == Level::objective; }
  [[nodiscard]] PLIANT_INLINE Truth may_iterate() const {
    return this->iterations < Real(criteria.max_iterations);
  }

  /// The value of a row that its limits apply to, from the last products.
  [[nodiscard]] PLIANT_INLINE Real elastic_value(int i) const {
    return fma(-softness[i], z[i], newton.value[i]);
  }

  /// Row i of the last Jx, as a float64 in any pass that judges.
  [[nodiscard]] PLIANT_INLINE auto fine_value(int i) const {
    if constexpr (kFine) {
      return is_bound(i) ? double{newton.value[i]} : fine.value[i];
    } else {
      return newton.value[i];
    }
  }

  /// Whether a row takes part in the closest-feasible step.
  [[nodiscard]] PLIANT_INLINE Truth gives_way(int i) const {
    return this->gamma == Real(0) && stated.compliance[i] > Real(0) && !finite(stated.cap[i]);
  }

  [[nodiscard]] PLIANT_INLINE Real within_bounds(int j, Real value) const {
    if (!sizes.bounded) return value;
    return clip(value, stated.lower[bound_row(j)], stated.upper[bound_row(j)]);
  }

  /// Entry j of the gradient of the Lagrangian, from the last products and their multipliers.
  [[nodiscard]] PLIANT_INLINE Real stationarity(int j, const Real* multipliers) const {
    const auto add = [&]<class Sum>(const Sum* qx, const Sum* of_rows) {
      const Sum reaction = sizes.bounded ? of_rows[j] + Sum(multipliers[bound_row(j)]) : of_rows[j];
      return Real(has_objective() ? (qx[j] + Sum(stated.c[j])) + reaction : reaction);
    };
    if constexpr (kFine) {
      return add(fine.qx, fine.reaction);
    } else {
      return add(newton.qx, newton.reaction);
    }
  }

  /// Keeps the busy problems that may factorise once more, and counts that.
  PLIANT_INLINE void count_factorisation() {
    this->busy = this->busy && may_iterate();
    this->iterations = this->iterations + where(this->busy, Real(1));
  }

  /// Ends this pass for the problems of the mask, with a final status or kUndecided.
  PLIANT_INLINE void close(Truth mask, Real final_status) {
    update(this->status, mask && this->open, final_status);
    this->open = this->open && !mask;
    this->chosen = this->chosen && this->open;
    this->busy = this->busy && this->open;
  }
};

template <class Qp, class Real>
PLIANT_FN void copy_point(const Qp& qp, Mask<Real> mask, const Point<Real>& from,
                          const Point<Real>& to) {
  if (!any(mask)) return;
  for (const int j : qp.each_variable()) update(to.x[j], mask, from.x[j]);
  for (const int i : qp.each_row()) update(to.z[i], mask, from.z[i]);
}

}  // namespace pliant::kernels::inline PLIANT_TARGET
