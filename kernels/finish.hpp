// The finish solves an active set exactly, and corrects the set until it is the right one.
//
// Active rows are held by a stiff spring. Repeated solves with one factorisation move its anchor
// (the method of multipliers), which removes its bias and the rounding errors together.
#pragma once

#include "kernels/iterate.hpp"
#include "kernels/pass.hpp"
#include "kernels/scaling.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

// A solve leaves errors of about δ from the spring and ε/δ from rounding.
inline constexpr double kFinishDelta = 1e-8;
inline constexpr double kFinishRho = 1e-12;
inline constexpr double kFreeRho = 1e-15;  ///< Relative to the curvature alone.
inline constexpr double kLevelRho = 1e-8;  ///< Without an objective, nothing else holds x.

// Relative residuals.
inline constexpr double kFinishAccuracy = 1e-14;  ///< No further solve is needed.
inline constexpr double kConsistent = 1e-11;      ///< The held rows are met.
inline constexpr double kNearlyMet = 1e-6;        ///< A stiffer spring might meet them.
inline constexpr double kStationary = 1e-10;

// Solves for one active set.
inline constexpr double kQuickSolves = 8;
inline constexpr double kCarefulSolves = 30;

// Single rows that a quick pass may exchange in one. A free start that needs many takes the path.
inline constexpr int kExchanges = 32;
inline constexpr int kFreeExchanges = 16;

// A warm start is resumed within this relative distance, or if so few rows are likely to change.
inline constexpr double kResumeDistance = 0.03;
inline constexpr double kResumeRows = 2;

/// With fewer rows than this, only the worst violated ones join at once: they often mend the rest.
inline constexpr int kFewRows = 200;

/// Reads the active set off multipliers that are zero, or next to it, on the other rows.
struct StanceFromMultipliers {
  double negligible;  ///< Relative to the largest.

  template <class Qp>
  PLIANT_FN void operator()(Qp& qp) const {
    using Real = typename Qp::Real;
    const Real least = Real(negligible) * largest_multiplier(qp, qp.z);
    for (const int i : qp.each_row()) {
      const Real size = abs(qp.z[i]);
      const Real rank = select(size >= Real(1 - 1e-6) * qp.stated.cap[i], Real(2), Real(1));
      qp.stance[i] = where(size * qp.unit[i] > least, rank * sign(qp.z[i]));
    }
  }
};

/// Reads the active set off a point of the path: a row is active if its multiplier, in units,
/// exceeds its room. It needs the iterate's products.
struct StanceFromPath {
  template <class Qp>
  PLIANT_FN void operator()(Qp& qp) const {
    using Real = typename Qp::Real;
    set_length(qp, qp.busy, largest_variable(qp, qp.x));
    assess_stationarity(qp, qp.busy);
    for (const int i : qp.each_row()) {
      const Real give = qp.unit[i] * qp.unit[i] * qp.length / qp.force;
      const Real trial =
          excess(fma(give, qp.z[i], qp.elastic_value(i)), qp.low[i], qp.high[i]) / give;
      update(qp.stance[i], qp.busy,
             select(abs(trial) > qp.grip[i], Real(2), Real(1)) * sign(trial));
    }
  }
};

/// A warm start that is far off has another active set, and is left to the path. It needs the
/// iterate's products.
struct ReviewWarmStart {
  template <class Qp>
  PLIANT_FN void operator()(Qp& qp) const {
    using Real = typename Qp::Real;
    set_length(qp, qp.chosen, largest_variable(qp, qp.x));
    assess_stationarity(qp, qp.chosen);
    const Real near(max(kResumeDistance, kResumeRows / (qp.sizes.limited_rows() + 1)));
    Real surprises(0);
    for (const int i : qp.each_row()) {
      const Real miss = excess(qp.elastic_value(i), qp.low[i], qp.high[i]) * qp.per_unit[i];
      const Mask<Real> idle = qp.stance[i] == Real(0) && qp.low[i] < qp.high[i];
      surprises = surprises + where(idle && abs(miss) > near * qp.length, Real(1));
    }
    // One is no surprise: the least multipliers of a conflict leave one violated row without any.
    surprises = qp.team.sum(surprises);
    qp.close(!(qp.dual < near && surprises < Real(2)), Real(kUndecided));
  }
};

struct BeginFinish {
  template <class Qp>
  PLIANT_FN void operator()(Qp& qp) const {
    using Real = typename Qp::Real;
    qp.busy = qp.chosen;
    qp.exact = qp.exact && !qp.chosen;
    qp.rho = Real(qp.has_objective() ? kFinishRho : kLevelRho);
    qp.delta = Real(kFinishDelta);
  }
};

template <class Qp>
PLIANT_INLINE auto touched_limit(const Qp& qp, int i) {
  return select(qp.stance[i] > typename Qp::Real(0), qp.high[i], qp.low[i]);
}

/// Whether a row is held at a limit.
template <class Qp>
PLIANT_INLINE typename Qp::Truth is_held(const Qp& qp, int i) {
  using Real = typename Qp::Real;
  return abs(qp.stance[i]) == Real(1) && qp.grip[i] > Real(0);
}

/// The nearest multiplier that a row's stance allows.
template <class Qp, class Real>
PLIANT_INLINE Real allowed_multiplier(const Qp& qp, int i, Real z) {
  const Real stance = qp.stance[i];
  const Real grip = qp.grip[i];
  const Mask<Real> either_way = qp.low[i] == qp.high[i] && stance != Real(0);
  const Real within = clip(z, where(either_way || stance < Real(0), -grip),
                           where(either_way || stance > Real(0), grip));
  return select(abs(stance) == Real(2), Real(0.5) * stance * grip, within);
}

/// Puts the variables whose bounds are active exactly on them.
template <class Qp>
PLIANT_FN void snap_to_bounds(Qp& qp, typename Qp::Truth mask) {
  if (!qp.sizes.bounded) return;
  qp.team.sync();
  for (const int j : qp.each_variable()) {
    const int i = qp.bound_row(j);
    update(qp.x[j], mask && is_held(qp, i), touched_limit(qp, i));
  }
}

/// A row's weight in the Newton system of the active set, where the spring has this give.
template <class Qp, class Real>
PLIANT_INLINE Real holding_weight(const Qp& qp, int i, Real give) {
  return where(is_held(qp, i), reciprocal(max(give * qp.unit[i] * qp.unit[i], qp.softness[i])));
}

/// Sets up the Newton system of the active set.
struct HoldActiveRows {
  Stage stage;
  bool can_update;  ///< Its factorisation, when a row is exchanged.

  template <class Qp>
  PLIANT_FN typename Qp::Truth operator()(Qp& qp) const {
    using Real = typename Qp::Real;
    const Newton<Real>& v = qp.newton;
    qp.busy = qp.busy && qp.may_iterate();
    if (!any(qp.busy)) return qp.busy;
    qp.iterations = qp.iterations + where(qp.busy, Real(1));
    set_length(qp, qp.busy, largest_variable(qp, qp.x));

    const bool free = stage == Stage::free;
    const bool exchanging = can_update && stage != Stage::careful;

    // If the damping depends on Q alone, problems that share it share the free minimum's factor.
    const Real damping = free ? Real(kFreeRho) * qp.curvature : qp.rho * qp.stiffness;
    for (const int j : qp.each_variable()) {
      v.damping[j] = damping * qp.per_variable_unit(j) * qp.per_variable_unit(j);
    }
    // A bound only adds to the diagonal, so any stiffness is safe, unless it is to be taken out.
    const Real of_row = qp.delta / qp.stiffness;
    const Real of_bound = exchanging ? of_row : Real(1e-30) / qp.stiffness;
    for (const int i : qp.each_row()) {
      Real stance = where(finite(touched_limit(qp, i)), qp.stance[i]);
      update(stance, stance == Real(0) && qp.low[i] == qp.high[i], Real(1));
      update(stance, !finite(qp.grip[i]), sign(stance));
      update(qp.stance[i], qp.busy, stance);
      update(qp.z[i], qp.busy, allowed_multiplier(qp, i, qp.z[i]));
      qp.previous[i] = qp.z[i];
      v.weight[i] = holding_weight(qp, i, qp.is_bound(i) ? of_bound : of_row);
    }
    snap_to_bounds(qp, qp.busy);
    qp.refining = qp.busy;
    qp.record = Real(kInfinity);
    qp.patience = Real(0);
    qp.exchanges_left = Real(!exchanging ? 0 : free ? kFreeExchanges : kExchanges);
    return qp.busy;
  }
};

/// Sets the right-hand side from the iterate's products. True while another solve would help.
struct ActiveResiduals {
  bool careful;

  template <class Qp>
  PLIANT_FN typename Qp::Truth operator()(Qp& qp) const {
    using Real = typename Qp::Real;
    const Newton<Real>& v = qp.newton;
    assess_stationarity(qp, qp.refining);
    Real residual(0);
    for (const int i : qp.each_row()) {
      const Real miss = where(v.weight[i] > Real(0), qp.elastic_value(i) - touched_limit(qp, i));
      v.push[i] = v.weight[i] * miss;
      grow(residual, miss * qp.per_unit[i]);
    }
    const Real length = max(largest_variable(qp, qp.x), qp.length);
    update(qp.primal, qp.refining, qp.team.max(residual) / length);

    const Real error = max(qp.primal, qp.dual);
    const Mask<Real> early = qp.patience < Real(2);
    const Mask<Real> falling = error < Real(careful ? 0.8 : 0.3) * qp.record;
    qp.refining = qp.refining &&
                  (error > Real(careful || !qp.has_objective() ? 0 : kFinishAccuracy) ||
                   qp.patience == Real(0)) &&
                  (early || falling) && qp.patience < Real(careful ? kCarefulSolves : kQuickSolves);
    qp.record = error;

    qp.patience = qp.patience + Real(1);
    return qp.refining;
  }
};

struct TakeWholeStep {
  template <class Qp>
  PLIANT_FN void operator()(Qp& qp) const {
    using Real = typename Qp::Real;
    const Newton<Real>& v = qp.newton;
    for (const int j : qp.each_variable()) update(qp.x[j], qp.refining, qp.x[j] + v.dx[j]);
    for (const int i : qp.each_row()) {
      update(qp.last_step[i], qp.refining, where(v.weight[i] > Real(0), v.dz[i]));
      update(qp.z[i], qp.refining, qp.z[i] + qp.last_step[i]);
    }
    snap_to_bounds(qp, qp.refining);
  }
};

/// Decides what the solved set shows: that it is right, which rows to change, or a conflict.
struct CorrectActiveSet {
  bool careful;

  template <class Qp>
  PLIANT_FN void operator()(Qp& qp) const {
    using Real = typename Qp::Real;
    const Mask<Real> consistent = qp.primal <= Real(kConsistent);
    const Mask<Real> solved = qp.busy && consistent && qp.dual <= Real(kStationary);
    const Mask<Real> changed = exchange_rows(qp, solved);
    qp.exact = qp.exact || (solved && !changed);

    // Rows that are nearly dependent look inconsistent until the spring is stiff enough.
    const Mask<Real> unmet = qp.busy && !consistent;
    const Mask<Real> stiffen =
        unmet &&
        (careful ? qp.delta > Real(1e-15) : qp.delta > Real(1e-9) && qp.primal < Real(kNearlyMet));
    update(qp.delta, stiffen, Real(careful ? 1e-4 : 1e-3) * qp.delta);
    const Mask<Real> crowded = unmet && !stiffen;
    const Mask<Real> released = any(unmet) ? release_row(qp, unmet, crowded) : unmet;
    qp.suspect = qp.suspect || (crowded && !released);
    qp.busy = changed || stiffen || released;
  }

 private:
  /// Holds the rows that are violated, and lets go of those that pull or exceed their cap.
  template <class Qp>
  PLIANT_FN typename Qp::Truth exchange_rows(Qp& qp, typename Qp::Truth mask) const {
    using Real = typename Qp::Real;
    set_length(qp, mask, largest_variable(qp, qp.x));
    const Real promised(0.1 * qp.criteria.eps_abs);
    const auto tolerance = [&](Real size) {
      return clip(promised, Real(kFinishAccuracy) * size, Real(kConsistent) * size);
    };
    // A level's multipliers become the drift, and so need their signs however small they are.
    Real force = qp.force;
    if (careful && !qp.has_objective()) force = Real(1e-2) * largest_multiplier(qp, qp.z);

    Real worst_miss(0);
    for (const int i : qp.each_row()) {
      const Mask<Real> counts = qp.grip[i] > Real(0) && qp.low[i] < qp.high[i];
      grow(worst_miss, where(counts && qp.stance[i] == Real(0),
                             excess(qp.elastic_value(i), qp.low[i], qp.high[i]) * qp.per_unit[i]));
    }
    const Real joining =
        Real(qp.sizes.limited_rows() < kFewRows ? 0.5 : 0) * qp.team.max(worst_miss);

    Mask<Real> changed = everywhere<Real>(false);
    for (const int i : qp.each_row()) {
      const Real old = qp.stance[i];
      const Real side = sign(old);
      const Real value = qp.elastic_value(i);
      const Real miss = excess(value, qp.low[i], qp.high[i]);
      const Real of_value = tolerance(qp.length * qp.unit[i]);
      const Real of_force = tolerance(force * qp.per_unit[i]);
      const Mask<Real> held = abs(old) == Real(1);

      const Mask<Real> joins = old == Real(0) && abs(miss) > max(of_value, joining * qp.unit[i]);
      Real stance = select(joins, sign(miss), old);
      update(stance, held && side * qp.z[i] < -of_force && qp.low[i] < qp.high[i], Real(0));
      if (qp.sizes.capped) {
        const Mask<Real> over_cap = stance != Real(0) && abs(qp.z[i]) > qp.grip[i] + of_force;
        update(stance, held && over_cap, Real(2) * sign(qp.z[i]));
        update(stance, abs(old) == Real(2) && side * (value - touched_limit(qp, i)) < -of_value,
               side);
      }
      const Mask<Real> changes = mask && qp.grip[i] > Real(0) && stance != old;
      update(qp.stance[i], changes, stance);
      changed = changed || changes;
    }
    return anywhere<Real>(qp.team, changed);
  }

  /// Where the held rows cannot all be met, their multipliers keep drifting. The first to
  /// reach zero or its cap is released. If none ever would, the rows conflict.
  template <class Qp>
  PLIANT_FN static typename Qp::Truth release_row(Qp& qp, typename Qp::Truth unmet,
                                                  typename Qp::Truth crowded) {
    using Real = typename Qp::Real;
    const Real* drift = qp.last_step;
    const Real noise = Real(1e-6) * largest_multiplier(qp, drift);

    const auto falls = [&](int i) {
      return qp.low[i] < qp.high[i] && qp.stance[i] * drift[i] < Real(0);
    };
    const auto time_left = [&](int i) {
      const Real room =
          select(falls(i), abs(qp.previous[i]), qp.grip[i] - sign(drift[i]) * qp.previous[i]);
      const Mask<Real> moves = is_held(qp, i) && abs(drift[i]) * qp.unit[i] > noise;
      return select(moves, room / abs(drift[i]), Real(kInfinity));
    };
    Real time(kInfinity);
    for (const int i : qp.each_row()) time = min(time_left(i), time);
    time = qp.team.min(time);

    const Mask<Real> released = crowded && finite(time);
    for (const int i : qp.each_row()) {
      const Real stance = where(!falls(i), Real(2) * sign(drift[i]));
      const Mask<Real> first = released && time_left(i) <= time;
      update(qp.z[i], unmet, qp.previous[i] + where(released, time * drift[i]));
      update(qp.stance[i], first, stance);
    }
    return released;
  }
};

}  // namespace pliant::kernels::inline PLIANT_TARGET
