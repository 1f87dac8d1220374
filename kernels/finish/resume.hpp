// What the finish does first with an active set that was another problem's.
#pragma once

#include "kernels/finish/active_set.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

/// Looks at the free rows that x violates, from its products. Soft ones are held too, which cannot
/// set the others at odds. If many rigid ones are far out, the path is quicker than exchanges.
struct ReviewWarmStart {
  template <class Qp, class Real>
  PLIANT_FN void operator()(Qp& qp, Finish<Real>& finish) const {
    constexpr double kMostSurprises = 4;      // Each tends to bring another exchange or two.
    const Real far = Real(0.03) * qp.length;  // More than a tick of a controller moves x.
    const Real firm =
        Real(qp.has_objective() ? 1e-4 / kRootEpsilon<Real> : kInfinity) * finish.give;
    Real surprises(0);
    for (const int i : qp.each_row()) {
      const Mask<Real> free = qp.busy && finish.active[i] == Real(0) && qp.cap[i] > Real(0);
      const Real miss = where(free, excess(qp.newton.value[i], qp.low[i], qp.high[i]));
      if (!any(miss != Real(0))) continue;
      const Mask<Real> joins = miss != Real(0) && qp.softness[i] > firm * qp.unit[i] * qp.unit[i];
      surprises = surprises + where(!joins && abs(miss) * qp.per_unit[i] > far, Real(1));
      update(finish.active[i], joins, sign(miss));
      update(qp.newton.weight[i], joins, reciprocal(qp.softness[i]));
    }
    qp.busy = qp.team.sum(surprises) <= Real(kMostSurprises) && qp.busy;
  }
};

/// The answer to a conflict violates its held rows, and the first solve cannot meet them either.
/// Such a start goes to the level above as it is: an exchange here would only spoil its active set.
struct WatchForConflict {
  template <class Qp, class Real>
  PLIANT_FN void operator()(Qp& qp, Finish<Real>& finish) const {
    const auto rigid = [&](int i) { return qp.softness[i] == Real(0) && !finite(qp.cap[i]); };
    Real drift(0);
    for (const int i : qp.each_row()) grow(drift, where(rigid(i), qp.newton.dz[i] * qp.unit[i]));
    const Mask<Real> unmet = finish.give * qp.team.max(drift) > Real(kTorn<Real>) * qp.length;
    if (!any(unmet)) return;

    // Rows that are merely out of date miss their limits on both sides.
    Real squares(0);
    Real inside(0);
    for (const int i : qp.each_row()) {
      const Real miss = where(rigid(i) && finish.holds(qp, i),
                              (qp.newton.value[i] - finish.touched_limit(qp, i)) * qp.per_unit[i]);
      squares = fma(miss, miss, squares);
      inside = fma(where(miss * finish.active[i] < Real(0) && qp.low[i] < qp.high[i], miss), miss,
                   inside);
    }
    inside = qp.team.sum(inside);
    const Mask<Real> torn = inside < Real(0.1) * qp.team.sum(squares) && unmet && finish.refining;
    qp.suspect = qp.suspect || torn;
    qp.guessed = qp.guessed || torn;
    qp.busy = qp.busy && !torn;
    finish.refining = finish.refining && !torn;
  }
};

}  // namespace pliant::kernels::inline PLIANT_TARGET
