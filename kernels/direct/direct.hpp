// The direct pass: one small problem whose Q is curved, by exchanges of rows alone. It answers only
// what is clear by a wide margin, and leaves the rest to the passes of solve.hpp.
#pragma once

#include "kernels/core/run.hpp"
#include "kernels/direct/dual_method.hpp"
#include "kernels/direct/pace.hpp"
#include "kernels/direct/sharing.hpp"
#include "kernels/direct/springs.hpp"
#include "kernels/prepare/units.hpp"
#include "kernels/verdict/closest.hpp"
#include "kernels/verdict/judge.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

template <class Wide, class Host>
class Direct {
 public:
  using Qp = BasicQp<Wide, Abreast>;

  State<Qp, Conflict<Wide>, Answer<Wide>> state{};
  DirectSystem<Wide> system;

  /// `sizes` count wide numbers, and `n` variables.
  Direct(Arena& arena, const Sizes& sizes, int n, bool shares_q, Host host)
      : n_(n), pace_(host, n) {
    qp_.carve(arena, sizes, /*shifted=*/false);
    const Carver<Wide> take{arena, sizes};
    conflict_.carve(take);
    answer_.carve(take);
    system.carve(arena, sizes, n, shares_q);
    held_.carve(arena);
    dependent_.carve(arena);
    surplus_.carve(arena);
    sharing_.carve(arena);
  }

  /// From the vectors alone: whether factorising Q and holding the rows that start with a side take
  /// no more than so many multiply-adds.
  bool suits(double budget) {
    const auto work = [](double n, double held) { return n * n * fma(2.5, min(held, n), n / 3); };
    has_multipliers_ = sides_.read_from_z();
    if (work(n_, n_) <= budget) return true;

    const Mask<Wide> rigid_rows = qp_.gamma == Wide(0);
    Wide held(0);
    Wide fixed(0);
    for (const int i : qp_.each_row()) {
      const Mask<Wide> is_fixed = everywhere<Wide>(qp_.is_bound(i)) && qp_.low[i] == qp_.high[i];
      const Mask<Wide> rigid = rigid_rows || qp_.stated.compliance[i] == Wide(0);
      held = held + where(rigid && !is_fixed, abs(sides_.side[i]));
      fixed = fixed + where(is_fixed, Wide(1));
    }
    const double all = qp_.sizes.bounded ? Wide::kLanes * qp_.sizes.n : n_;
    return work(all - Abreast::sum(fixed).lane(0), Abreast::sum(held).lane(0)) <= budget;
  }

  /// For a problem that it `suits`, and that has no caps. True if there is an answer.
  bool solve() {
    pace_.restart(qp_.criteria.max_iterations);
    held_.updates = 0;
    return prepare() && find_active_set() && make_exact() && choose_multipliers() && judge_answer();
  }

  [[nodiscard]] int iterations() const { return pace_.iterations(held_.updates); }

  /// Whether the last solve gave up for lack of time. x and z then hold where it stood.
  [[nodiscard]] bool was_late() const { return pace_.was_late(); }

  /// Judges x and z as they are. The answer is the best point that was offered since the first, and
  /// there is none while this returns false.
  bool offer(bool first) {
    if (first) {
      held_.write_multipliers();
      run_(ClearAnswer{});
    }
    qp_.status = Wide(code(Status::MAX_ITERATIONS));
    answer_.proposal_error = Wide(1);
    for (const int i : qp_.each_row()) qp_.newton.dz[i] = qp_.z[i];
    propose(qp_, conflict_);
    judge(run_, /*changed=*/true, /*measured=*/false);
    return any(finite(answer_.score));
  }

 private:
  bool prepare() {
    run_(InspectVectors{});
    if (!any(qp_.open) || run_.any(kQuickScaling.seed)) return false;
    if (!system.factorise_objective(qp_, held_.basis.storage(), pace_)) return false;
    system.j.template times<Largest>(qp_.newton.dx, qp_.newton.push);
    sides_.drop_padding(qp_.newton.push);
    if (run_.any(SetRowUnits{})) {
      run_.measure();
      run_(FindConstants{});
      if (any(qp_.constant_elastic || qp_.constant_hard)) return false;
    }
    run_.any(PoseStated{});
    sides_.prioritise(system);
    system.has_springs = any(qp_.gamma > Wide(0));
    if (system.has_springs && springs_.is_any_too_stiff()) return false;
    if (!has_multipliers_) sides_.read_from_x(system);
    for (const int j : qp_.each_variable()) qp_.x[j] = qp_.within_bounds(j, Wide(0));
    return true;
  }

  /// It leaves Jx.
  bool find_active_set() {
    constexpr int kFewSprings = 16;  // Their updates cost less than a factorisation.
    if (system.has_springs && springs_.weigh() && !factorise()) return false;
    if (!dual_.begin(pace_)) return false;
    while (dual_.exchange(pace_)) {
      if (!system.has_springs) return true;
      const auto wrong = springs_.find_wrong();
      if (wrong.count == 0) return true;
      if (!pace_.allows(held_.updates)) return false;
      if (wrong.count <= kFewSprings) {
        springs_.change(wrong.worst);
        dual_.release_pulling(0);
        continue;
      }
      springs_.change_all();
      pace_.count_factorisation();
      if (!factorise() || !dual_.begin(pace_)) return false;
    }
    return false;
  }

  bool factorise() { return system.factorise(qp_, held_.basis.storage(), pace_); }

  /// Refines the point, and mends the set if that shows it to be wrong. It leaves all products.
  bool make_exact() {
    if (system.has_springs) springs_.find_forces();
    while (refine()) {
      const Peak tightest = dual_.tightest(touching());
      has_touching_rows_ = tightest.index >= 0;
      if (surplus_.is_rough()) {
        if (!pace_.allows(++held_.updates) || !dual_.settle_conflict()) return false;
      } else if (has_touching_rows_ && tightest.score > row_tolerance(tightest.index)) {
        if (!dual_.join(tightest.index, pace_)) return false;
      } else if (!dual_.release_pulling(10 * kFinishAccuracy<Wide> * force_)) {
        return !system.has_springs || springs_.are_right(kConsistent<Wide> * qp_.length.lane(0),
                                                         kConsistent<Wide> * force_);
      }
      if (!dual_.exchange(pace_)) return false;
    }
    return false;
  }

  /// Solves again until the residuals are rounding, as the finish does. False if they stay larger.
  bool refine() {
    const Patience patience = patience_of(qp_, Effort::usual);
    find_heavy(qp_);
    set_length(qp_, qp_.open, largest_variable(qp_, qp_.x));
    double last = kInfinity;
    for (int solves = 0;; ++solves) {
      held_.find_forces();
      const Balance<Wide> dual = weigh_forces(qp_);
      force_ = dual.force.lane(0);
      const double primal =
          max(system.has_springs ? springs_.largest_residual() : 0, held_.largest_residual());
      const double error = max(primal / qp_.length.lane(0), dual.residual.lane(0));
      if (error <= (qp_.single_precision ? kConsistent<Wide> : patience.enough)) return true;
      if (solves == patience.most || !(error < patience.fall * last)) {
        return error <= kConsistent<Wide>;
      }
      last = error;
      held_.take_newton_step(/*moves_springs=*/true);
      held_.find_values();
    }
  }

  /// The share of `length` within which a row touches its limit.
  [[nodiscard]] double touching() const { return max(kConsistent<Wide>, qp_.rounding()); }

  /// In units.
  [[nodiscard]] double row_tolerance(int i) const {
    return set_tolerance(qp_, qp_.length.lane(0) * entries(qp_.unit)[i]) * entries(qp_.per_unit)[i];
  }

  /// Leaves the multipliers as they are to be returned in dz, but for the signs under a conflict.
  bool choose_multipliers() {
    if (!(held_.independence() > least_share(qp_))) return false;
    run_(ClearAnswer{});
    const bool relaxed = !surplus_.empty();
    if (relaxed && !(sharing_.within_conflict() && surplus_.prove(system))) return false;
    const double near = touching() * qp_.length.lane(0);
    if (has_touching_rows_ && !sharing_.with_touching_rows(system, near)) return false;
    for (const int i : qp_.each_row()) {
      const Mask<Wide> pulls = sides_.side[i] * qp_.z[i] < Wide(0) && qp_.low[i] < qp_.high[i];
      qp_.newton.dz[i] = where(relaxed ? !pulls || conflict_.pin[i] != Wide(0) : !pulls, qp_.z[i]);
    }
    return true;
  }

  bool judge_answer() {
    if (iterations() > qp_.criteria.max_iterations) return false;
    answer_.proposal_error = Wide(0);
    judge(run_, /*changed=*/any(propose(qp_, conflict_)), /*measured=*/false);
    if (!any(answer_.score < Wide(1))) judge(run_, /*changed=*/false, /*measured=*/true);
    accept_answers(run_);
    return !any(qp_.open);
  }

  Qp& qp_ = state.qp;
  Conflict<Wide>& conflict_ = state.stages;
  Answer<Wide>& answer_ = state.stages;
  Together<decltype(state), DirectSystem<Wide>> run_{state, system};
  HeldRows<Wide> held_{qp_, system};
  Sides<Wide>& sides_ = held_.sides;
  DependentRows<Wide> dependent_{qp_, held_};
  Surplus<Wide> surplus_{qp_, held_, dependent_, conflict_};
  Sharing<Wide> sharing_{qp_, held_, dependent_};
  DualMethod<Wide> dual_{qp_, held_, surplus_};
  Springs<Wide> springs_{qp_, held_};
  int n_;
  Pace<Host> pace_;
  bool has_multipliers_ = false;    ///< Of its start.
  bool has_touching_rows_ = false;  ///< Free ones, at the exact point.
  double force_ = 0;                ///< The size of the terms of stationarity.
};

}  // namespace pliant::kernels::inline PLIANT_TARGET
