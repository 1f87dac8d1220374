// Everything that is known about one problem while it is being solved. docs/method.md has the
// mathematics under the same names.
//
// The data are never rescaled. Scaling gives each variable and row a `unit`, in which sizes are
// compared and regularisation is chosen, so every residual is one of the caller's own problem.
#pragma once

#include <cstdint>

#include "kernels/arena.hpp"
#include "kernels/structure.hpp"
#include "kernels/task.hpp"
#include "kernels/team.hpp"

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
///     update      the same after one weight has changed, which only the reduced form offers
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

/// Which terms a factorisation includes, beside the damping.
enum class Terms : std::uint8_t { both, objective, rows };

/// Which vectors a product takes.
enum class Operand : std::uint8_t { iterate, step };

/// Complementary pairs s, z > 0 on their way to s·z = 0; both are zero where there is no pair.
/// A step changes them by the factors q = dz/z and ds/s = aim − 1 − q.
template <class Real>
struct Pairs {
  Real* s;
  Real* z;
  Real* q;
  Real* aim;
};

/// One limit of each row along the path.
template <class Real>
struct Side {
  Pairs<Real> limit;  ///< The room left to the limit, and the multiplier.
  Pairs<Real> cap;    ///< The give past the limit, and what is left of the cap.
  Real* weight;
  Real* offset;  ///< dz = weight · (±J dx + offset)
};

/// A vector for the variables and one for the rows.
template <class Real>
struct Point {
  Real* x;
  Real* z;
};

/// The residuals that a result reports.
template <class Real>
struct Report {
  Real status;  ///< What the residuals allow; kUndecided if nothing.
  Real objective;
  Real primal;
  Real dual;
  Real gap;
};

/// The scalars of a problem. Every member of a team holds the same.
template <class Real>
struct Progress {
  Level level;
  Real gamma;
  Real softening;  ///< The gamma of the last resort. Zero until a conflict is proven.
  Real status;
  Real iterations;

  Mask<Real> open;      ///< This pass is still working on it.
  Mask<Real> chosen;    ///< It takes part in this level.
  Mask<Real> busy;      ///< It needs the Newton system. Only such problems' arrays matter to it.
  Mask<Real> refining;  ///< Its linear solve is still improving.
  Mask<Real> definite;  ///< The last factorisation met no pivot of the wrong sign.
  Mask<Real> exact;     ///< The finish found this level's active set.
  Mask<Real> suspect;   ///< Its rows may conflict.
  Mask<Real> hard_conflict;     ///< Proven, and the rows are shifted.
  Mask<Real> elastic_conflict;  ///< Likewise.

  // Sizes, in units.
  Real curvature;  ///< Of the level's objective.
  Real slope;      ///< Of its linear term.
  Real reach;      ///< Of x, as the data suggest.
  Real length;     ///< Of x.
  Real force;      ///< Of the terms of stationarity.
  Real stiffness;  ///< Force per length, which balances primal against dual regularisation.

  Real pairs;                 ///< How many there are.
  Real mu;                    ///< Their mean product.
  Real target;                ///< What this step aims it at.
  Real first_mu;              ///< At the start of the path.
  Real rho;                   ///< The damping of x, relative to `stiffness`.
  Real delta;                 ///< The least give of a row, relative to its reciprocal.
  Real primal;                ///< The iterate's residual, relative to `length`.
  Real dual;                  ///< And relative to `force`.
  Real error;                 ///< The worst of those and of complementarity.
  Real least_regularisation;  ///< Raised whenever a linear solve fails.
  Real least_mu, least_primal, least_dual;  ///< So far on this path, and not relative.
  Real record;                              ///< The error before the finish's last solve.
  Real patience;                            ///< Rounds of this loop, or since it made progress.
  Real step_error;                          ///< Of the linear solve.
  Real step_size;                           ///< Of its right-hand side.

  Real exchanges_left;  ///< Of single rows, before a new factorisation.
  Real exchanged;       ///< The last such row.
  Real reweighting;     ///< The change in its weight; zero if there was no exchange.

  Real best_error;    ///< Of the level's best point.
  Real answer_score;  ///< Below one, the answer keeps a promise.
  Report<Real> report;
};

/// What a pass needs room for.
enum class Needs : std::uint8_t { path, finish, both };

template <class RealType, class TeamType>
struct State : Progress<RealType> {
  using Real = RealType;
  using Truth = Mask<Real>;
  using Team = TeamType;

  Team team{};
  Sizes sizes{};
  Criteria criteria{};
  bool single_precision = false;  ///< The answer is judged as it will be returned, in float32.

  Stated<Real> stated{};
  Real* unit{};      ///< Of each row's value, and so, in the bounds' rows, of each variable.
  Real* per_unit{};  ///< Its reciprocal.

  // The level's problem: low ≤ Jx − softness ∘ z ≤ high, with |z| ≤ grip.
  Real* low{};
  Real* high{};
  Real* softness{};
  Real* grip{};  ///< Zero drops the row.

  Real* x{};
  Real* z{};
  Newton<Real> newton{};

  // The path.
  Side<Real> upper{};
  Side<Real> lower{};
  Real* give{};          ///< Each row's softness, raised to its regularisation.
  std::uint8_t* uses{};  ///< What a row has in any lane, so that the rest can be skipped.
  Point<Real> right{};   ///< The right-hand side, while a step is refined.
  Point<Real> kept{};    ///< The best step so far.

  // The finish.
  Real* stance{};     ///< 0 free, ±1 at a limit, ±2 past it and at the cap.
  Real* previous{};   ///< The multipliers before this active set was solved.
  Real* last_step{};  ///< Of the multipliers.
  Real* pin{};  ///< The limit that a conflict holds a row at: ±1 an elastic one, ±2 a hard one.
  Real* elastic_drift{};  ///< What may be added to the multipliers under a conflict.
  Real* hard_drift{};
  Point<Real> best{};    ///< The best point on this level's path.
  Point<Real> answer{};  ///< The best point of the stated problem.
  Real* violation{};     ///< Of the stated rows, there.

  /// Places the arrays. Executors may also let members point at memory of their own.
  PLIANT_FN void carve(Arena& arena, const Sizes& of, Needs needs) {
    sizes = of;
    const auto variables = [&] { return arena.take<Real>(padded(of.n)); };
    const auto rows = [&] { return arena.take<Real>(of.limited_rows()); };
    const auto point = [&] { return Point<Real>{variables(), rows()}; };
    const auto pairs = [&] { return Pairs<Real>{rows(), rows(), rows(), rows()}; };
    const auto side = [&] {
      return Side<Real>{pairs(), of.capped ? pairs() : Pairs<Real>{}, rows(), rows()};
    };

    stated = {variables(), rows(), rows(), rows(), rows()};
    unit = arena.take<Real>(of.all_rows());
    per_unit = arena.take<Real>(of.all_rows());
    softness = rows();
    grip = rows();
    x = variables();
    z = rows();
    newton = {variables(), rows(),      variables(), rows(),      variables(),
              rows(),      variables(), rows(),      variables(), variables()};
    low = needs == Needs::path ? stated.lower : rows();
    high = needs == Needs::path ? stated.upper : rows();
    if (needs != Needs::path) {
      stance = rows();
      previous = rows();
      last_step = rows();
      pin = rows();
      elastic_drift = rows();
      hard_drift = rows();
      answer = point();
      violation = rows();
    }
    if (needs != Needs::finish) {
      upper = side();
      lower = side();
      give = rows();
      uses = arena.take<std::uint8_t>(of.limited_rows());
    }
    if (needs == Needs::both) {
      best = point();
      right = point();
      kept = point();
    }
  }

  // This member's share of the indices. It owns the same ones in every loop.
  [[nodiscard]] PLIANT_INLINE Share each_variable() const { return share(team, sizes.n); }
  [[nodiscard]] PLIANT_INLINE Share each_row() const { return share(team, sizes.limited_rows()); }

  [[nodiscard]] PLIANT_INLINE int bound_row(int variable) const { return sizes.rows + variable; }
  [[nodiscard]] PLIANT_INLINE bool is_bound(int row) const { return row >= sizes.rows; }
  [[nodiscard]] PLIANT_INLINE Real variable_unit(int j) const { return unit[bound_row(j)]; }
  [[nodiscard]] PLIANT_INLINE Real per_variable_unit(int j) const { return per_unit[bound_row(j)]; }

  [[nodiscard]] PLIANT_INLINE bool has_objective() const { return this->level == Level::objective; }
  [[nodiscard]] PLIANT_INLINE Terms terms() const {
    return has_objective() ? Terms::both : Terms::rows;
  }
  [[nodiscard]] PLIANT_INLINE Truth may_iterate() const {
    return this->iterations < Real(criteria.max_iterations);
  }

  /// Whether the answer keeps a promise, and not just because the tolerance is large beside it.
  [[nodiscard]] PLIANT_INLINE Truth settled() const { return this->answer_score < Real(1e-6); }

  /// The value of a row that its limits apply to, from the last products.
  [[nodiscard]] PLIANT_INLINE Real elastic_value(int i) const {
    return fma(-softness[i], z[i], newton.value[i]);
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
    const Real reaction =
        sizes.bounded ? newton.reaction[j] + multipliers[bound_row(j)] : newton.reaction[j];
    return has_objective() ? (newton.qx[j] + stated.c[j]) + reaction : reaction;
  }

  /// Ends this pass for the problems of the mask, with a final status or kUndecided.
  PLIANT_INLINE void close(Truth mask, Real final_status) {
    update(this->status, mask && this->open, final_status);
    this->open = this->open && !mask;
    this->chosen = this->chosen && this->open;
    this->busy = this->busy && this->open;
  }
};

}  // namespace pliant::kernels::inline PLIANT_TARGET
