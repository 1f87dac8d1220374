// The order of the steps. It reads no problem's state, so it may run beside the data, as in a
// fused kernel or on SIMD lanes, or on a host that launches each step. A `Run` offers
//
//     run(step)         step(state) on every problem, then a barrier
//     run.any(step)     the same; whether the step's mask holds for any problem
//     run.factorise(terms), run.solve(), run.multiply(operand), run.measure()
//                       the Newton system's operations, for the busy problems at least
//     run.update()      one more of them, if run.can_update()
#pragma once

#include "kernels/exchange.hpp"
#include "kernels/inspect.hpp"
#include "kernels/pass.hpp"
#include "kernels/rays.hpp"
#include "kernels/safeguards.hpp"
#include "kernels/softening.hpp"
#include "kernels/start.hpp"
#include "kernels/verdict.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

inline constexpr int kRuizPasses = 6;
inline constexpr int kQuickRuizPasses = 3;
inline constexpr int kPurifications = 2;   ///< Of a ray.
inline constexpr int kWarmCorrectors = 5;  ///< Extra solves for one step from a warm start.
inline constexpr int kRefinements = 6;     ///< Solves for one step of the careful path.

// Active sets that a finish may try.
inline constexpr int kResumeAttempts = 5;
inline constexpr int kQuickAttempts = 6;
inline constexpr int kCarefulAttempts = 6;

/// A warm start's multiplier below this share of the largest is taken for zero.
inline constexpr double kNegligible = 1e-7;

/// A `Run` for one team that holds its problem and its Newton system.
template <class Qp, class System>
struct Together {
  Qp& qp;
  System& system;

  template <class Step>
  PLIANT_STEP void operator()(Step step) {
    step(qp);
    qp.team.sync();
  }
  template <class Step>
  PLIANT_STEP bool any(Step step) {
    using kernels::any;
    const bool found = any(step(qp));
    qp.team.sync();
    return found;
  }
  PLIANT_STEP void factorise(Terms terms) { system.factorise(qp, terms); }
  [[nodiscard]] PLIANT_INLINE bool can_update() const { return system.can_update(); }
  PLIANT_STEP void update() { system.update(qp); }
  PLIANT_STEP void solve() { system.solve(qp); }
  PLIANT_STEP void multiply(Operand operand) { system.multiply(qp, operand); }
  PLIANT_STEP void measure() { system.measure(qp); }
};

template <class Run>
PLIANT_FN void choose_units(Run& run, int ruiz_passes, bool with_objective) {
  const bool unbalanced = run.any(SeedUnits{ruiz_passes > kQuickRuizPasses, with_objective});
  for (int pass = 0; unbalanced && pass < ruiz_passes; ++pass) {
    run.measure();
    run(BalanceUnits{with_objective});
  }
  run.measure();
  run(SetRowUnits{});
}

/// The quick path. It leaves a guess at the active set in z.
template <class Run>
PLIANT_FN void guess(Run& run, Pass pass) {
  run(InspectVectors{false});
  choose_units(run, kQuickRuizPasses, true);
  if (!run.any(ChooseProblems{Turn::hopeful, false})) return;
  run(EnterLevel{Turn::hopeful});
  if (!pass.warm) run(StartCold{});
  run.multiply(Operand::iterate);
  if (pass.warm && run.any(DropUselessStart{})) run.multiply(Operand::iterate);
  run(StartPath{false, pass.warm});
  while (true) {
    run.multiply(Operand::iterate);
    if (!run.any(Linearise{})) return;
    run.factorise(Terms::both);
    run.solve();
    if (!run.any(Predict{false})) return;
    run.solve();
    for (int k = 0; pass.warm && k < kWarmCorrectors; ++k) {
      run(Recentre{});
      run.solve();
    }
    run(Advance{false, kBoldStride});
  }
}

/// Judges the iterate as an answer. A quick finish has just taken its products.
template <class Run>
PLIANT_FN void judge(Run& run, Origin origin, bool careful, bool measured) {
  const bool differs = run.any(Propose{origin, careful});
  if (differs || careful) run.multiply(Operand::step);
  if (measured) run.measure();
  run(Judge{measured});
}

template <class Run>
PLIANT_FN void solve_with_refinement(Run& run) {
  run(BeginRefinement{});
  for (int round = 0; round < kRefinements; ++round) {
    run.solve();
    run(AddCorrection{});
    run.multiply(Operand::step);
    if (!run.any(ReviewStep{})) return;
  }
}

template <class Run>
PLIANT_FN void test_ray(Run& run) {
  for (int round = 0; round < kPurifications; ++round) {
    run.multiply(Operand::step);
    run(ResistRay{});
    run.solve();
    run(PurifyRay{});
  }
  run.multiply(Operand::step);
  run.measure();
  run(JudgeRay{});
}

template <class Run>
PLIANT_FN void follow_carefully(Run& run, Turn turn, Terms terms) {
  const bool has_objective = terms == Terms::both;
  run(StartCold{});
  run.multiply(Operand::iterate);
  run(StartPath{true, false, turn == Turn::afresh});
  while (true) {
    run.multiply(Operand::iterate);
    run(Assess{});
    if (has_objective) {
      judge(run, Origin::path, true, true);
      run.multiply(Operand::iterate);
    }
    if (!run.any(Review{turn == Turn::hopeful}) || !run.any(Linearise{})) break;
    run.factorise(terms);
    run.solve();
    run.any(Predict{true});
    solve_with_refinement(run);
    if (has_objective && run.any(ProposeRay{})) test_ray(run);
    run(EndRefinement{});
    run(turn == Turn::hopeful ? Advance{true, kBriskStride} : Advance{true, kSafeStride});
  }
  run(RestoreBest{true});
  run.multiply(Operand::iterate);
  run(StanceFromPath{});
}

PLIANT_INLINE int attempts_of(Stage stage) {
  if (stage == Stage::free) return 1;
  if (stage == Stage::resume) return kResumeAttempts;
  return stage == Stage::careful ? kCarefulAttempts : kQuickAttempts;
}

template <class Run>
PLIANT_FN void finish(Run& run, Terms terms, Stage stage) {
  const bool careful = stage == Stage::careful;
  const HoldActiveRows hold{stage, run.can_update()};
  run(BeginFinish{});
  for (int attempt = 0; attempt < attempts_of(stage) && run.any(hold); ++attempt) {
    run.factorise(terms);
    run.multiply(Operand::iterate);
    while (run.any(ActiveResiduals{careful})) {
      run.solve();
      run(TakeWholeStep{});
      if (run.can_update()) run(ReleaseFirstRow{});
      run.multiply(Operand::iterate);
      if (run.can_update() && run.any(HoldWorstRow{})) run.update();
    }
    run(CorrectActiveSet{careful});
  }
}

/// The checks that come before any work. A quick pass relies on NaN failing its verdict.
template <class Run>
PLIANT_FN void inspect(Run& run, Pass pass) {
  const bool careful = pass.stage == Stage::careful;
  run(ClearShifts{});
  run(InspectVectors{careful});
  if (careful) {
    run(ClearAnswer{});
    run(ProbeMatrices{});
    run.multiply(Operand::step);
    run(InspectMatrices{});
    judge(run, Origin::start, true, false);
  }
  if (pass.known_convex) return;
  run(ProbeCurvature{});
  run.factorise(Terms::objective);
  run(InspectCurvature{careful});
}

/// Ends the problems whose answer keeps its promise.
template <class Run>
PLIANT_FN void accept_answers(Run& run, bool softened) {
  if (run.any(ProposeClosest{softened})) {
    run.multiply(Operand::step);
    run.measure();
    run(WeighClosest{});
    run.measure();
    run(JudgeClosest{});
  }
  run(Accept{});
}

/// Solves one level. The objective's solution is judged; any other shifts the level's rows.
template <class Run>
PLIANT_FN void take_turn(Run& run, Turn turn, Stage stage, bool single_precision) {
  const bool careful = stage == Stage::careful;
  if ((turn == Turn::hard && !careful) || !run.any(ChooseProblems{turn, careful})) return;
  const Terms terms = turn == Turn::hard || turn == Turn::elastic ? Terms::rows : Terms::both;
  if (careful && terms == Terms::rows) choose_units(run, kRuizPasses, false);

  run(EnterLevel{turn});
  if (turn == Turn::softened) run(Soften{});
  if (stage == Stage::resume && turn == Turn::hopeful) {
    run.multiply(Operand::iterate);
    run(ReviewWarmStart{});
  }
  if (careful && turn != Turn::shifted) follow_carefully(run, turn, terms);
  finish(run, terms, stage);
  if (terms == Terms::both) return judge(run, Origin::finish, careful, careful || single_precision);

  if (careful) {
    run(RestoreBest{false});
    run.multiply(Operand::iterate);
  }
  run(ShiftRows{});
  if (careful) run(ChooseSoftening{});
}

/// Any pass that may end with an answer.
template <class Run>
PLIANT_FN void settle(Run& run, Pass pass, bool single_precision) {
  const bool careful = pass.stage == Stage::careful;
  inspect(run, pass);
  choose_units(run, careful ? kRuizPasses : kQuickRuizPasses, true);
  if (!careful) run(StanceFromMultipliers{pass.stage == Stage::resume ? kNegligible : 0});

  const Turn last = careful ? Turn::softened : Turn::shifted;
  for (int number = 0; number <= static_cast<int>(last); ++number) {
    const auto turn = static_cast<Turn>(number);
    if (turn == Turn::softened) accept_answers(run, false);
    take_turn(run, turn, pass.stage, single_precision);
  }
  accept_answers(run, careful);
  if (careful) run(GiveUp{});
}

}  // namespace pliant::kernels::inline PLIANT_TARGET
