// From the exact solution to the smoothed one of barrier.hpp, by Newton's method. As on the
// solver's path, each pair is measured in its own last values and stays on its curve, so no step is
// cut.
//
// The smoothed point need not exist. A row that has no room is held where the exact solution has
// it, and one whose room has no end is dropped: those are the limits of the derivatives.
#pragma once

#include "kernels/core/run.hpp"
#include "kernels/derivatives/linearisation.hpp"
#include "kernels/finish/conflict.hpp"
#include "kernels/path/pairs.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

inline constexpr int kMostSmoothingSteps = 60;
inline constexpr double kLastChange = 1e-3;   ///< Of any pair. The error left is about its square.
inline constexpr double kUsableChange = 0.1;  ///< Past this at the end, the exact point is kept.
inline constexpr int kUsualSmoothingSteps = 8;
inline constexpr double kRunawayForce = 1e3;   ///< Times that of a pair in balance: no room.
inline constexpr double kRunawayLength = 1e4;  ///< Times the problem's: the room has no end.

struct ChooseSmoothed {
  template <class Qp>
  PLIANT_FN typename Qp::Truth operator()(Qp& qp) const {
    return qp.smoothed;
  }
};

/// Each row's place at the exact solution stays in `posed`, and the point in `reached`.
struct StartSmoothing {
  template <class Qp>
  PLIANT_FN void operator()(Qp& qp) const {
    using Real = typename Qp::Real;
    const Real mu = qp.smoothing;
    size_up(qp);
    const Real least_reaction =
        Real(max(kPinned, 3 * qp.rounding())) * largest_multiplier(qp, qp.conflict.z);
    const Real root_stiffness = sqrt(qp.balance);

    // What the answer leaves of stationarity is rounding, and must not push x along a flat face.
    for (const int j : qp.each_variable()) {
      qp.posed.x[j] = qp.stationarity(j, qp.z);
      qp.reached.x[j] = qp.x[j];
    }
    for (const int i : qp.each_row()) {
      const Real z = qp.reached.z[i] = qp.z[i];
      const Real value = qp.posed.z[i] =
          fma(-qp.gamma * qp.stated.compliance[i], z, qp.newton.value[i]);
      const Real low = qp.stated.lower[i];
      const Real high = qp.stated.upper[i];
      const Real cap = cap_of(qp, i);
      const Mask<Real> in_conflict =
          abs(qp.conflict.z[i]) * qp.unit[i] > least_reaction || qp.is_constant(i);
      const Mask<Real> eased = qp.smoothed && (finite(low) || finite(high)) && cap > Real(0) &&
                               (finite(cap) || (low < high && !in_conflict));
      qp.exact_active[i] = qp.active[i];
      update(qp.active[i], eased, select(z < Real(0), Real(-kEased), Real(kEased)));

      // The root of φ that keeps each pair's difference, in units in which both are alike.
      const Real scale = root_stiffness * qp.per_unit[i];
      const Real per_scale = qp.unit[i] / root_stiffness;
      const auto root = [&](Real force, Real length) {
        return root_of_phi(fma(force, per_scale, -length * scale), mu);
      };
      const auto multiplier = [&](Real sigma, Real limit) {
        const Mask<Real> present = eased && finite(limit) && low < high;
        if (!any(present)) return Real(0);
        const Real room = max(sigma * (limit - value), Real(0));
        const Real found = root(max(sigma * z, Real(0)), room).z * scale;
        return where(present, max(min(found, cap), mu / (high - low)));
      };
      const auto give = [&](Real sigma, Real limit) {
        const Mask<Real> present = eased && finite(limit) && finite(cap);
        if (!any(present)) return Real(0);
        const Real found = root(cap - sigma * z, max(sigma * (value - limit), Real(0))).s;
        return where(present, max(found * per_scale, mu / (cap + cap)));
      };
      qp.barrier.upper[i] = multiplier(Real(1), high);
      qp.barrier.lower[i] = multiplier(Real(-1), low);
      qp.barrier.over[i] = give(Real(1), high);
      qp.barrier.under[i] = give(Real(-1), low);
    }
    qp.refining = qp.smoothed;
  }

  template <class Qp, class Real = typename Qp::Real>
  PLIANT_INLINE static Real cap_of(const Qp& qp, int i) {
    return select(qp.stated.compliance[i] > Real(0), qp.stated.cap[i], Real(kInfinity));
  }

 private:
  /// Sets `extent`, `balance` and `force`.
  template <class Qp>
  PLIANT_FN static void size_up(Qp& qp) {
    using Real = typename Qp::Real;
    const Real mu = qp.smoothing;
    qp.level = Level::objective;
    size_up_objective(qp);
    const Real length = max(largest_variable(qp, qp.x), Real(1e-2) * qp.reach);
    // How far a barrier alone pushes x against the objective.
    const Real pushed = over(mu, max(qp.slope, sqrt(mu * qp.curvature)));
    qp.extent = max(max(length, qp.reach), pushed);
    const Real of_objective = max(qp.slope / max(length, pushed), qp.curvature);
    qp.balance = positive_or(max(of_objective, mu / (qp.extent * qp.extent)), Real(1));
    Real force = max(qp.slope, sqrt(mu * qp.balance));
    for (const int j : qp.each_variable()) grow(force, qp.uphill[j] * qp.variable_unit(j));
    qp.force = qp.team.max(force);
  }
};

/// Poses Newton's step from the iterate's products.
struct LineariseBarrier {
  template <class Qp>
  PLIANT_FN void operator()(Qp& qp) const {
    using Real = typename Qp::Real;
    const Newton<Real>& v = qp.newton;
    const Barrier<Real>& pairs = qp.barrier;
    // Less than the curvature of a barrier that is just short of running away.
    const Real farthest = Real(10 * kRunawayLength) * qp.extent;
    const Real damping = qp.smoothing / (farthest * farthest);
    for (const int j : qp.each_variable()) {
      v.damping[j] = max(damping * qp.per_variable_unit(j) * qp.per_variable_unit(j), qp.haze(j));
      v.force[j] = qp.posed.x[j] - qp.stationarity(j, qp.z);
    }
    const Real least_of_hard = Real(kUsualGive) / qp.balance;
    const Real least_of_soft = Real(kLeastGive) / qp.balance;
    for (const int i : qp.each_row()) {
      const BarrierSlopes<Real> slopes = slopes_of(qp, i);
      const Real low = qp.stated.lower[i];
      const Real high = qp.stated.upper[i];

      // The row reads Jx − softness · z = centre.
      Real centre = where(finite(high), slopes.of_upper * high) +
                    where(finite(low), slopes.of_lower * low) -
                    Real(2) * (pairs.upper[i] - pairs.lower[i]) * slopes.give;
      if (qp.sizes.capped) {
        const Real cap = qp.stated.cap[i];
        centre = select(low < high, centre, high) + Real(2) * (pairs.over[i] - pairs.under[i]) -
                 where(finite(cap), slopes.per_cap * cap);
      }
      update(centre, qp.held(i), qp.posed.z[i]);

      const Real softness = fma(qp.gamma, qp.stated.compliance[i], slopes.softness());
      const Real least = select(softness > Real(0), least_of_soft, least_of_hard);
      qp.softness[i] = softness;
      v.weight[i] = where(qp.held(i) || qp.eased(i),
                          reciprocal(max(least * qp.unit[i] * qp.unit[i], softness)));
      v.push[i] = v.weight[i] * (fma(-softness, qp.z[i], v.value[i]) - centre);
    }
  }
};

/// Takes the step, and moves each pair along its curve. True until that changes next to nothing.
struct AdvanceBarrier {
  template <class Qp>
  PLIANT_FN typename Qp::Truth operator()(Qp& qp) const {
    using Real = typename Qp::Real;
    const Newton<Real>& v = qp.newton;
    const Barrier<Real>& pairs = qp.barrier;
    const Mask<Real> moves = qp.refining;
    for (const int j : qp.each_variable()) update(qp.x[j], moves, qp.x[j] + v.dx[j]);

    Real change(0);
    Real poison(0);  // Zero, unless something is not finite.
    // The step leads to (1 + δ) times this number of a pair, and (1 − δ) times its partner. It goes
    // to about e^δ, or for a large δ to a multiple of that one's size.
    const auto follow = [&](Real& number, Real partner) {
      const Mask<Real> present = moves && number > Real(0);
      const Real delta = where(present, fma(-partner * qp.per_smoothing, number, Real(1)));
      const Real size = abs(delta);
      const Real less = max(Real(2) - size, Real(1));
      const Real more = fma(Real(2), size, less);
      const Mask<Real> grows = delta > Real(0);
      number = number * (select(grows, more, less) / select(grows, less, more));
      change = max(size, change);
    };
    // A held row lags by its regularisation, which must be little beside the least room. Rows that
    // are dependent up to rounding never catch up.
    const Real give = Real(kUsualGive) / qp.balance;
    const Real forgiven = Real(blur_of(qp)) * qp.extent;
    const Real per_room = qp.force * qp.per_smoothing;
    for (const int i : qp.each_row()) {
      const Mask<Real> steps = moves && v.weight[i] > Real(0);
      const Real z = qp.z[i] + where(steps, v.dz[i]);
      qp.z[i] = z;
      poison = fma(z, Real(0), poison);
      const Real lag = fma(abs(v.dz[i]) * qp.unit[i], give, -forgiven);
      change = max(where(steps && qp.softness[i] == Real(0), lag * per_room), change);
      if (!any(moves && qp.eased(i))) continue;

      const BarrierSlopes<Real> slopes = slopes_of(qp, i);
      const Real width = qp.stated.upper[i] - qp.stated.lower[i];
      const Real room = (Real(2) * (pairs.upper[i] - pairs.lower[i]) - z) * slopes.give;
      const Real between = where(finite(width), width);
      if (any(pairs.upper[i] > Real(0)))
        follow(pairs.upper[i], fma(slopes.of_lower, between, room));
      if (any(pairs.lower[i] > Real(0))) {
        follow(pairs.lower[i], fma(slopes.of_upper, between, -room));
      }
      if (!qp.sizes.capped) continue;
      follow(pairs.over[i], qp.stated.cap[i] - z);
      follow(pairs.under[i], qp.stated.cap[i] + z);
    }
    change = qp.team.max(change) + qp.team.sum(poison);
    update(qp.correction, moves, change);
    qp.refining = moves && change > Real(kLastChange);
    return qp.refining;
  }
};

/// Holds the rows that have no room, and drops those whose room has no end. It needs the iterate's
/// products, and is true for the problems whose point it has put back.
struct StopRunaways {
  bool late;  ///< A problem whose rows all have room has converged by now, as a rule.

  template <class Qp>
  PLIANT_FN typename Qp::Truth operator()(Qp& qp) const {
    using Real = typename Qp::Real;
    const Barrier<Real>& pairs = qp.barrier;
    const Real near = Real(1e-2) * sqrt(qp.smoothing / qp.balance);
    const Real balanced = sqrt(qp.smoothing * qp.balance);
    const Real rigid = balanced * Real(1 / sqrt(kLeastGive));  // No solve resolves its give.
    const Real suspect = late ? Real(kRunawayForce) * balanced : rigid;
    Mask<Real> changed = everywhere<Real>(false);
    for (const int i : qp.each_row()) {
      const Real unit = qp.unit[i];
      const Real place = qp.posed.z[i];
      const Real force = abs(pairs.upper[i] - pairs.lower[i]) * unit;
      const Real moved = abs(qp.newton.value[i] - place);
      const Mask<Real> far = moved > Real(kRunawayLength) * qp.extent * unit;
      const Mask<Real> pressed = force > suspect;
      if (!any(qp.refining && (far || pressed))) continue;

      const Mask<Real> open = qp.refining && qp.eased(i);
      const Real above = qp.stated.upper[i] - place;
      const Real below = place - qp.stated.lower[i];
      const Mask<Real> hard = qp.gamma * qp.stated.compliance[i] == Real(0);
      const Mask<Real> holds = open && pressed && (hard || force > rigid) &&
                               min(above, below) < near * unit &&
                               !finite(StartSmoothing::cap_of(qp, i));
      const Mask<Real> drops = open && far && force * qp.extent < qp.smoothing &&
                               abs(qp.reached.z[i]) * unit * qp.extent < qp.smoothing;
      update(qp.active[i], holds, select(pairs.upper[i] > pairs.lower[i], Real(1), Real(-1)));
      update(qp.active[i], drops, Real(0));
      pairs.remove(i, holds || drops);
      changed = changed || holds || drops;
    }
    changed = qp.team.any(changed);
    copy_point(qp, changed, qp.reached, Point<Real>{qp.x, qp.z});
    if (!any(changed)) return changed;
    for (const int i : qp.each_row()) update(qp.z[i], changed && !qp.touches(i), Real(0));
    return changed;
  }
};

/// A problem whose smoothed point was not found keeps its exact derivatives.
struct EndSmoothing {
  template <class Qp>
  PLIANT_FN void operator()(Qp& qp) const {
    using Real = typename Qp::Real;
    const Mask<Real> lost = qp.smoothed && !(qp.correction <= Real(kUsableChange));
    qp.smoothed = qp.smoothed && !lost;
    if (!any(lost)) return;
    copy_point(qp, lost, qp.reached, Point<Real>{qp.x, qp.z});
    for (const int i : qp.each_row()) {
      update(qp.active[i], lost, qp.exact_active[i]);
      qp.barrier.remove(i, lost);
    }
  }
};

struct MoveUphill {
  template <class Qp>
  PLIANT_FN void operator()(Qp& qp) const {
    for (const int j : qp.each_variable()) qp.uphill[j] = qp.newton.qx[j] + qp.stated.c[j];
  }
};

/// Moves (x, z) to the smoothed point. It needs w, and the solution's products. The gradient of the
/// objective follows only if it is wanted.
template <class Run>
PLIANT_FN void smooth(Run& run, bool objective) {
  run(StartSmoothing{});
  for (int step = 0; step < kMostSmoothingSteps; ++step) {
    if (run.any(StopRunaways{step >= kUsualSmoothingSteps})) run.multiply(Operand::iterate);
    run(LineariseBarrier{});
    run.factorise(Terms::both);
    run.solve();
    if (!run.any(AdvanceBarrier{})) break;
    run.multiply(Operand::iterate);
  }
  run(EndSmoothing{});
  if (!objective) return;
  run.multiply(Operand::iterate);
  run(MoveUphill{});
}

}  // namespace pliant::kernels::inline PLIANT_TARGET
