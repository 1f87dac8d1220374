// Solves active sets until one is right, or shows a conflict.
#pragma once

#include "kernels/finish/exchange.hpp"
#include "kernels/finish/resume.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

// Relative residuals of a set that counts as solved: the rounding of a badly conditioned one.
inline constexpr double kConsistent = 1e-11;
inline constexpr double kStationary = 1e-10;

/// With fewer rows than this, only the worst violated ones join at once: they often mend the rest.
inline constexpr int kFewRows = 200;

/// Rows that are nearly dependent look inconsistent until the spring is stiff enough.
struct Stiffening {
  double nearly_met;  ///< Rows that miss by less get a stiffer spring before any is released,
  double factor;      ///< with this share of the last δ,
  double least;       ///< while that is above this.
};

PLIANT_INLINE Stiffening stiffening_of(Effort effort) {
  if (effort == Effort::thorough) return {kInfinity, 1e-4, 1e-15};
  if (effort == Effort::shifted) return {1e-4, 1e-3, 1e-12};
  return {kOneSolve, 1e-3, 0.1 * kRootEpsilon};
}

/// Decides what the solved set shows: that it is right, which rows to change, or a conflict.
struct CorrectActiveSet {
  Effort effort;

  template <class Qp, class Real>
  PLIANT_FN void operator()(Qp& qp, Finish<Real>& finish) const {
    const auto [nearly_met, factor, least] = stiffening_of(effort);
    const Mask<Real> met = is_met(qp) && qp.busy && finite(finish.dual.residual);
    const Mask<Real> consistent = qp.busy && !met && finish.primal <= Real(kConsistent);
    const Mask<Real> changed =
        change_rows(qp, finish, consistent && finish.dual.residual <= Real(kOneSolve));
    const Mask<Real> stands = consistent && !changed;
    finish.exact = finish.exact || met || (stands && finish.dual.residual <= Real(kStationary));

    // The rounding of a stiff spring hides a curvature that is smaller still.
    const Mask<Real> soften = stands && !finish.exact && finish.delta < Real(kOneSolve);
    const Mask<Real> unmet = qp.busy && !met && !consistent;
    const Mask<Real> stiffen =
        unmet && finish.delta > Real(least) && finish.primal < Real(nearly_met);
    update(finish.delta, soften, Real(1e3) * finish.delta);
    update(finish.delta, stiffen, Real(factor) * finish.delta);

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
    return qp.team.max(violation) < Real(10 * kFinishAccuracy) * qp.length;
  }

  /// Holds the rows that are violated, and lets go of those that pull or exceed their cap.
  template <class Qp, class Real>
  PLIANT_FN static Mask<Real> change_rows(Qp& qp, Finish<Real>& finish, Mask<Real> mask) {
    const Real promised(0.1 * qp.criteria.eps_abs);
    const auto tolerance = [&](Real size) {
      return clip(promised, Real(kFinishAccuracy) * size, Real(kConsistent) * size);
    };
    // A level's multipliers become the drift, and so need their signs however small they are.
    const Real force =
        qp.has_objective() ? finish.dual.force : Real(1e-2) * largest_multiplier(qp, qp.z);

    Real worst_miss(0);
    for (const int i : qp.each_row()) {
      const Mask<Real> counts = qp.cap[i] > Real(0) && qp.low[i] < qp.high[i];
      grow(worst_miss, where(counts && finish.active[i] == Real(0),
                             excess(qp.elastic_value(i), qp.low[i], qp.high[i]) * qp.per_unit[i]));
    }
    const Real joining =
        Real(qp.sizes.limited_rows() < kFewRows ? 0.5 : 0) * qp.team.max(worst_miss);

    Mask<Real> changed = everywhere<Real>(false);
    for (const int i : qp.each_row()) {
      const Real old = finish.active[i];
      const Real side = sign(old);
      const Real value = qp.elastic_value(i);
      const Real miss = excess(value, qp.low[i], qp.high[i]);
      const Real of_value = tolerance(qp.length * qp.unit[i]);
      const Real of_force = tolerance(force * qp.per_unit[i]);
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
    return anywhere<Real>(qp.team, changed);
  }

  /// Where the held rows cannot all be met, their multipliers keep drifting. The first to
  /// reach zero or its cap is released. If none ever would, the rows conflict.
  template <class Qp, class Real>
  PLIANT_FN static Mask<Real> release_row(Qp& qp, Finish<Real>& finish, Mask<Real> unmet,
                                          Mask<Real> crowded) {
    const Real* drift = finish.last_step;
    const Real* previous = finish.previous;
    const Real noise = Real(kOneSolve) * largest_multiplier(qp, drift);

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
  template <class Qp, class Real>
  PLIANT_FN void operator()(Qp& qp, Finish<Real>& finish) const {
    qp.busy = qp.chosen;
    qp.guessed = qp.guessed && !qp.chosen;
    finish.exact = finish.exact && !qp.chosen;
    finish.delta = Real(kRootEpsilon);
  }
};

/// For the chosen problems, from their `active` sets. If it `resumes`, those were other problems'.
template <class Run>
PLIANT_FN void finish(Run& run, Level level, Effort effort, bool resumes = false) {
  const int attempts = effort == Effort::free ? 1 : 6;  // More would take longer than a path.
  const bool may_exchange = run.can_update() && effort != Effort::thorough;
  run(BeginFinish{});
  for (int k = 0; k < attempts && run.any(HoldActiveRows{effort, may_exchange}); ++k) {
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
    run(CorrectActiveSet{effort});
    resumes = false;
  }
}

}  // namespace pliant::kernels::inline PLIANT_TARGET
