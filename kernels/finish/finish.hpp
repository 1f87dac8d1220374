// Solves active sets until one is right, or shows a conflict.
#pragma once

#include "kernels/finish/exchange.hpp"
#include "kernels/finish/flat.hpp"
#include "kernels/finish/resume.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

/// The dual residual of a set that counts as solved, where heavy forces add their rounding to it.
inline constexpr double kBesideHeavy = 1e-10;

/// With fewer rows than this, only the worst violated ones join at once: they often mend the rest.
inline constexpr int kFewRows = 200;

/// By how much a value or a force of this size may be wrong in a set that is right.
template <class Qp, class Real>
PLIANT_INLINE Real set_tolerance(const Qp& qp, Real size) {
  return clip(Real(0.1 * qp.criteria.eps_abs), Real(kFinishAccuracy<Real>) * size,
              Real(max(kConsistent<Real>, qp.rounding())) * size);
}

/// Decides what the solved set shows: that it is right, which rows to change, or a conflict.
struct CorrectActiveSet {
  Effort effort;

  template <class Qp, class Real>
  PLIANT_FN void operator()(Qp& qp, Finish<Real>& finish) const {
    const Mask<Real> met = is_met(qp) && qp.busy && finite(finish.dual.residual);
    const Mask<Real> consistent =
        qp.busy && !met && finish.primal <= max(Real(kConsistent<Real>), primal_rounding(qp));
    const Real rounding = dual_rounding(qp, finish.dual);
    const Mask<Real> changed = change_rows(
        qp, finish, consistent && finish.dual.residual <= max(Real(kOneSolve<Real>), rounding));
    if (const Mask<Real> swollen = has_swollen(qp, finish, changed); any(swollen)) {
      for (const int i : qp.each_row()) update(qp.z[i], swollen, Real(0));
    }

    const Mask<Real> lenient =
        finish.dual.force >= qp.heavy && everywhere<Real>(kFloat64<Real> && !qp.precise);
    const Real stationary =
        max(select(lenient, Real(kBesideHeavy), Real(kConsistent<Real>)), rounding);
    const Mask<Real> stands = consistent && !changed;
    finish.exact = finish.exact || met || (stands && finish.dual.residual <= stationary);
    const Mask<Real> stalled = stands && !finish.exact;
    if (kFloat64<Real> && any(stalled)) leave_if_lopsided(qp, finish, stalled, stationary);
    const Mask<Real> soften = lessen_damping(qp, finish, stalled && qp.open);

    const Ladder give = give_of<Real>(effort, qp.precise);
    const Mask<Real> unmet = qp.busy && !met && !consistent;
    const Mask<Real> stiffen =
        unmet && finish.delta > Real(give.least) && finish.primal < Real(nearly_met<Real>(effort));
    update(finish.delta, stiffen, Real(give.factor) * finish.delta);

    const Mask<Real> crowded = unmet && !stiffen;
    const Mask<Real> released = any(unmet) ? release_row(qp, finish, unmet, crowded) : unmet;
    const Mask<Real> conflict = crowded && !released;
    qp.suspect = qp.suspect || conflict;
    qp.guessed = qp.guessed || conflict;
    qp.busy = changed || soften || stiffen || released;
  }

 private:
  /// A level that violates no row is solved, whatever rounding has made of its multipliers.
  template <class Qp, class Real = typename Qp::Real>
  PLIANT_FN static Mask<Real> is_met(const Qp& qp) {
    if (qp.has_objective()) return everywhere<Real>(false);
    Real violation(0);
    for (const int i : qp.each_row()) {
      const Real miss = excess(qp.newton.value[i], qp.low[i], qp.high[i]);
      grow(violation, where(qp.cap[i] > Real(0), miss * qp.per_unit[i]));
    }
    return qp.team.max(violation) < Real(kMet<Real>) * qp.length;
  }

  /// No other attempt in float64 would do better, so such problems go to the precise pass as they
  /// are.
  template <class Qp, class Real>
  PLIANT_FN void leave_if_lopsided(Qp& qp, const Finish<Real>& finish, Mask<Real> stalled,
                                   Real stationary) const {
    if (!qp.has_objective() || effort >= Effort::least) return;
    const Real noise = Real(4 * kEpsilon<Real>) * largest_multiplier(qp, qp.z) / finish.dual.force;
    qp.lopsided = qp.lopsided || (stalled && noise > stationary && qp.shifted_at == Real(0));
    qp.close(qp.lopsided, Real(kUndecided));
  }

  /// Whether the rounding of the springs' weights, ε/δ, outweighs ρ.
  template <class Qp>
  [[nodiscard]] PLIANT_INLINE bool is_damped_by_rounding(const Qp& qp) const {
    return effort != Effort::least && !qp.precise;
  }

  /// The damping hides a curvature that is smaller still. True where it could be lessened.
  template <class Qp, class Real>
  PLIANT_FN Mask<Real> lessen_damping(const Qp& qp, Finish<Real>& finish, Mask<Real> mask) const {
    if (!any(mask)) return mask;
    // If x has slid through a free row, it needs that row instead.
    mask = worst_free_row(qp, finish) < Real(1e-3) * qp.length && mask;
    const Ladder damping = damping_of(qp, effort);
    if (is_damped_by_rounding(qp)) {
      mask = mask && finish.delta < Real(kOneSolve<Real>);
      update(finish.delta, mask, finish.delta / Real(damping.factor));
    } else {
      mask = mask && finish.rho > Real(damping.least);
    }
    update(finish.rho, mask, Real(damping.factor) * finish.rho);
    return mask;
  }

  template <class Qp, class Real>
  PLIANT_FN static Real worst_free_row(const Qp& qp, const Finish<Real>& finish) {
    Real worst(0);
    for (const int i : qp.each_row()) {
      const Real miss = excess(qp.elastic_value(i), qp.low[i], qp.high[i]) * qp.per_unit[i];
      grow(worst, where(finish.active[i] == Real(0) && qp.cap[i] > Real(0), miss));
    }
    return qp.team.max(worst);
  }

  template <class Qp, class Real>
  PLIANT_FN static Mask<Real> pulls(const Qp& qp, const Finish<Real>& finish) {
    Mask<Real> found = everywhere<Real>(false);
    for (const int i : qp.each_row()) {
      found = found || (finish.active[i] * qp.z[i] < Real(0) && qp.low[i] < qp.high[i]);
    }
    return qp.team.any(found);
  }

  /// Holds the rows that are violated, and lets go of those that pull or exceed their cap.
  template <class Qp, class Real>
  PLIANT_FN static Mask<Real> change_rows(Qp& qp, Finish<Real>& finish, Mask<Real> mask) {
    // A level's multipliers become the drift, and so need their signs however small they are.
    const Real force =
        qp.has_objective() ? finish.dual.force : Real(1e-2) * largest_multiplier(qp, qp.z);

    // Most sets are right, and one look at them is enough.
    const Real worst = worst_free_row(qp, finish);
    if (!qp.sizes.capped && !any(mask && (worst > Real(0) || pulls(qp, finish)))) {
      return everywhere<Real>(false);
    }
    const Real joining = Real(qp.sizes.limited_rows() < kFewRows ? 0.5 : 0) * worst;

    Mask<Real> changed = everywhere<Real>(false);
    for (const int i : qp.each_row()) {
      const Real old = finish.active[i];
      const Real side = sign(old);
      const Real value = qp.elastic_value(i);
      const Real miss = excess(value, qp.low[i], qp.high[i]);
      const Real of_value = set_tolerance(qp, qp.length * qp.unit[i]);
      const Real of_force = set_tolerance(qp, force * qp.per_unit[i]);
      const Mask<Real> held = abs(old) == Real(1);

      const Mask<Real> joins = old == Real(0) && abs(miss) > max(of_value, joining * qp.unit[i]);
      Real active = select(joins, sign(miss), old);
      update(active, held && side * qp.z[i] < -of_force && qp.low[i] < qp.high[i], Real(0));
      if (qp.sizes.capped) {
        const Mask<Real> over_cap = active != Real(0) && abs(qp.z[i]) > qp.cap[i] + of_force;
        const Mask<Real> back = side * (value - finish.touched_limit(qp, i)) < -of_value;
        update(active, held && over_cap, Real(2) * sign(qp.z[i]));
        update(active, abs(old) == Real(2) && back, side);
      }
      const Mask<Real> changes = mask && qp.cap[i] > Real(0) && active != old;
      update(finish.active[i], changes, active);
      changed = changed || changes;
    }
    return qp.team.any(changed);
  }

  /// Where the held rows cannot all be met, their multipliers keep drifting. The first to
  /// reach zero or its cap is released. If none ever would, the rows conflict.
  template <class Qp, class Real>
  PLIANT_FN static Mask<Real> release_row(Qp& qp, Finish<Real>& finish, Mask<Real> unmet,
                                          Mask<Real> crowded) {
    const Real* drift = finish.last_step;
    const Real* previous = finish.previous;
    const Real noise = Real(kOneSolve<Real>) * largest_multiplier(qp, drift);

    const auto falls = [&](int i) {
      return qp.low[i] < qp.high[i] && finish.active[i] * drift[i] < Real(0);
    };
    const auto time_left = [&](int i) {
      const Real room =
          select(falls(i), abs(previous[i]), qp.cap[i] - sign(drift[i]) * previous[i]);
      const Mask<Real> moves = finish.holds(qp, i) && abs(drift[i]) * qp.unit[i] > noise;
      return select(moves, room / abs(drift[i]), Real(kInfinity));
    };
    Real time(kInfinity);
    for (const int i : qp.each_row()) time = min(time_left(i), time);
    time = qp.team.min(time);

    const Mask<Real> released = crowded && finite(time);
    for (const int i : qp.each_row()) {
      const Real active = where(!falls(i), Real(2) * sign(drift[i]));
      const Mask<Real> first = released && time_left(i) <= time;
      // A conflict keeps its drift, so that every held row has a multiplier.
      update(qp.z[i], unmet,
             previous[i] + where(crowded, select(released, time, Real(1)) * drift[i]));
      update(finish.active[i], first, active);
    }
    return released;
  }
};

struct BeginFinish {
  Effort effort;

  template <class Qp, class Real>
  PLIANT_FN void operator()(Qp& qp, Finish<Real>& finish) const {
    qp.busy = qp.chosen;
    qp.guessed = qp.guessed && !qp.chosen;
    finish.exact = finish.exact && !qp.chosen;
    finish.flat = finish.flat && !qp.chosen;
    finish.delta = Real(give_of<Real>(effort, qp.precise).first);
    finish.rho = Real(damping_of(qp, effort).first);
  }
};

/// For the chosen problems, from their `active` sets. If it `resumes`, those were other problems'.
template <class Run>
PLIANT_FN void finish(Run& run, Level level, Effort effort, bool resumes = false) {
  const bool may_exchange = run.can_update() && effort != Effort::thorough;
  run(BeginFinish{effort});
  for (int k = 0; k < attempts_of(effort) && run.any(HoldActiveRows{effort, may_exchange}); ++k) {
    run.multiply(Operand::iterate);
    if (resumes) run(ReviewWarmStart{});
    if (!run.any(BeginSolves{})) return;
    run.factorise(terms_of(level));
    for (bool first = true; run.any(ActiveResiduals{effort}); first = false) {
      run.solve();
      if (first && resumes) run(WatchForConflict{});
      run(TakeWholeStep{});
      run.multiply(Operand::iterate);
      if (first && may_exchange) exchange_rows(run);
    }
    if (level == Level::objective && effort != Effort::least && run.any(ProbeFlatness{})) {
      run.solve();
      run(ReadFlatness{});
    }
    run(CorrectActiveSet{effort});
    resumes = false;
  }
}

}  // namespace pliant::kernels::inline PLIANT_TARGET
