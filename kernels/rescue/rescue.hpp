// The slow and safeguarded solve, for general sparse problems and the few that the other stages
// give up. It judges every iterate, and alone reports a failure.
#pragma once

#include "kernels/finish/finish.hpp"
#include "kernels/prepare/inspect.hpp"
#include "kernels/prepare/units.hpp"
#include "kernels/rescue/rays.hpp"
#include "kernels/rescue/safeguards.hpp"
#include "kernels/rescue/softening.hpp"
#include "kernels/verdict/closest.hpp"
#include "kernels/verdict/judge.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

/// What the rescue solves, in order. Each is for the problems that are not settled yet.
enum class Goal : std::uint8_t {
  resumed,  ///< The stated problem, from an active set that only lacked digits.
  stated,
  hard,
  elastic,
  shifted,  ///< The objective, from the active set of the closest point.
  afresh,   ///< The same, along the path.
  softened  ///< The stated problem, with a gamma too small for the tolerance to see.
};

PLIANT_INLINE Level level_of(Goal goal) {
  return goal == Goal::hard      ? Level::hard
         : goal == Goal::elastic ? Level::elastic
                                 : Level::objective;
}

struct ChooseUnsettled {
  Goal goal;

  template <class Qp, class Real>
  PLIANT_FN Mask<Real> operator()(Qp& qp, Interior<Real>& interior, const Conflict<Real>& conflict,
                                  const Answer<Real>& answer) const {
    if (goal == Goal::resumed)
      interior.softening = interior.last_length = interior.last_force = Real(0);
    const Mask<Real> wanted =
        goal == Goal::softened ? interior.softening > Real(0) : !answer.settled();
    qp.chosen = qp.open && wanted && qp.may_iterate();
    // Rounded to float32, its huge multipliers balance poorly, so the precise pass has its turn
    // first.
    if (goal == Goal::softened && qp.single_precision && !qp.precise)
      qp.chosen = everywhere<Real>(false);
    if (goal == Goal::resumed) qp.chosen = qp.chosen && qp.guessed;
    if (goal == Goal::shifted) qp.chosen = qp.chosen && conflict.proven();
    if (level_of(goal) != Level::objective)
      qp.chosen = has_rows_of(qp, level_of(goal)) && qp.chosen;
    return qp.chosen;
  }
};

struct PoseGoal {
  Goal goal;

  template <class Qp, class Real>
  PLIANT_FN void operator()(Qp& qp, Finish<Real>& finish, const Conflict<Real>& conflict) const {
    pose(qp, level_of(goal), conflict.proven());
    if (goal == Goal::resumed) return read_active_set(qp, finish, qp.chosen, Real(0));
    for (const int i : qp.each_row()) update(qp.z[i], qp.chosen, Real(0));
  }
};

/// Proposes the iterate, which is the start if there is no path yet.
struct ProposeIterate {
  bool on_path;

  template <class Qp, class Real>
  PLIANT_FN void operator()(Qp& qp, const Interior<Real>& interior, const Conflict<Real>& conflict,
                            Answer<Real>& answer) const {
    answer.proposal_error = on_path ? interior.error : Real(1);
    for (const int i : qp.each_row()) qp.newton.dz[i] = qp.z[i];
    propose(qp, conflict);
  }
};

/// Goes back to the path's best point, unless the finish has bettered it.
struct RestoreBest {
  bool even_if_exact;

  template <class Qp, class Real>
  PLIANT_FN void operator()(Qp& qp, const Interior<Real>& interior,
                            const Finish<Real>& finish) const {
    qp.busy = qp.chosen;
    const Mask<Real> wanted = even_if_exact ? qp.chosen : qp.chosen && !finish.exact;
    copy_point(qp, wanted && finite(interior.best_error), interior.best, Point<Real>{qp.x, qp.z});
    for (const int j : qp.each_variable()) update(qp.x[j], qp.chosen, qp.within_bounds(j, qp.x[j]));
  }
};

/// A row is active if its multiplier, in units, exceeds its room. It needs the iterate's products.
struct ReadInteriorSet {
  template <class Qp, class Real>
  PLIANT_FN void operator()(Qp& qp, Finish<Real>& finish, Interior<Real>& interior) const {
    set_length(qp, qp.busy, largest_variable(qp, qp.x));
    update(interior.last_length, qp.busy, qp.length);
    if (qp.has_objective()) update(interior.last_force, qp.busy, largest_multiplier(qp, qp.z));
    const Real force = weigh_forces(qp).force;
    for (const int i : qp.each_row()) {
      const Real give = qp.unit[i] * qp.unit[i] * qp.length / force;
      const Real trial =
          excess(fma(give, qp.z[i], qp.elastic_value(i)), qp.low[i], qp.high[i]) / give;
      update(finish.active[i], qp.busy,
             select(abs(trial) > qp.cap[i], Real(2), Real(1)) * sign(trial));
    }
  }
};

/// At the last, the path alone may prove a conflict.
struct ShiftProvenRows {
  template <class Qp, class Real>
  PLIANT_FN void operator()(Qp& qp, const Interior<Real>& interior, const Finish<Real>& finish,
                            Conflict<Real>& conflict) const {
    const Mask<Real> converged = everywhere<Real>(qp.precise) && interior.best_error < Real(1e-9);
    shift_rows(qp, conflict, qp.chosen && (finish.exact || converged));
  }
};

/// True for the problems whose point was too large to judge.
struct StartColdIfUnanswered {
  template <class Qp, class Real>
  PLIANT_FN Mask<Real> operator()(Qp& qp, const Answer<Real>& answer) const {
    qp.busy = qp.open && !finite(answer.score);
    start_cold(qp, qp.busy);
    return qp.busy;
  }
};

struct GiveUp {
  template <class Qp>
  PLIANT_FN void operator()(Qp& qp) const {
    using Real = typename Qp::Real;
    qp.close(!qp.may_iterate(), Real(code(Status::MAX_ITERATIONS)));
    if (qp.precise) qp.close(qp.open, Real(code(Status::NUMERICAL_ERROR)));
  }
};

template <class Run>
PLIANT_FN void solve_with_refinement(Run& run, bool precise) {
  const int most_solves = precise ? 1 : 6;  // Each gains a digit at least, or is the last.
  run(BeginRefinement{});
  for (int round = 0; round < most_solves; ++round) {
    run.solve();
    run(AddCorrection{});
    run.multiply(Operand::step);
    if (!run.any(ReviewStep{})) return;
  }
}

/// Leaves the best point of the interior path, and its active set.
template <class Run>
PLIANT_FN void follow_interior(Run& run, Goal goal, bool precise) {
  const Level level = level_of(goal);
  run(StartCold{});
  run.multiply(Operand::iterate);
  run(StartInterior{goal == Goal::afresh});
  run(StartPairs{});
  while (true) {
    run.multiply(Operand::iterate);
    run(Assess{});
    if (level == Level::objective) {
      run(ProposeIterate{true});
      judge(run, true, true);
      run.multiply(Operand::iterate);
    }
    if (!run.any(Review{goal == Goal::stated}) || !run.any(Linearise{})) break;
    run.factorise(terms_of(level));
    run.solve();
    run(Predict{});
    solve_with_refinement(run, precise);
    if (level == Level::objective && run.any(ProposeRay{})) test_ray(run);
    run(EndRefinement{});
    run(Advance{goal == Goal::stated});
  }
  run(RestoreBest{true});
  run.multiply(Operand::iterate);
  run(ReadInteriorSet{});
}

template <class Run>
PLIANT_FN void pursue(Run& run, Goal goal, bool precise) {
  const Level level = level_of(goal);
  if (!run.any(ChooseUnsettled{goal})) return;
  if (level != Level::objective || goal == Goal::afresh) {
    choose_units(run, level == Level::objective ? Scaling{kFullScaling} : Scaling{kRowScaling});
    run(ChooseUnsettled{goal});
  }
  run(PoseGoal{goal});
  if (goal == Goal::softened) run(Soften{});
  if (goal != Goal::shifted && goal != Goal::resumed) follow_interior(run, goal, precise);
  if (level == Level::objective) {
    finish_and_judge(run, Effort::thorough, /*resumes=*/false, /*measured=*/true);
    if (goal == Goal::softened) run(ReadReaction{});
    return;
  }
  finish(run, level, Effort::thorough);
  run(RestoreBest{false});
  run.multiply(Operand::iterate);
  run(ShiftProvenRows{});
  run(ChooseSoftening{});
}

}  // namespace pliant::kernels::inline PLIANT_TARGET
