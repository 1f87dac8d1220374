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
    if (goal == Goal::stated) interior.softening = Real(0);
    const Mask<Real> wanted =
        goal == Goal::softened ? interior.softening > Real(0) : !answer.settled();
    qp.chosen = qp.open && wanted && qp.may_iterate();
    if (goal == Goal::shifted) qp.chosen = qp.chosen && conflict.proven();
    if (level_of(goal) != Level::objective)
      qp.chosen = has_rows_of(qp, level_of(goal)) && qp.chosen;
    return qp.chosen;
  }
};

struct PoseGoal {
  Level level;

  template <class Qp, class Real>
  PLIANT_FN void operator()(Qp& qp, const Conflict<Real>& conflict) const {
    pose(qp, level, conflict.proven());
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
  PLIANT_FN void operator()(Qp& qp, Finish<Real>& finish) const {
    set_length(qp, qp.busy, largest_variable(qp, qp.x));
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

/// The path alone may prove a conflict, if it is as accurate as the default tolerance.
struct ShiftProvenRows {
  template <class Qp, class Real>
  PLIANT_FN void operator()(Qp& qp, const Interior<Real>& interior, const Finish<Real>& finish,
                            Conflict<Real>& conflict) const {
    shift_rows(qp, conflict, qp.chosen && (finish.exact || interior.best_error < Real(1e-9)));
  }
};

struct GiveUp {
  template <class Qp>
  PLIANT_FN void operator()(Qp& qp) const {
    using Real = typename Qp::Real;
    qp.close(qp.may_iterate(), Real(code(Status::NUMERICAL_ERROR)));
    qp.close(qp.open, Real(code(Status::MAX_ITERATIONS)));
  }
};

template <class Run>
PLIANT_FN void solve_with_refinement(Run& run) {
  constexpr int kMostSolves = 6;  // Each gains a digit at least, or is the last.
  run(BeginRefinement{});
  for (int round = 0; round < kMostSolves; ++round) {
    run.solve();
    run(AddCorrection{});
    run.multiply(Operand::step);
    if (!run.any(ReviewStep{})) return;
  }
}

/// Leaves the best point of the interior path, and its active set.
template <class Run>
PLIANT_FN void follow_interior(Run& run, Goal goal) {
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
    solve_with_refinement(run);
    if (level == Level::objective && run.any(ProposeRay{})) test_ray(run);
    run(EndRefinement{});
    run(goal == Goal::stated ? Advance{1.2, 0.01} : Advance{1, 0});
  }
  run(RestoreBest{true});
  run.multiply(Operand::iterate);
  run(ReadInteriorSet{});
}

template <class Run>
PLIANT_FN void pursue(Run& run, Goal goal) {
  const Level level = level_of(goal);
  if (!run.any(ChooseUnsettled{goal})) return;
  if (level != Level::objective) {
    choose_units(run, kRowScaling);
    run(ChooseUnsettled{goal});
  }
  run(PoseGoal{level});
  if (goal == Goal::softened) run(Soften{});
  if (goal != Goal::shifted) follow_interior(run, goal);
  finish(run, level, Effort::thorough);
  if (level == Level::objective) {
    run(ProposeFinished{false});
    judge(run, true, true);
    if (goal == Goal::softened) run(ReadReaction{});
    return;
  }
  run(RestoreBest{false});
  run.multiply(Operand::iterate);
  run(ShiftProvenRows{});
  run(ChooseSoftening{});
}

template <class Run>
PLIANT_FN void rescue(Run& run, bool known_convex) {
  inspect_matrices(run);
  run(ProposeIterate{false});
  judge(run, true, false);
  if (!known_convex) inspect_curvature(run);
  choose_units(run, kFullScaling);
  for (int number = 0; number <= static_cast<int>(Goal::softened); ++number) {
    const auto goal = static_cast<Goal>(number);
    pursue(run, goal);
    if (goal >= Goal::afresh) accept_answers(run);
  }
  run(GiveUp{});
}

}  // namespace pliant::kernels::inline PLIANT_TARGET
