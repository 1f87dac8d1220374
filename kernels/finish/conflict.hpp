// Conflicts. The hard rows, then the elastic ones, are violated as little as possible and shifted
// by that much; the objective is then minimised on what they leave. This is the paper's refinement.
#pragma once

#include "kernels/prepare/rounding.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

inline constexpr double kPinned = 1e-7;  ///< The share of the largest multiplier that pins a row.

template <class Real>
struct Conflict {
  Real* pin;  ///< The limit that a conflict holds a row at: ±1 an elastic one, ±2 a hard one.
  Real* elastic_drift;  ///< The levels' multipliers, any multiple of which may be added to z.
  Real* hard_drift;

  Mask<Real> elastic;  ///< Proven, and the rows are shifted.
  Mask<Real> hard;     ///< Likewise.

  PLIANT_FN constexpr void carve(const Carver<Real>& take) {
    pin = take.rows();
    elastic_drift = take.rows();
    hard_drift = take.rows();
  }

  [[nodiscard]] PLIANT_INLINE Mask<Real> proven() const { return hard || elastic; }
};

/// Starts from the stated limits.
struct ClearShifts {
  template <class Qp, class Real>
  PLIANT_FN void operator()(Qp& qp, Conflict<Real>& conflict) const {
    for (const int i : qp.each_row()) {
      qp.low[i] = qp.stated.lower[i];
      qp.high[i] = qp.stated.upper[i];
      conflict.pin[i] = conflict.elastic_drift[i] = conflict.hard_drift[i] = Real(0);
    }
  }
};

/// Whether a problem has rows for a level to shift.
template <class Qp>
PLIANT_FN typename Qp::Truth has_rows_of(const Qp& qp, Level level) {
  using Real = typename Qp::Real;
  Mask<Real> present = everywhere<Real>(false);
  for (const int i : share(qp.team, qp.sizes.rows)) {
    const Mask<Real> of_level =
        level == Level::hard ? qp.stated.compliance[i] == Real(0) : qp.gives_way(i);
    present =
        present || (of_level && !qp.is_constant(i) && (finite(qp.low[i]) || finite(qp.high[i])));
  }
  return qp.team.any(present);
}

/// Shifts the level's rows by their least violation where it is `solved`, given its products.
///
/// A row with a multiplier there touches its limit at every closest point, so the shifted problem
/// has no interior. Such rows are pinned, as equalities, and their signs are mended at the end.
template <class Qp, class Real>
PLIANT_FN void shift_rows(Qp& qp, Conflict<Real>& conflict, Mask<Real> solved) {
  const auto shift_of = [&](int i) {
    const Mask<Real> gives = qp.softness[i] > Real(0) && qp.cap[i] > Real(0);
    return where(gives, excess(qp.newton.value[i], qp.low[i], qp.high[i]));
  };
  set_length(qp, qp.chosen, largest_variable(qp, qp.x));
  Real violation(0);
  for (const int i : qp.each_row()) grow(violation, shift_of(i) * qp.per_unit[i]);
  violation = qp.team.max(violation);
  const Real force = largest_multiplier(qp, qp.z);
  // The multipliers prove a conflict if they balance, as far as x goes and as far as the data tell.
  const Real imbalance = max(weigh_forces(qp, 0).residual - Real(qp.rounding()), Real(0));
  const Mask<Real> found =
      solved && imbalance <= Real(kConsistent<Real>) &&
      violation > fma(Real(100), imbalance, Real(kConsistent<Real>)) * qp.length;

  const bool hard = qp.level == Level::hard;
  conflict.hard = conflict.hard || (found && everywhere<Real>(hard));
  conflict.elastic = conflict.elastic || (found && everywhere<Real>(!hard));
  update(qp.shifted_at, found, max(qp.length, qp.shifted_at));
  Real* drift = hard ? conflict.hard_drift : conflict.elastic_drift;
  for (const int i : qp.each_row()) {
    const Real z = qp.z[i];
    const Real shift = where(found, shift_of(i));
    const Real limit = select(z > Real(0), qp.high[i], qp.low[i]) + shift;
    const Real share_of_force = abs(z) * qp.unit[i] / force;
    const Real room = abs(qp.newton.value[i] - limit) * qp.per_unit[i];
    const Mask<Real> pinned = found && qp.low[i] < qp.high[i] &&
                              share_of_force > Real(max(kPinned, 3 * qp.rounding())) &&
                              room < share_of_force * violation;
    update(drift[i], found, z);
    update(conflict.pin[i], pinned, Real(hard ? 2 : 1) * sign(z));

    // To the last bit, this point must meet the shifted rows, or no point might.
    const Real value = qp.is_bound(i) ? qp.within_bounds(i - qp.sizes.rows, qp.newton.value[i])
                                      : qp.newton.value[i];
    const Mask<Real> moves = found && qp.cap[i] > Real(0);
    const Mask<Real> fixed = pinned || qp.low[i] == qp.high[i];
    update(qp.low[i], moves, select(fixed, value, min(qp.low[i] + shift, value)));
    update(qp.high[i], moves, select(fixed, value, max(qp.high[i] + shift, value)));
  }
}

/// Adds to z the least multiple of each level's drift that gives its pinned rows their signs.
template <class Qp, class Real>
PLIANT_FN void mend_signs(const Qp& qp, const Conflict<Real>& conflict, Real* z) {
  const auto add = [&](Real rank, const Real* drift) {
    Real multiple(0);
    for (const int i : qp.each_row()) {
      multiple = max(where(abs(conflict.pin[i]) == rank, -z[i] / drift[i]), multiple);
    }
    // The row that decides keeps a trace of a multiplier, so a warm start finds the whole active
    // set.
    multiple = Real(1 + 4 * kEpsilon<Real>) * qp.team.max(multiple);
    for (const int i : qp.each_row()) z[i] = fma(multiple, drift[i], z[i]);
  };
  if (any(conflict.elastic)) add(Real(1), conflict.elastic_drift);
  if (any(conflict.hard)) add(Real(2), conflict.hard_drift);
}

}  // namespace pliant::kernels::inline PLIANT_TARGET
