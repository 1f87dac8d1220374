#pragma once

#include <functional>
#include <span>
#include <vector>

#include "pliant/solver.hpp"
#include "pliant/sqp/result.hpp"  // IWYU pragma: export
#include "pliant/sqp/stage.hpp"   // IWYU pragma: export

namespace pliant::sqp {

struct Settings {
  /// What may give way if the task is impossible: a row violated by v costs v²/(2·γ·compliance),
  /// and 0 makes it hard. Stage::limits() overrides this row by row.
  ByCategory compliance{.path_inequalities = 1, .terminal = 1};

  /// Elastic rows are held like hard ones until that obstructs a step. Then γ starts here, and
  /// falls until they hold again or their violation no longer changes.
  double initial_gamma = 1e-2;
  double min_gamma = 0;  ///< If positive, γ falls no further, and elastic rows are always soft.

  /// False stalls at a subproblem whose hard rows conflict, as an ordinary SQP does.
  bool inner_relaxation = true;

  /// Converged: the decrement is within eps_abs + eps_rel · |cost and penalties|.
  double eps_abs = 1e-12;
  double eps_rel = 1e-10;
  double eps_feasibility = 1e-7;  ///< The largest violation that counts as none.

  int max_iterations = 200;
  double initial_regularization = 0;  ///< Added to the Hessian's diagonal; adapted as needed.
  bool verbose = false;               ///< Print the iterations of the batch's first problem.

  /// Called after each iteration of each problem. Whatever it throws ends the solve.
  std::function<void(Index problem, const Result& so_far)> callback{};

  /// Before a conflict or a stall is reported, try other starts made from the guess.
  bool restarts = true;

  /// False takes the gains from the stages' own lxx, lxu and luu alone, as DDP solvers do.
  bool exact_gains = true;
};

/// Multiple-shooting SQP for batches of problems with the same stage sizes. They advance together,
/// with one batched QP solve an iteration, each with its own step length and status.
///
/// Misuse (sizes, settings) throws std::invalid_argument, and what a stage throws reaches the
/// caller; either leaves the solver usable. Anything about the numbers is a status. So is a
/// stage's output of the wrong shape, unless every problem has one: then it throws WrongShape.
class Solver {
 public:
  /// The second settings are those of the subproblems. Their threads also evaluate the stages.
  /// They may have no time_limit.
  explicit Solver(Settings settings = {}, pliant::Settings qp_settings = {});
  Solver(Solver&&) = default;
  Solver& operator=(Solver&&) = default;
  virtual ~Solver() = default;

  [[nodiscard]] const Settings& settings() const { return settings_; }

  /// Takes one guess for each problem, one for all of them, or none.
  [[nodiscard]] std::vector<Result> solve(std::span<const Problem> problems,
                                          std::span<const Guess> guesses = {});

  [[nodiscard]] Result solve(const Problem& problem, const Guess& guess = {});

  /// With other settings for this call, such as fewer iterations once a controller is running.
  [[nodiscard]] std::vector<Result> solve(std::span<const Problem> problems,
                                          std::span<const Guess> guesses, const Settings& settings);

 protected:
  /// The one QP solve of an iteration. Override it to watch, time or save the subproblems. Those
  /// with large stages skip it when a Riccati recursion on their last active set solves them.
  virtual void solve_subproblems(const pliant::Problem<double>& subproblems,
                                 pliant::Result<double>& result, const WarmStart<double>& start);

 private:
  Settings settings_;
  pliant::Solver qp_solver_;
};

}  // namespace pliant::sqp
