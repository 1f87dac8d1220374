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

/// The stated problem, from the active set of the path, of a warm start, or of no row.
template <class Run>
PLIANT_FN void finish_pass(Run& run, Pass pass, bool single_precision) {
  const bool resumes = pass.stage == Stage::resume;
  if (!run.any(PoseStated{})) return;
  run(ReadActiveSet{resumes});
  finish(run, Level::objective, pass.stage == Stage::free ? Effort::free : Effort::usual, resumes);
  judge(run, run.any(ProposeFinished{true}), /*measured=*/single_precision);
}

/// One level of a conflict: from the active set at hand, or else along the level's own path.
template <class Run>
PLIANT_FN void settle_level(Run& run, Rung rung) {
  if (!run.any(EnterLevel{rung})) return;
  const Effort effort = rung.climbing ? Effort::usual : Effort::shifted;
  finish(run, rung.level, effort, /*resumes=*/rung.climbing && !rung.is_first());
  if (run.any(ChooseUndecided{})) {
    run.multiply(Operand::iterate);
    if (rung.is_first() && run.any(DropUselessStart{})) run.multiply(Operand::iterate);
    follow(run, rung.level, {Accuracy::fine, /*may_conflict=*/rung.climbing}, 1);

    if (run.any(ChooseFollowed{})) finish(run, rung.level, effort);
    run.multiply(Operand::iterate);
  }
  if (run.any(LeaveLevel{rung}) && rung.level == Level::objective) {
    judge(run, run.any(ProposeFinished{true}), /*measured=*/true);
  }
}

/// Any pass that may end with an answer.
template <class Run>
PLIANT_FN void exact_pass(Run& run, Pass pass, bool single_precision) {
  run(ClearAnswer{});
  if (pass.stage >= Stage::settle) run(ClearShifts{});
  run(InspectVectors{});
  if (pass.stage == Stage::rescue) return rescue(run, pass.known_convex);

  if (!pass.known_convex) inspect_curvature(run);
  if (pass.stage == Stage::settle) {
    choose_units(run, kFirmScaling);
    run(BeginLevels{});
    for (int k = 0; k < Rung::kCount; ++k) settle_level(run, Rung::at(k));
  } else {
    choose_units(run, kQuickScaling);
    finish_pass(run, pass, single_precision);
  }
  accept_answers(run);
}

}  // namespace pliant::kernels::inline PLIANT_TARGET
