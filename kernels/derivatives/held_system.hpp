// The linearised problem as a tangent or an adjoint uses it: set up once, and solved at either
// level.
#pragma once

#include "kernels/core/run.hpp"
#include "kernels/derivatives/dependence.hpp"
#include "kernels/derivatives/pressure.hpp"
#include "kernels/derivatives/smoothing.hpp"
#include "kernels/prepare/units.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

/// What any derivative of a task needs.
struct PointPlan {
  bool smoothed;   ///< Some problem may be.
  bool objective;  ///< Its derivative is wanted.
};

/// Drives the solves, and remembers which factorisation the Newton system holds. Like the drivers
/// of solve.hpp, it reads no problem's state.
template <class Run>
class HeldSystem {
 public:
  /// Finds the active set or the smoothed point, and which problems are `dependent`.
  PLIANT_FN HeldSystem(Run& run, PointPlan plan) : run_(&run) {
    choose_units(run, kQuickScaling);
    run(ProposeSolution{});
    run.measure();
    run.multiply(Operand::iterate);
    run(Classify{});
    if (plan.smoothed && run.any(ChooseSmoothed{})) {
      if (find_conflict()) run.multiply(Operand::iterate);
      smooth(run, plan.objective);
      smoothed_ = true;
      level_ = Level::hard;
    }
    dependent_ = probe();
    if (!run.any(SuspectPressure{})) return;
    run.multiply(Operand::step);
    run(PosePressure{});
    solve(Level::elastic);
    run(RelievePressure{});
  }

  /// Whether the barrier's arrays are filled.
  [[nodiscard]] PLIANT_FN bool smoothed() const { return smoothed_; }

  /// From `right` to `kept`, for the chosen problems. The solution is also left as the step.
  PLIANT_FN void solve(Level level) {
    Run& run = *run_;
    bool pending = true;
    bool strained = false;
    // The first attempts, the last ones, and two rounds on the strain: refinement disturbs the
    // shares by as much as it mends. It is one loop so that a GPU's kernel holds each step once.
    PLIANT_ROLLED_ON_GPU
    for (int round = 0; round < 4; ++round) {
      const bool mends = level == Level::objective && round >= 2;
      if (round >= 2 && !strained) return;
      if (mends) {
        run.multiply(Operand::step);
        run(PoseStrain{});
      }
      if (pending || mends) {
        pending =
            attempt(mends ? Level::elastic : level, round == 1 ? Attempt::soft : Attempt::usual,
                    round == 0 ? Attempt::stiff : Attempt::last);
      }
      if (round == 0 && level == Level::objective && (pending || dependent_)) {
        strained = run.any(ChooseStrained{});
      }
      if (!mends) continue;
      factorise(Level::objective, Attempt::usual);
      run(RelieveStrain{});
      run.multiply(Operand::step);
      run(TakeResidual{});
      refine(kPersistence);
    }
  }

  /// Sets w. False if no problem is relaxed.
  PLIANT_FN bool find_conflict() {
    Run& run = *run_;
    if (!run.any(Choose{Group::relaxed})) return false;
    if (smoothed_) return true;  // That began with w.
    run(PoseConflict{});
    solve(Level::elastic);
    run(KeepConflict{});
    return true;
  }

 private:
  /// Where corrections never shrink, they hide those that still matter for this many rounds.
  static constexpr int kPersistence = 4;

  /// True if it finds dependent rows in some problem.
  PLIANT_FN bool probe() {
    Run& run = *run_;
    if (!run.any(BeginProbe{})) return false;
    factorise(Level::objective, Attempt::usual);
    for (int round = 0; round < 2; ++round) {
      run.solve();
      if (!run.any(ReviewProbe{})) return false;
    }
    return true;
  }

  /// True if a problem is still pending.
  PLIANT_FN bool attempt(Level level, Attempt first, Attempt last) {
    Run& run = *run_;
    for (int number = static_cast<int>(first); number <= static_cast<int>(last); ++number) {
      const auto attempt = static_cast<Attempt>(number);
      const bool project = attempt > Attempt::singular;
      if (project) {
        run.multiply(Operand::step);
      } else {
        factorise(level, attempt);
      }
      run(Restart{project});
      refine(attempt < Attempt::singular ? 1 : kPersistence);
      if (!run.any(StillPending{})) return false;
    }
    return true;
  }

  PLIANT_FN void refine(int least_rounds) {
    Run& run = *run_;
    for (int round = 0;; ++round) {
      run.solve();
      if (!run.any(Correct{round < least_rounds}) || round == kMostCorrections) return;
      run.multiply(Operand::step);
      run(TakeResidual{});
    }
  }

  PLIANT_FN void factorise(Level level, Attempt attempt) {
    if (level == level_ && attempt == attempt_) return;
    level_ = level;
    attempt_ = attempt;
    (*run_)(Regularise{level, attempt, smoothed_});
    run_->factorise(level == Level::objective ? Terms::both : Terms::rows);
  }

  Run* run_;
  Level level_ = Level::hard;  // No system has this level: nothing is factorised yet.
  Attempt attempt_ = Attempt::usual;
  bool smoothed_ = false;
  bool dependent_ = false;
};

}  // namespace pliant::kernels::inline PLIANT_TARGET
