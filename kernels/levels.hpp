// Conflicts. The hard rows, then the elastic ones, are violated as little as possible and shifted
// by that much; the objective is then minimised on what they leave.
#pragma once

#include "kernels/iterate.hpp"
#include "kernels/scaling.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

inline constexpr double kProven = 1e-9;  ///< The relative error of a level that may shift rows.
inline constexpr double kLeastConflict = 1e-12;  ///< Less, relative to `length`, is rounding.
inline constexpr double kPinned = 1e-7;  ///< The share of the largest multiplier that pins a row.

/// Most problems end in the first turn. The others go through the levels in their order of rank.
enum class Turn : std::uint8_t {
  hopeful,  ///< The stated problem.
  hard,
  elastic,
  shifted,  ///< The objective, from the active set of the closest point.
  afresh,   ///< The objective, along the path.
  softened  ///< The stated problem, with a gamma too small for the tolerance to see.
};

/// Starts from the stated limits.
struct ClearShifts {
  template <class Qp>
  PLIANT_FN void operator()(Qp& qp) const {
    using Real = typename Qp::Real;
    qp.answer_score = Real(kInfinity);
    qp.level = Level::objective;
    for (const int i : qp.each_row()) {
      qp.low[i] = qp.stated.lower[i];
      qp.high[i] = qp.stated.upper[i];
      qp.pin[i] = qp.elastic_drift[i] = qp.hard_drift[i] = Real(0);
    }
  }
};

/// Picks the problems that take a turn.
struct ChooseProblems {
  Turn turn;
  bool careful;

  template <class Qp>
  PLIANT_FN typename Qp::Truth operator()(Qp& qp) const {
    qp.chosen = qp.open && wanted(qp);
    return qp.chosen;
  }

 private:
  template <class Qp>
  PLIANT_FN typename Qp::Truth wanted(const Qp& qp) const {
    using Real = typename Qp::Real;
    if (turn == Turn::hopeful) return !qp.suspect;
    if (turn == Turn::softened) return qp.softening > Real(0) && qp.may_iterate();
    const Mask<Real> unsettled = !qp.settled() && qp.may_iterate();
    if (turn == Turn::afresh) return unsettled;
    if (turn == Turn::shifted) {
      return careful ? unsettled && (qp.hard_conflict || qp.elastic_conflict)
                     : qp.suspect && qp.exact;
    }

    const Mask<Real> candidate = careful ? unsettled : qp.suspect;
    if (!any(candidate)) return candidate;
    Mask<Real> present = everywhere<Real>(false);
    for (const int i : share(qp.team, qp.sizes.rows)) {
      const Mask<Real> of_level =
          turn == Turn::hard ? qp.stated.compliance[i] == Real(0) : qp.gives_way(i);
      present = present || (of_level && (finite(qp.low[i]) || finite(qp.high[i])));
    }
    return candidate && anywhere<Real>(qp.team, present);
  }
};

/// Poses a turn's problem.
struct EnterLevel {
  Turn turn;

  template <class Qp>
  PLIANT_FN void operator()(Qp& qp) const {
    using Real = typename Qp::Real;
    const Real infinity(kInfinity);
    qp.level = turn == Turn::hard      ? Level::hard
               : turn == Turn::elastic ? Level::elastic
                                       : Level::objective;
    qp.busy = qp.chosen;
    qp.best_error = infinity;
    for (const int i : qp.each_row()) {
      const Real compliance = qp.stated.compliance[i];
      if (qp.level == Level::hard) {
        qp.softness[i] = Real(qp.is_bound(i) ? 0 : 1);
        qp.grip[i] = where(compliance == Real(0), infinity);
      } else if (qp.level == Level::elastic) {
        qp.softness[i] = compliance;
        qp.grip[i] = where(!finite(qp.stated.cap[i]), infinity);
      } else {
        qp.softness[i] = qp.gamma * compliance;
        qp.grip[i] = qp.stated.cap[i];
      }
      if (turn != Turn::hopeful) update(qp.z[i], qp.chosen, Real(0));
    }
    size_up_objective(qp);
    size_up_solution(qp);
  }
};

/// Goes back to the path's best point, unless the finish has bettered it.
struct RestoreBest {
  bool even_if_exact;

  template <class Qp>
  PLIANT_FN void operator()(Qp& qp) const {
    using Real = typename Qp::Real;
    qp.busy = qp.chosen;
    const Mask<Real> wanted = qp.chosen && (everywhere<Real>(even_if_exact) || !qp.exact);
    copy_point(qp, wanted && finite(qp.best_error), qp.best, Point<Real>{qp.x, qp.z});
    for (const int j : qp.each_variable()) update(qp.x[j], qp.chosen, qp.within_bounds(j, qp.x[j]));
  }
};

/// Shifts the level's rows by their least violation, given the products of its solution.
///
/// A row with a multiplier there touches its limit at every closest point, so the shifted problem
/// has no interior. Such rows are pinned, as equalities, and their signs are mended at the end.
struct ShiftRows {
  template <class Qp>
  PLIANT_FN void operator()(Qp& qp) const {
    using Real = typename Qp::Real;
    const auto shift_of = [&](int i) {
      const Mask<Real> gives = qp.softness[i] > Real(0) && qp.grip[i] > Real(0);
      return where(gives, excess(qp.newton.value[i], qp.low[i], qp.high[i]));
    };
    set_length(qp, qp.chosen, largest_variable(qp, qp.x));
    Real violation(0);
    Real force(0);
    for (const int i : qp.each_row()) {
      grow(violation, shift_of(i) * qp.per_unit[i]);
      grow(force, qp.z[i] * qp.unit[i]);
    }
    violation = qp.team.max(violation);
    force = qp.team.max(force);
    const Mask<Real> proven = qp.chosen && (qp.exact || qp.best_error < Real(kProven));
    const Mask<Real> conflict = proven && violation > Real(kLeastConflict) * qp.length;

    const bool hard = qp.level == Level::hard;
    Mask<Real>& known = hard ? qp.hard_conflict : qp.elastic_conflict;
    known = known || conflict;
    Real* drift = hard ? qp.hard_drift : qp.elastic_drift;
    for (const int i : qp.each_row()) {
      const Real z = qp.z[i];
      const Real shift = where(conflict, shift_of(i));
      const Real limit = select(z > Real(0), qp.high[i], qp.low[i]) + shift;
      const Real share_of_force = abs(z) * qp.unit[i] / force;
      const Real room = abs(qp.newton.value[i] - limit) * qp.per_unit[i];
      const Mask<Real> pinned = conflict && qp.low[i] < qp.high[i] &&
                                share_of_force > Real(kPinned) && room < share_of_force * violation;
      update(drift[i], conflict, z);
      update(qp.pin[i], pinned, Real(hard ? 2 : 1) * sign(z));

      // To the last bit, this point must meet the shifted rows, or no point might.
      const Real value = qp.is_bound(i) ? qp.within_bounds(i - qp.sizes.rows, qp.newton.value[i])
                                        : qp.newton.value[i];
      const Mask<Real> moves = conflict && qp.grip[i] > Real(0);
      const Mask<Real> fixed = pinned || qp.low[i] == qp.high[i];
      update(qp.low[i], moves, select(fixed, value, min(qp.low[i] + shift, value)));
      update(qp.high[i], moves, select(fixed, value, max(qp.high[i] + shift, value)));
    }
  }
};

/// Adds to z the least multiple of a level's drift that gives its pinned rows their signs.
template <class Qp, class Real>
PLIANT_FN void add_drift(const Qp& qp, Real rank, const Real* drift, Real* z) {
  Real multiple(0);
  for (const int i : qp.each_row()) {
    multiple = max(where(abs(qp.pin[i]) == rank, -z[i] / drift[i]), multiple);
  }
  multiple = qp.team.max(multiple);
  for (const int i : qp.each_row()) z[i] = fma(multiple, drift[i], z[i]);
}

/// Mends the multipliers in dz.
template <class Qp>
PLIANT_FN void mend_signs(const Qp& qp) {
  using Real = typename Qp::Real;
  if (any(qp.elastic_conflict)) add_drift(qp, Real(1), qp.elastic_drift, qp.newton.dz);
  if (any(qp.hard_conflict)) add_drift(qp, Real(2), qp.hard_drift, qp.newton.dz);
}

}  // namespace pliant::kernels::inline PLIANT_TARGET
