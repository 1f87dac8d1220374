// The whole method: prepare, follow the path, finish on its active set, judge; and rescue what is
// left. core/pass.hpp says which pass a problem takes next, and core/run.hpp what a `Run` is.
#pragma once

#include "kernels/rescue/rescue.hpp"
#include "kernels/state.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

/// The path of the stated problem, from any start.
template <class Run>
PLIANT_FN void follow_pass(Run& run, Pass pass) {
  run(InspectVectors{});
  choose_units(run, kQuickScaling);
  if (!run.any(PoseStated{})) return;
  if (!pass.warm) run(StartCold{});
  run.multiply(Operand::iterate);
  if (pass.warm && run.any(DropUselessStart{})) run.multiply(Operand::iterate);
  // A warm start's pairs are further from the path than its τ says, and need more correction.
  follow(run, Level::objective, {Accuracy::rough, /*may_conflict=*/true}, pass.warm ? 4 : 1);
}

/// What a pass does before it finishes on an active set.
template <class Run>
PLIANT_FN void prepare(Run& run, Pass pass, Scaling scaling) {
  run(ClearAnswer{});
  run(InspectVectors{});
  inspect_curvature(run, pass.curvature);
  choose_units(run, scaling);
}

/// The stated problem, from the active set of the path, of a warm start, or of no row.
template <class Run>
PLIANT_FN void finish_pass(Run& run, Pass pass) {
  const bool resumes = pass.stage == Stage::resume;
  prepare(run, pass, kQuickScaling);
  if (!run.any(PoseStated{})) return;
  run(ReadActiveSet{resumes});
  finish_and_judge(run, pass.stage == Stage::free ? Effort::free : Effort::usual, resumes,
                   /*measured=*/pass.coarse);
  accept_answers(run);
}

/// The path of a level, for the problems that its finish has not decided. False if there are none.
template <class Run>
PLIANT_FN bool follow_level(Run& run, Rung rung) {
  if (!run.any(ChooseUndecided{})) return false;
  run.multiply(Operand::iterate);
  if (rung.is_first() && run.any(DropUselessStart{})) run.multiply(Operand::iterate);
  follow(run, rung.level, {Accuracy::fine, /*may_conflict=*/rung.climbing}, 1);
  run(ChooseFollowed{});
  return true;
}

/// One level of a conflict: from the active set at hand, or else along the level's own path.
template <class Run>
PLIANT_FN void settle_level(Run& run, Rung rung, bool may_follow) {
  if (!run.any(EnterLevel{rung})) return;
  Effort effort = rung.climbing ? Effort::usual : Effort::shifted;
  PLIANT_ROLLED_ON_GPU
  for (int turn = 0;; ++turn) {
    const bool resumes = turn == 0 && rung.climbing && !rung.is_first();
    finish(run, rung.level, effort, resumes);
    if (effort != Effort::least) {
      if (turn == 0 && may_follow && follow_level(run, rung)) continue;
      if (turn > 0) run.multiply(Operand::iterate);
      if (!run.any(LeaveLevel{rung}) || rung.level != Level::objective) return;
    }
    if (!conclude(run, effort, /*measured=*/true)) return;
    effort = Effort::least;
  }
}

template <class Run>
PLIANT_FN void settle_pass(Run& run, Pass pass, bool may_follow = true) {
  run(ClearShifts{});
  prepare(run, pass, kFirmScaling);
  run(BeginLevels{});
  PLIANT_ROLLED_ON_GPU
  for (int k = 0; k < Rung::kCount; ++k) settle_level(run, Rung::at(k), may_follow);
  accept_answers(run);
}

/// Either pass that finishes on an active set.
template <class Run>
PLIANT_FN void exact_pass(Run& run, Pass pass) {
  pass.stage == Stage::settle ? settle_pass(run, pass) : finish_pass(run, pass);
}

/// Inspects the data, and takes the point at hand for the best so far.
template <class Run>
PLIANT_FN void judge_start(Run& run, bool measured) {
  run(ClearAnswer{});
  run(ClearShifts{});
  run(InspectVectors{});
  inspect_matrices(run);
  run(ProposeIterate{false});
  judge(run, true, measured);
}

/// Ends the problems that may iterate no more, with the rescue's state.
template <class Run>
PLIANT_FN void abandon_pass(Run& run) {
  judge_start(run, /*measured=*/false);
  if (run.any(StartColdIfUnanswered{})) {
    run(ProposeIterate{false});
    judge(run, true, /*measured=*/false);
  }
  run(GiveUp{});
}

/// The last two passes, which differ in their Newton system.
template <class Run>
PLIANT_FN void rescue_pass(Run& run, Pass pass) {
  const bool precise = pass.stage == Stage::precise;
  judge_start(run, /*measured=*/precise);
  inspect_curvature(run, pass.curvature);
  choose_units(run, kFullScaling);
  for (int number = 0; number <= static_cast<int>(Goal::softened); ++number) {
    const auto goal = static_cast<Goal>(number);
    pursue(run, goal, precise);
    if (goal >= Goal::afresh) accept_answers(run, /*only_if_settled=*/!precise);
  }
  run(GiveUp{});
}

}  // namespace pliant::kernels::inline PLIANT_TARGET
