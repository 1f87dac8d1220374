// A conflict is settled in one run through the levels. One whose rows cannot be met turns to the
// level above it, which shifts them. Each begins from the point and active set that the last
// reached.
#pragma once

#include "kernels/finish/active_set.hpp"
#include "kernels/finish/conflict.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

/// A problem climbs from the objective as far as its rows conflict, and then comes down again.
struct Rung {
  Level level;
  bool climbing;

  static constexpr int kCount = 5;

  /// Objective, elastic, hard, elastic, objective.
  PLIANT_INLINE static Rung at(int k) { return {static_cast<Level>(k < 2 ? 2 - k : k - 2), k < 2}; }

  [[nodiscard]] PLIANT_INLINE bool is_first() const {
    return climbing && level == Level::objective;
  }
};

template <class Real>
struct Levels {
  Real next;        ///< The level that the problem waits for. None, once it is solved or given up.
  Mask<Real> here;  ///< It takes part in this one.
  Point<Real> entry;  ///< Where it did so, for the path to start from if the finish fails.

  PLIANT_FN constexpr void carve(const Carver<Real>& take) { entry = take.point(); }
};

/// Springs never conflict, so a suspect that has a gamma begins with its objective all the same.
struct BeginLevels {
  template <class Qp, class Real>
  PLIANT_FN void operator()(Qp& qp, Levels<Real>& levels, Finish<Real>& finish) const {
    levels.next = select(qp.suspect && qp.gamma == Real(0), Real(static_cast<int>(Level::elastic)),
                         Real(static_cast<int>(Level::objective)));
    read_active_set(qp, finish, qp.open, Real(0));
  }
};

/// Poses a level for the problems that wait for it, and true for them. Those that have no such rows
/// go past it. It chooses those whose active set is worth a try.
struct EnterLevel : Rung {
  template <class Qp, class Real>
  PLIANT_FN Mask<Real> operator()(Qp& qp, Levels<Real>& levels, Finish<Real>& finish,
                                  const Conflict<Real>& conflict) const {
    levels.here = qp.open && levels.next == Real(static_cast<int>(level));
    if (level != Level::objective && any(levels.here)) {
      const Mask<Real> passes = !has_rows_of(qp, level) && levels.here;
      levels.next = levels.next + where(passes, Real(climbing ? -1 : 1));
      levels.here = levels.here && !passes;
    }
    if (!any(levels.here)) return levels.here;

    qp.chosen = levels.here;
    qp.suspect = qp.suspect && !levels.here;
    finish.exact = finish.exact && !levels.here;
    pose(qp, level, conflict.proven());
    if (!is_first()) {  // Another level's multipliers are in other units.
      for (const int i : qp.each_row()) update(qp.z[i], levels.here, Real(0));
    }
    copy_point(qp, levels.here, Point<Real>{qp.x, qp.z}, levels.entry);
    qp.chosen = levels.here && qp.guessed;
    return levels.here;
  }
};

/// Chooses the problems of the level that the finish has not decided, and true for them.
struct ChooseUndecided {
  template <class Qp, class Real>
  PLIANT_FN Mask<Real> operator()(Qp& qp, const Levels<Real>& levels,
                                  const Finish<Real>& finish) const {
    qp.busy = qp.chosen = levels.here && qp.open && !qp.suspect && !finish.exact;
    copy_point(qp, qp.chosen, levels.entry, Point<Real>{qp.x, qp.z});
    return qp.chosen;
  }
};

/// Takes the active set from the path, unless that has found a conflict.
struct ChooseFollowed {
  template <class Qp, class Real>
  PLIANT_FN void operator()(Qp& qp, Finish<Real>& finish) const {
    read_active_set(qp, finish, qp.chosen, Real(0));
    qp.chosen = qp.chosen && !qp.suspect;
  }
};

/// Sends each problem on: down a level if this one is solved, and up if its rows conflict. It
/// chooses the former, and is true for them. It needs the finish's last products.
struct LeaveLevel : Rung {
  template <class Qp, class Real>
  PLIANT_FN Mask<Real> operator()(Qp& qp, Levels<Real>& levels, const Finish<Real>& finish,
                                  Conflict<Real>& conflict) const {
    const Mask<Real> climbs = levels.here && qp.suspect && everywhere<Real>(climbing);
    qp.chosen = levels.here && finish.exact;
    if (level != Level::objective) shift_rows(qp, conflict, qp.chosen);
    qp.guessed = qp.guessed || qp.chosen;
    update(
        levels.next, levels.here,
        select(qp.chosen, levels.next + Real(1), select(climbs, levels.next - Real(1), Real(-1))));
    return qp.chosen;
  }
};

}  // namespace pliant::kernels::inline PLIANT_TARGET
