#pragma once

#include <optional>

#include "pliant/sqp/solver.hpp"
#include "src/sqp/convexification.hpp"
#include "src/sqp/curvature.hpp"
#include "src/sqp/line_search.hpp"
#include "src/sqp/relaxation.hpp"
#include "src/sqp/riccati.hpp"
#include "src/sqp/trouble.hpp"

namespace pliant::sqp {

/// The SQP iteration from one start. It never calls a model or the QP solver: it says what it
/// needs, and is resumed once it has that. After each iteration it pauses.
class Search {
 public:
  /// `start` is an iterate with its trial point evaluated, and the multipliers of the rows.
  Search(Iterate start, Vector bound_multipliers, const Settings& settings, Relaxation relaxation,
         bool damped);
  Search(const Search&) = delete;
  Search& operator=(const Search&) = delete;
  ~Search() = default;

  [[nodiscard]] Need need() const { return need_; }
  Iterate& iterate() { return it_; }
  [[nodiscard]] const Iterate& iterate() const { return it_; }
  Subproblem& subproblem() { return qp_; }
  void resume();

  /// Starts an iteration, from a pause. The last of a solve leaves its point without derivatives.
  void proceed(bool last);

  /// Asks for the Lagrangian's Hessians, if exact gains lack them; then it pauses again.
  void prepare_gains();

  /// How it would end now, if it has come to an end.
  [[nodiscard]] std::optional<Status> status() const { return status_; }
  [[nodiscard]] const Iteration& last() const { return last_; }
  [[nodiscard]] const Relaxation& relaxation() const { return relaxation_; }
  [[nodiscard]] const Step& step() const { return step_; }
  [[nodiscard]] Vector violation() const { return it_.nlp->violation(it_.point.rows); }

  [[nodiscard]] bool is_against_a_bound() const;

  /// Whether the last step showed a nonlinear problem, and went beyond where its model holds or
  /// was decided by limits.
  [[nodiscard]] bool overreached() const;

  /// All but the status, the count of iterations and the history.
  [[nodiscard]] Result result();

 private:
  void begin();
  void pose_limits();
  void pose();
  void read_step(double curvature);
  void consider();
  [[nodiscard]] bool converged() const;
  [[nodiscard]] double force() const;
  void try_length(double length);
  void conclude(double length);
  bool soften(double length);
  void tighten();
  void pause(double length);

  const Settings* settings_;
  Need need_ = Need::derivatives;
  std::optional<Status> status_;
  Iteration last_;

  Iterate it_;
  Vector bound_multipliers_;
  Relaxation relaxation_;
  Curvature curvature_;
  Subproblem qp_;
  Convexification convexification_;
  Riccati riccati_;
  Step step_;
  LineSearch line_search_;
  Trouble trouble_;

  double length_ = 0;      // of the step to the trial
  int failures_ = 0;       // line searches in a row that found nothing
  int at_gamma_ = 0;       // iterations since γ changed
  bool damped_;            // it begins with a large regularisation
  bool begun_ = false;     // the start has its derivatives
  bool is_last_ = false;   // no iteration will follow this one
  bool settled_ = false;   // the last step was whole, so its active set is worth relying on
  bool factored_ = false;  // riccati_ holds the gains
};

}  // namespace pliant::sqp
