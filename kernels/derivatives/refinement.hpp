// Solves the two linear systems that every derivative is made of, on the held rows alone:
//
//     objective level   [ Q   Jᵀ  ]        elastic level   [ 0   Jᵀ ]
//                       [ J   −γκ ]                        [ J   −κ ]
//
// Both are symmetric, so a tangent and an adjoint solve the same. Either may be singular. The
// Newton system factorises a regularised one, and refinement removes the regularisation.
// With smoothing, the objective level also has the eased rows, as soft ones.
#pragma once

#include <cstdint>

#include "kernels/derivatives/linearisation.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

/// The attempts at a solve, in order. Nearly every problem needs only the first.
enum class Attempt : std::uint8_t {
  usual,
  stiff,      ///< For rows that are nearly dependent.
  soft,       ///< For an objective that is nearly flat, and would drown in stiff rows.
  singular,   ///< There is no solution. The part of the right-hand side that has none is found,
  projected,  ///< and left out,
  last        ///< and then what rounding left of it.
};

inline constexpr int kMostCorrections = 40;
inline constexpr double kRemainingError = 1e-12;  ///< Of a solution, as its corrections predict it.
inline constexpr double kCorrectionNoise = 1e-6;  ///< Corrections that stall below this are noise.

enum class Group : std::uint8_t { answered, dependent, relaxed };

/// Chooses the problems that the next solve is for.
struct Choose {
  Group group;

  template <class Qp>
  PLIANT_FN typename Qp::Truth operator()(Qp& qp) const {
    qp.chosen = group == Group::answered  ? qp.open
                : group == Group::relaxed ? qp.relaxed
                                          : qp.dependent;
    qp.pending = qp.chosen;
    return qp.chosen;
  }
};

/// Sets up the Newton system of a level.
struct Regularise {
  Level level;
  Attempt attempt;
  bool smoothed;

  template <class Qp>
  PLIANT_FN void operator()(Qp& qp) const {
    using Real = typename Qp::Real;
    const Real gamma = level == Level::objective ? qp.gamma : Real(1);
    for (const int i : qp.each_row()) qp.softness[i] = gamma * qp.stated.compliance[i];

    // Where the objective has no curvature, that of the soft rows sets the scale.
    qp.level = Level::elastic;
    size_up_objective(qp);
    qp.stiffness = qp.curvature;
    qp.level = level;
    if (qp.has_objective()) size_up_objective(qp);
    qp.stiffness = positive_or(qp.curvature, qp.stiffness);
    const bool eased = smoothed && qp.has_objective();
    if (eased) update(qp.stiffness, qp.smoothed, qp.balance);

    const Real finest = where(qp.relaxed, Real(blur_of(qp) * blur_of(qp)));
    const Real damping = max(Real(of_attempt(1e-9, 1e-12, 1e-13, 1e-6)), finest) * qp.stiffness;
    const Real give =
        max(Real(of_attempt(kUsualGive, kLeastGive, 1e-4, 1e-7)), finest) / qp.stiffness;
    // No attempt resolves the rounding of a flat Q, and the last must tell it well from curvature.
    for (const int j : qp.each_variable()) {
      qp.newton.damping[j] = max(damping * qp.per_variable_unit(j) * qp.per_variable_unit(j),
                                 Real(of_attempt(1, 1, 1, 100)) * qp.haze(j));
    }
    for (const int i : qp.each_row()) {
      if (eased) qp.softness[i] = qp.softness[i] + slopes_of(qp, i).softness();
      // Soft rows share a load by their own softness, which refinement is slow to restore.
      const Real least = select(qp.softness[i] > Real(0), Real(1e-4) * give, give);
      const Real softness = max(least * qp.unit[i] * qp.unit[i], qp.softness[i]);
      qp.newton.weight[i] =
          where(eased ? qp.held(i) || qp.eased(i) : qp.held(i), reciprocal(softness));
    }
  }

 private:
  [[nodiscard]] PLIANT_FN double of_attempt(double usual, double stiff, double soft,
                                            double singular) const {
    if (attempt == Attempt::usual) return usual;
    if (attempt == Attempt::stiff) return stiff;
    return attempt == Attempt::soft ? soft : singular;
  }
};

/// Starts from zero, so that a singular system gets its smallest solution.
struct Restart {
  bool project;  ///< Keep only what the last solution, whose products are at hand, accounts for.

  template <class Qp>
  PLIANT_FN void operator()(Qp& qp) const {
    using Real = typename Qp::Real;
    const Newton<Real>& v = qp.newton;
    for (const int j : qp.each_variable()) {
      if (project) update(qp.right.x[j], qp.pending, applied_force(qp, j));
      update(qp.kept.x[j], qp.pending, Real(0));
      v.force[j] = qp.right.x[j];
    }
    for (const int i : qp.each_row()) {
      if (project) update(qp.right.z[i], qp.pending, applied_value(qp, i));
      update(qp.kept.z[i], qp.pending, Real(0));
      v.push[i] = where(qp.in_system(i), -v.weight[i] * qp.right.z[i]);
    }
    qp.refining = qp.pending;
    qp.correction = Real(0);
  }

  template <class Qp>
  PLIANT_INLINE static auto applied_force(const Qp& qp, int j) {
    return qp.has_objective() ? qp.newton.qx[j] + qp.step_reaction(j) : qp.step_reaction(j);
  }

  template <class Qp>
  PLIANT_INLINE static auto applied_value(const Qp& qp, int i) {
    return fma(-qp.softness[i], qp.newton.dz[i], qp.newton.value[i]);
  }
};

/// Adds the last solve to the solution, and leaves the sum as the step. True while it improves.
struct Correct {
  bool persist;  ///< Even if the corrections do not shrink.

  template <class Qp>
  PLIANT_FN typename Qp::Truth operator()(Qp& qp) const {
    using Real = typename Qp::Real;
    const Newton<Real>& v = qp.newton;
    Real change(0);
    Real size(0);
    Real poison(0);  // Zero, unless something is not finite.
    const auto add = [&](Real correction, Real scale, Real& total) {
      update(total, qp.refining, total + correction);
      grow(change, correction * scale);
      grow(size, total * scale);
      poison = fma(total, Real(0), poison);
      return total;
    };
    const Real per_force = reciprocal(qp.stiffness);
    for (const int j : qp.each_variable()) {
      v.dx[j] = add(v.dx[j], qp.per_variable_unit(j), qp.kept.x[j]);
    }
    for (const int i : qp.each_row()) {
      v.dz[i] = add(where(qp.in_system(i), v.dz[i]), qp.unit[i] * per_force, qp.kept.z[i]);
    }
    change = qp.team.max(change) + qp.team.sum(poison);
    size = qp.team.max(size);

    const Real before = qp.correction;
    const Mask<Real> converged =
        change <=
        sqrt(Real(max(kRemainingError, 1e-2 * qp.criteria.data_eps)) * before) * sqrt(size);
    const Mask<Real> stalled = !everywhere<Real>(persist) && !(change < Real(0.5) * before);
    const Mask<Real> accepted = converged || (stalled && change <= Real(kCorrectionNoise) * size);
    qp.pending = qp.pending && !(qp.refining && accepted);
    qp.refining = qp.refining && !converged && !stalled;
    qp.correction = change;
    return qp.refining;
  }
};

/// The next right-hand side is the residual of the solution, whose products are at hand.
struct TakeResidual {
  template <class Qp>
  PLIANT_FN void operator()(Qp& qp) const {
    const Newton<typename Qp::Real>& v = qp.newton;
    for (const int j : qp.each_variable()) {
      v.force[j] = qp.right.x[j] - Restart::applied_force(qp, j);
    }
    for (const int i : qp.each_row()) {
      v.push[i] =
          where(qp.in_system(i), v.weight[i] * (Restart::applied_value(qp, i) - qp.right.z[i]));
    }
  }
};

struct StillPending {
  template <class Qp>
  PLIANT_FN typename Qp::Truth operator()(Qp& qp) const {
    return qp.pending;
  }
};

}  // namespace pliant::kernels::inline PLIANT_TARGET
