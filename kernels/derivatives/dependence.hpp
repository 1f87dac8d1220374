// Held rows that are dependent: how they are found, and how they share a load.
#pragma once

#include <cstdint>

#include "kernels/derivatives/refinement.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

inline constexpr double kDependence = 1e-5;

/// A spring this stiff may hide behind the regularisation of the rows that it presses on.
inline constexpr double kStiffSpring = 1e3;

/// A solve with no force turns `push` into its part that Jᵀ annuls, and shrinks the rest. So rows
/// are dependent if anything is left of a push that favours no direction.
struct BeginProbe {
  template <class Qp>
  PLIANT_FN typename Qp::Truth operator()(Qp& qp) const {
    using Real = typename Qp::Real;
    for (const int j : qp.each_variable()) qp.newton.force[j] = Real(0);
    for (const int i : qp.each_row()) {
      qp.newton.push[i] = where(qp.held(i), Real(scrambled(i)) * qp.per_unit[i]);
    }
    qp.dependent = qp.relaxed;
    qp.sprung = everywhere<Real>(false);
    qp.refining = qp.open && !qp.relaxed && qp.gamma == Real(0);
    if (any(qp.gamma > Real(0))) qp.refining = qp.refining || (hides_a_spring(qp) && qp.open);
    return qp.refining;
  }

 private:
  template <class Qp>
  PLIANT_FN static typename Qp::Truth hides_a_spring(const Qp& qp) {
    using Real = typename Qp::Real;
    Real least(kInfinity);
    Mask<Real> hard = everywhere<Real>(false);
    for (const int i : qp.each_row()) {
      const Real softness = qp.gamma * qp.stated.compliance[i] * qp.per_unit[i] * qp.per_unit[i];
      update(least, qp.held(i) && softness > Real(0), min(softness, least));
      hard = hard || (qp.held(i) && softness == Real(0));
    }
    const Real give = select(qp.team.any(hard), Real(kUsualGive), Real(kLeastGive));
    return qp.team.min(least) < Real(kStiffSpring) * give;
  }

  /// In [1, 2), with no linear relation between neighbours.
  PLIANT_INLINE static double scrambled(int i) {
    auto bits = static_cast<std::uint32_t>(i) + 1;
    for (int round = 0; round < 3; ++round) bits = (bits ^ bits >> 15) * 0x9E3779B1U;
    return 1 + bits * 0x1p-32;
  }
};

struct ReviewProbe {
  template <class Qp>
  PLIANT_FN typename Qp::Truth operator()(Qp& qp) const {
    using Real = typename Qp::Real;
    Real left(0);
    for (const int i : qp.each_row()) {
      qp.newton.push[i] = where(qp.held(i), qp.newton.dz[i]);
      grow(left, qp.newton.push[i] * qp.unit[i]);
    }
    left = qp.team.max(left);
    qp.refining = qp.refining && left > Real(kDependence);
    qp.sprung = qp.refining && qp.gamma > Real(0);
    qp.dependent = qp.relaxed || (qp.refining && !qp.sprung);
    return qp.refining;
  }
};

/// Jξ − κw = −v and Jᵀw = 0 give w = v/κ, and with it the reaction of the hard rows.
struct PoseConflict {
  template <class Qp>
  PLIANT_FN void operator()(Qp& qp) const {
    using Real = typename Qp::Real;
    for (const int j : qp.each_variable()) qp.right.x[j] = Real(0);
    for (const int i : qp.each_row()) {
      qp.right.z[i] = where(qp.stated.compliance[i] > Real(0), -qp.violation[i]);
    }
  }
};

struct KeepConflict {
  template <class Qp>
  PLIANT_FN void operator()(Qp& qp) const {
    for (const int i : qp.each_row()) qp.conflict.z[i] = where(qp.relaxed, qp.kept.z[i]);
  }
};

// At a small gamma, dependent rows have multipliers that Jᵀ annuls, and only γκ decides them.
// Refinement hardly moves those: along a chain it gains γκ over the regularisation of every hard
// row that reacts. The elastic level gives them directly, from the rows' residual over gamma, and
// refinement then has only the rest to mend.

/// True for the problems of an objective level that need this. It keeps their rows' side.
struct ChooseStrained {
  template <class Qp>
  PLIANT_FN typename Qp::Truth operator()(Qp& qp) const {
    using Real = typename Qp::Real;
    qp.strained = qp.gamma > Real(0) && (qp.pending || (qp.chosen && qp.sprung));
    for (const int i : qp.each_row()) qp.posed.z[i] = qp.right.z[i];
    return qp.strained;
  }
};

/// From the products of the solution so far.
struct PoseStrain {
  template <class Qp>
  PLIANT_FN void operator()(Qp& qp) const {
    using Real = typename Qp::Real;
    copy_point(qp, qp.strained, qp.kept, qp.reached);
    for (const int j : qp.each_variable()) {
      qp.posed.x[j] = qp.right.x[j];
      qp.right.x[j] = Real(0);
    }
    const Real per_gamma = over(Real(1), qp.gamma);
    for (const int i : qp.each_row()) {
      qp.right.z[i] = (qp.posed.z[i] - Restart::applied_value(qp, i)) * per_gamma;
    }
    qp.pending = qp.strained;
  }
};

/// Goes back to the objective level, and leaves the mended solution as the step.
struct RelieveStrain {
  template <class Qp>
  PLIANT_FN void operator()(Qp& qp) const {
    using Real = typename Qp::Real;
    for (const int j : qp.each_variable()) {
      update(qp.kept.x[j], qp.strained, qp.reached.x[j]);
      qp.newton.dx[j] = qp.kept.x[j];
      qp.right.x[j] = qp.posed.x[j];
    }
    for (const int i : qp.each_row()) {
      update(qp.kept.z[i], qp.strained, qp.reached.z[i] + qp.kept.z[i]);
      qp.newton.dz[i] = qp.kept.z[i];
      qp.right.z[i] = qp.posed.z[i];
    }
    qp.refining = qp.strained;
    qp.correction = Real(0);
  }
};

}  // namespace pliant::kernels::inline PLIANT_TARGET
