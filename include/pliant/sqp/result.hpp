#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "pliant/status.hpp"

namespace pliant::sqp {

/// How one problem ended. Every claim is local. The numbers are stored by users and never change.
enum class Status : std::int32_t {
  SOLVED = 0,          ///< Converged, and every constraint holds to tolerance.
  RELAXED = 1,         ///< Converged; the hard rows hold, and elastic ones gave way.
  INFEASIBLE = 2,      ///< Converged; hard rows conflict, and no step lessens their violation.
  STALLED = 3,         ///< No step makes progress.
  MAX_ITERATIONS = 4,  ///< Not finished: out of iterations, or still running in a callback.
  INVALID_INPUT = 5,   ///< NaN or inf at the start, a wrong shape, or senseless limits.
};

/// The enumerator's name, such as "SOLVED".
const char* name_of(Status status);

/// One number for each kind of constraint.
struct ByCategory {
  double dynamics = 0;
  double path_equalities = 0;
  double path_inequalities = 0;
  double terminal = 0;  ///< The last stage's equalities and inequalities.
};

/// One vector for each stage.
using Sequence = std::vector<std::vector<double>>;

/// Signed as in a QP, for the rows f(x, u) ⊖ x⁺, h, g and u.
struct Multipliers {
  Sequence dynamics{}, equalities{}, inequalities{}, controls{};
};

/// Where to start. Any part may be empty: controls then start at zero, and states follow the given
/// controls or stay at x0. Multipliers are used where their sizes fit.
struct Guess {
  Sequence xs{};  ///< One for each stage. The first is replaced by x0.
  Sequence us{};  ///< One for each stage but the last. Moved inside their limits.
  Multipliers multipliers{};
  Sequence state_multipliers{};

  /// The same motion, seen `stages` later. The end of the horizon is repeated.
  [[nodiscard]] Guess shifted(int stages) const;
};

/// The trajectory after one iteration, and the step that led there.
struct Iteration {
  double cost = 0;
  double merit = 0;
  ByCategory violation{};  ///< The largest in each category.
  double decrement = 0;    ///< ½ dᵀHd of the step d, penalties included: zero at a solution.
  double step_length = 0;
  double gamma = 0;
  double hard_weight = 0;  ///< υ in the merit.
  double regularization = 0;
  pliant::Status qp_status = pliant::Status::SOLVED;
  int qp_iterations = 0;
};

struct Result {
  Status status = Status::MAX_ITERATIONS;
  int iterations = 0;  ///< QPs solved.
  double cost = 0;     ///< With no penalties.
  Sequence xs, us;
  Multipliers multipliers;
  ByCategory violation;            ///< The largest in each category.
  Sequence dynamics_violation;     ///< f(x, u) ⊖ x⁺
  Sequence eq_violation;           ///< h
  Sequence ineq_violation;         ///< g − clip(g, g_lb, g_ub)
  std::vector<Iteration> history;  ///< The start, then one entry an iteration.

  /// Feedback that keeps the active limits: du = gains[k]·dx. Each is nu × ndx, row after row.
  Sequence gains{};
  Sequence feedforward{};        ///< The last step's du, less gains[k] times its dx.
  Sequence value_hessians{};     ///< Of the cost to go under that feedback: ndx × ndx a stage.
  Sequence state_multipliers{};  ///< Of x_lb and x_ub.
  std::string message{};         ///< The stage and quantity at fault, if any was.

  /// A start for the next solve, `shift` stages later.
  [[nodiscard]] Guess warm_start(int shift = 0) const {
    return Guess{xs, us, multipliers, state_multipliers}.shifted(shift);
  }
};

}  // namespace pliant::sqp
