// The paper's non-interior iteration. A Newton step is taken whole, wherever it leaves s and z. The
// next is linearised at the root of φ that has their difference, for a τ that matches their
// product.
//
// φ depends on the units of s and z. Each pair is measured in its own last root, as
//
//     (a, b) = (s/ŝ, z/ẑ) = (aim − q, 1 + q)
//
// which makes the iteration independent of all units, and damps it so that it needs no line search.
// A step leads to (0, 1) on a row that is clearly active, and to (1, 0) on one that is clearly
// free.
//
// Factors without a reason of their own minimise the time of the benchmarks; the optimum is flat.
#pragma once

#include "kernels/path/newton.hpp"
#include "kernels/path/start.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

/// The first path of a problem is rough enough for float32. Those of its levels are not.
enum class Accuracy : std::uint8_t { rough, fine };

template <class Real>
struct Smoothing {
  Real steps_left;
  Real most_mu;  ///< So far.
  Real doubt;    ///< How far the last step left the pairs from (0, 1) and (1, 0).
  Real target;   ///< For a·b, in the corrector.
};

/// Stiffer rows would leave a factorisation of this number type too few digits.
template <class Real>
PLIANT_INLINE double least_delta() {
  return max(300 * kEpsilon<Real>, 1e-9);
}

/// A large δ shows a conflict early, but a chain of k rows needs them k² times as stiff to be met.
template <class Real>
PLIANT_INLINE double rough_delta(int rows) {
  const double chain = max(1.0, rows / 100.0);
  return max(2e-4 / (chain * chain), least_delta<Real>());
}

/// Under a conflict, rows end up violated in proportion to their δ. If that follows their
/// compliance, the path leads to the active set of the closest feasible solution.
struct FollowCompliance {
  template <class Qp, class Real>
  PLIANT_FN void operator()(Qp& qp, Path<Real>& path) const {
    constexpr double kSpread = 30;  // More would cost float32 too many digits.
    Real* scale = path.delta_scale;
    Real total(0);
    Real compliance(0);
    for (const int i : share(qp.team, qp.sizes.rows)) {
      const Mask<Real> counts = qp.gives_way(i) && (finite(qp.low[i]) || finite(qp.high[i]));
      total = total + where(counts, scale[i]);
      compliance = compliance + where(counts, qp.stated.compliance[i]);
    }
    total = qp.team.sum(total);
    const Real per_compliance = over(total, qp.team.sum(compliance));
    const Real least = max(Real(1 / kSpread), Real(least_delta<Real>()) / path.delta);
    for (const int i : qp.each_row()) {
      scale[i] = clip(qp.stated.compliance[i] * per_compliance, least * scale[i],
                      Real(kSpread) * scale[i]);
    }
  }
};

/// Chooses a τ that matches the distance left, and the regularisation.
struct StartPath {
  Accuracy accuracy;

  template <class Qp, class Real>
  PLIANT_FN void operator()(Qp& qp, Path<Real>& path, Smoothing<Real>& smoothing) const {
    const Real violation = largest_violation(qp);
    const Real distance =
        max(max(violation, largest_gradient(qp) / qp.stiffness), Real(1e-3) * qp.reach);
    // The path can shrink multipliers faster than it can grow them, and a conflict's are large.
    const bool rough = accuracy == Accuracy::rough;
    const Mask<Real> cold = largest_multiplier(qp, qp.z) == Real(0) && everywhere<Real>(rough);
    const Real tau = select(cold, Real(0.27), Real(0.7)) * distance;
    Real stiffness = qp.has_objective() ? qp.stiffness : Real(5) * qp.stiffness;
    if (!rough && qp.has_objective()) {
      stiffness = max(largest_penalty(qp, violation) / tau, stiffness);
    }
    path.first_room = tau;
    path.first_force = stiffness * tau;

    // Just enough to keep a flat direction's pivot above its rounding.
    path.rho = Real(max(std::is_same_v<Lane<Real>, double> ? 1e-9 : 1e-6, qp.rounding()));
    if (rough) {
      path.delta = Real(rough_delta<Real>(qp.sizes.rows));

    } else {
      path.delta =
          Real(max(kRootEpsilon<Real>, qp.rounding())) * stiffer_for(qp, stiffness * qp.length);
    }
    smoothing.steps_left = Real(rough ? 25 : 40);  // Thrice the usual number.
    smoothing.most_mu = smoothing.doubt = Real(0);
  }
};

/// Ends the path of the problems of the mask. They keep the multipliers that exceed their room.
template <class Qp, class Real>
PLIANT_FN void stop_at_guess(Qp& qp, const Path<Real>& path, Mask<Real> mask) {
  constexpr double kSuspectGive = 2e-3;  // Of `length`: more than a last step of a feasible path.
  Real yielded(0);
  for (const int j : qp.each_variable()) update(qp.x[j], mask, qp.x[j] + qp.newton.dx[j]);
  for (const int i : qp.each_row()) {
    Real z = free_multiplier(qp, path, i, Real(1));
    path.each_side(i, [&](const Pair<Real>& side, const Pair<Real>* cap, Real sigma) {
      z = z + where(side.q > Real(-0.5), sigma * fma(side.q, side.z, side.z));
      if (cap) update(z, cap->q < Real(-0.5), sigma * qp.cap[i]);
    });
    update(qp.z[i], mask, z);
    const Mask<Real> yields = qp.gives_way(i) && qp.softness[i] == Real(0);
    grow(yielded, where(yields, path.delta_scale[i] * qp.newton.dz[i] * qp.per_unit[i]));
  }
  yielded = path.delta / qp.stiffness * qp.team.max(yielded);
  qp.suspect = qp.suspect || (mask && yielded > Real(kSuspectGive) * qp.length);
  qp.busy = qp.busy && !mask;
}

/// Reads the Newton step, and stops where it shows the active set or a conflict. True for the
/// problems that go on.
struct ReadNewtonStep {
  Accuracy accuracy;
  bool may_conflict;

  template <class Qp, class Real>
  PLIANT_FN Mask<Real> operator()(Qp& qp, Path<Real>& path, Smoothing<Real>& smoothing) const {
    Real outside(0);  // Σ −a·b of the pairs that have left s, z ≥ 0.
    Real doubt(0);
    Real force(0);
    for (const int i : qp.each_row()) {
      share_step(qp, path, i);
      path.each_pair(i, [&](Pair<Real>& pair) {
        pair.aim = Real(0);
        outside = outside + max(fma(pair.q, pair.q, pair.q), Real(0));
        const Real unsure = abs(pair.q + Real(0.5)) - Real(0.5);
        doubt = fma(unsure * unsure, unsure * unsure, doubt);
      });
      grow(force, (qp.z[i] + qp.newton.dz[i]) * qp.unit[i]);
    }
    outside = qp.team.sum(outside);
    smoothing.target = min(Real(0.7) * over(outside, path.pairs), Real(1));
    smoothing.steps_left = smoothing.steps_left - Real(1);

    const Mask<Real> clear = is_clear(qp, path, smoothing, qp.team.sum(doubt), outside) && qp.busy;
    Mask<Real> stop = clear || (qp.busy && !(smoothing.steps_left > Real(0)));
    if (may_conflict) stop = watch(qp, path, smoothing, qp.team.max(force), !clear) || stop;
    if (!any(stop)) return qp.busy;
    qp.guessed = qp.guessed || clear;
    stop_at_guess(qp, path, stop);
    return qp.busy;
  }

 private:
  /// A few doubtful rows are left to the finish. Degenerate ones stay at (½, ½) for ever.
  template <class Qp, class Real>
  PLIANT_FN Mask<Real> is_clear(const Qp& qp, const Path<Real>& path, Smoothing<Real>& smoothing,
                                Real doubt, Real outside) const {
    // One row halfway has 1/16. Along a chain, many that are all but clear add up to as much.
    const Real little = Real(0.05) * clip(path.pairs * Real(1.0 / 300), Real(1), Real(12));
    const Mask<Real> steady =
        abs(doubt - smoothing.doubt) < Real(0.3) * little && outside < Real(2) * little;
    Mask<Real> clear = doubt < little || steady;
    smoothing.doubt = doubt;
    smoothing.most_mu = max(path.mu, smoothing.most_mu);

    // While μ is as large as a level's whole cost, its rows look free however they conflict.
    if (!qp.has_objective()) {
      Real cost(0);
      for (const int i : qp.each_row()) {
        const Real z = qp.z[i] + qp.newton.dz[i];
        cost = fma(qp.softness[i] * z, z, cost);
      }
      clear = path.mu < Real(1e-4) * qp.team.sum(cost) && clear;
    }
    const double resolved = accuracy == Accuracy::rough ? kEpsilon<float> : 100 * kEpsilon<double>;
    return clear || path.mu < Real(resolved) * smoothing.most_mu;
  }

  /// The multipliers of a conflict grow until δ gives way. Elastic rows then keep that δ as their
  /// γκ, and the paper's elastic problem takes a few more steps. True where the path ends instead.
  template <class Qp, class Real>
  PLIANT_FN Mask<Real> watch(Qp& qp, const Path<Real>& path, Smoothing<Real>& smoothing, Real force,
                             Mask<Real> unclear) const {
    constexpr double kGive = 7e-3;  // Of `length`, under the rough δ. Few feasible rows give more.
    constexpr double kRatio = 1e4;  // To the objective's force, where δ gives too little to tell.
    constexpr double kElasticSteps = 10;  // After more, the levels' own paths are quicker.
    const bool rough = accuracy == Accuracy::rough;
    const Real ratio(rough ? kGive / rough_delta<Real>(qp.sizes.rows) : kRatio);
    const Mask<Real> large = qp.busy && unclear && !qp.suspect &&
                             force > ratio * max(qp.stiffness * qp.length, path.first_force);
    if (!any(large)) return large;

    // The step may have taken x much further than `length`, and soft rows may push as they like.
    const Real delta = path.delta / qp.stiffness;
    Real length(0);
    Real of_rigid(0);
    Real of_elastic(0);
    for (const int j : qp.each_variable()) {
      grow(length, (qp.x[j] + qp.newton.dx[j]) * qp.per_variable_unit(j));
    }
    for (const int i : qp.each_row()) {
      const Real z = (qp.z[i] + qp.newton.dz[i]) * qp.unit[i];
      grow(of_rigid, where(qp.softness[i] < delta * path.delta_scale[i], z));
      grow(of_elastic, where(qp.gives_way(i), z));
    }
    of_rigid = qp.team.max(of_rigid);
    const Real own = max(qp.stiffness * max(qp.team.max(length), qp.length), path.first_force);
    const Mask<Real> suspect = large && of_rigid > ratio * own;
    qp.suspect = qp.suspect || suspect;
    if (!rough) return suspect;

    const Mask<Real> elastic = qp.team.max(of_elastic) >= of_rigid && suspect;
    update(smoothing.steps_left, elastic, Real(kElasticSteps));
    for (const int i : qp.each_row()) {
      update(qp.softness[i], elastic && qp.gives_way(i), delta * path.delta_scale[i]);
    }
    return suspect && !elastic;
  }
};

/// Aims the same Newton system at a·b = target, less boldly the further a pair has gone.
struct AimCorrector {
  bool again;  ///< The step at hand is a corrector's.

  template <class Qp, class Real>
  PLIANT_FN void operator()(Qp& qp, Path<Real>& path, const Smoothing<Real>& smoothing) const {
    for (const int i : qp.each_row()) {
      if (again) share_step(qp, path, i);
      correct_row(qp, path, i, [&](const Pair<Real>& pair) {
        const Real a = pair.aim - pair.q;
        const Real b = Real(1) + pair.q;
        return fma(-a, b, smoothing.target) * reciprocal(max(Real(0.5) * abs(b - a), Real(1)));
      });
    }
  }
};

/// Takes the step, and moves each pair to the root of φ(a, b) for the next τ.
struct TakeNewtonStep {
  template <class Qp, class Real>
  PLIANT_FN void operator()(Qp& qp, Path<Real>& path) const {
    Real products(0);
    Real widest(0);
    for (const int i : qp.each_row()) {
      share_step(qp, path, i);
      path.each_pair(i, [&](const Pair<Real>& pair) {
        products =
            products + where(pair.z > Real(0), abs((pair.aim - pair.q) * (Real(1) + pair.q)));
        grow(widest, pair.q);
      });
    }
    widest = qp.team.max(widest);

    // A factorisation that rounding has broken gives no step, and asks for softer rows.
    const Mask<Real> moves = qp.busy && qp.definite;
    update(path.delta, !qp.definite, Real(10) * path.delta);

    // μ follows the products. It must not fall while one pair is far out, which a mean hides.
    const Real size = fma(Real(0.06), widest, over(qp.team.sum(products), path.pairs));
    const Real shrink = select(moves, clip(Real(0.6) * size, Real(0.03), Real(1)), Real(1));
    path.mu = shrink * path.mu;

    // Whole steps that overrun a room more than twentyfold can cycle.
    const Real step = min(Real(20) / widest, Real(1));
    const auto move = [&](Pair<Real>& pair) {
      const Real difference = step * fma(Real(2), pair.q, Real(1) - pair.aim);
      const Pair<Real> root = root_of_phi(where(moves, difference), shrink);
      pair.s = pair.s * root.s;
      pair.z = pair.z * root.z;
    };
    for (const int j : qp.each_variable()) {
      update(qp.x[j], moves, fma(step, qp.newton.dx[j], qp.x[j]));
    }
    for (const int i : qp.each_row()) {
      Real z = free_multiplier(qp, path, i, step);
      path.each_side(i, [&](Pair<Real>& side, Pair<Real>* cap, Real sigma) {
        move(side);
        if (cap) {
          move(*cap);
          share_cap(side, *cap, qp.cap[i]);
        }
        z = fma(sigma, side.z, z);
      });
      update(qp.z[i], moves, z);
    }
  }
};

/// Follows the path of the busy problems from the iterate, whose products are at hand. It leaves a
/// guess at the active set in z.
template <class Run>
PLIANT_FN void follow(Run& run, Level level, ReadNewtonStep read, int correctors) {
  run(StartPath{read.accuracy});
  run(StartPairs{});
  if (read.accuracy == Accuracy::rough) run(FollowCompliance{});
  while (true) {
    run.multiply(Operand::iterate);
    if (!run.any(Linearise{})) return;
    run.factorise(terms_of(level));
    run.solve();
    if (!run.any(read)) return;
    for (int k = 0; k < correctors; ++k) {
      run(AimCorrector{k > 0});
      run.solve();
    }
    run(TakeNewtonStep{});
  }
}

}  // namespace pliant::kernels::inline PLIANT_TARGET
