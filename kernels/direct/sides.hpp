// Where each row stands in the direct pass. An index counts rows one by one, except where it is
// said to count wide numbers.
#pragma once

#include "kernels/direct/system.hpp"
#include "kernels/prepare/level.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

template <class Wide>
class Sides {
 public:
  using Qp = BasicQp<Wide, Abreast>;

  Wide* side = nullptr;   ///< ±1 if it is at a limit, or a spring that pushes; else 0.
  Wide* watch = nullptr;  ///< Its priority if it is rigid and free to be violated; else 0.

  // Of the rigid rows that had a side at the last `watch_all`.
  bool has_equalities = false;
  bool has_inequalities = false;

  explicit Sides(Qp& qp) : qp_(qp) {}

  void carve(Arena& arena) {
    for (Wide** vector : {&side, &watch, &priority_}) {
      *vector = arena.take<Wide>(qp_.sizes.limited_rows());
    }
    leverage_ = FreeVariables<Wide>::take_vector(arena, qp_.sizes.n);
  }

  [[nodiscard]] PLIANT_INLINE double limit_of(int i) const {
    return entries(entries(side)[i] > 0 ? qp_.high : qp_.low)[i];
  }
  [[nodiscard]] PLIANT_INLINE double miss_of(int i) const {
    return entries(qp_.newton.value)[i] - limit_of(i);
  }
  [[nodiscard]] PLIANT_INLINE double sign_of(int i) const {
    return entries(qp_.low)[i] < entries(qp_.high)[i] ? entries(side)[i] : 0;
  }

  /// How far the springs in wide number i are from what their multipliers say.
  [[nodiscard]] PLIANT_INLINE Wide stretch(int i) const {
    const Wide limit = select(side[i] > Wide(0), qp_.high[i], qp_.low[i]);
    return where(qp_.newton.weight[i] > Wide(0), qp_.elastic_value(i) - limit);
  }

  /// From the multipliers of a start. Equalities always have one. False if all are zero.
  bool read_from_z() {
    Mask<Wide> found = everywhere<Wide>(false);
    for (const int i : qp_.each_row()) {
      const Mask<Wide> upper = qp_.z[i] > Wide(0) && finite(qp_.high[i]);
      const Mask<Wide> lower = qp_.z[i] < Wide(0) && finite(qp_.low[i]);
      side[i] = select(upper || qp_.low[i] == qp_.high[i], Wide(1), where(lower, Wide(-1)));
      found = found || upper || lower;
    }
    return any(found);
  }

  /// A start without multipliers still shows which rows it touches.
  void read_from_x(const DirectSystem<Wide>& system) {
    constexpr double kTouching = 1e-6;
    const Wide near = Wide(kTouching) * largest_variable(qp_, qp_.x);
    if (!any(near > Wide(0))) return;
    system.find_values(qp_, qp_.x, qp_.newton.value);
    for (const int i : qp_.each_row()) {
      const auto touches = [&](Wide limit) {
        return qp_.low[i] < qp_.high[i] && abs(qp_.newton.value[i] - limit) < near * qp_.unit[i];
      };
      update(side[i], touches(qp_.low[i]), Wide(-1));
      update(side[i], touches(qp_.high[i]), Wide(1));
    }
  }

  PLIANT_INLINE double take_nearer(int i) {
    const double value = entries(qp_.newton.value)[i];
    const double nearer = value - entries(qp_.low)[i] > entries(qp_.high)[i] - value ? 1 : -1;
    set_entry(side, i, nearer);
    return nearer;
  }

  /// A violation counts in its row's unit, and less where the other variables make it cheap to
  /// mend. That is known for a row on one variable, and spares an arm at its joint limits a fifth
  /// of its updates.
  void prioritise(const DirectSystem<Wide>& system) {
    const Wide* leverage = system.free.extended(system.leverage, leverage_);
    for (int i = 0; i < qp_.sizes.rows; ++i) {
      priority_[i] =
          qp_.per_unit[i] * system.j.of_single_column(i, leverage, Wide(system.mean_leverage));
    }
    for (int j = 0; qp_.sizes.bounded && j < qp_.sizes.n; ++j) {
      priority_[qp_.bound_row(j)] = qp_.per_variable_unit(j) * leverage[j];
    }
    for (const int i : qp_.each_row()) priority_[i] = positive_or(priority_[i], qp_.per_unit[i]);
  }

  /// Rows of zeros pad the equalities of a batch, and need not be held.
  void drop_padding(const Wide* largest_term) {
    for (int i = 0; i < qp_.sizes.rows; ++i) {
      const Mask<Wide> is_zero = qp_.low[i] == Wide(0) && qp_.high[i] == Wide(0);
      update(side[i], is_zero && largest_term[i] == Wide(0), Wide(0));
    }
  }

  /// No row is held, and none has a multiplier.
  void watch_all() {
    Mask<Wide> equalities = everywhere<Wide>(false);
    Mask<Wide> others = equalities;
    for (const int i : qp_.each_row()) {
      const Mask<Wide> rigid =
          qp_.is_bound(i) ? qp_.low[i] < qp_.high[i] : qp_.softness[i] == Wide(0);
      const Mask<Wide> waits = rigid && side[i] != Wide(0);
      equalities = equalities || (waits && qp_.low[i] == qp_.high[i]);
      others = others || (waits && qp_.low[i] < qp_.high[i]);
      watch[i] = where(rigid, priority_[i]);
      qp_.z[i] = Wide(0);
    }
    has_equalities = any(equalities);
    has_inequalities = any(others);
  }

  PLIANT_INLINE void stop_watching(int i) { set_entry(watch, i, 0.0); }

  /// Marks a rigid row as free.
  PLIANT_INLINE void forget(int i) {
    set_entry(side, i, 0.0);
    set_entry(qp_.z, i, 0.0);
    set_entry(watch, i, entries(priority_)[i]);
  }

  /// Puts the variables whose bounds have a side exactly on them.
  PLIANT_INLINE void snap_to_bounds() {
    for (int j = 0; qp_.sizes.bounded && j < qp_.sizes.n; ++j) {
      const int i = qp_.bound_row(j);
      update(qp_.x[j], side[i] != Wide(0), select(side[i] > Wide(0), qp_.high[i], qp_.low[i]));
    }
  }

 private:
  Qp& qp_;
  Wide* priority_ = nullptr;  ///< What a row's violation is weighed by.
  Wide* leverage_ = nullptr;
};

}  // namespace pliant::kernels::inline PLIANT_TARGET
