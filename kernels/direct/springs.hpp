// Soft rows in the direct pass. Those that push are part of H, so x is right once they are just
// the ones that it violates. Changing all the wrong ones at once is Newton's method.
#pragma once

#include "kernels/direct/held_rows.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

template <class Wide>
class Springs {
 public:
  using Qp = BasicQp<Wide, Abreast>;

  Springs(Qp& qp, HeldRows<Wide>& held) : qp_(qp), held_(held) {}

  /// Whether one is so stiff that it would turn rounding, of the data or of H, into a force.
  [[nodiscard]] bool is_any_too_stiff() const {
    const Wide least_give(max(kRootEpsilon<Wide>, qp_.rounding()));
    Mask<Wide> found = everywhere<Wide>(false);
    for (const int i : rows()) {
      found = found || (qp_.softness[i] > Wide(0) &&
                        qp_.softness[i] < least_give * qp_.unit[i] * qp_.unit[i]);
    }
    return any(found);
  }

  /// Gives those that have a side their weights. True if there are any.
  bool weigh() {
    Mask<Wide> found = everywhere<Wide>(false);
    for (const int i : rows()) {
      const Mask<Wide> pushes = sides_.side[i] != Wide(0) && qp_.softness[i] > Wide(0);
      qp_.newton.weight[i] = where(pushes, reciprocal(qp_.softness[i]));
      found = found || pushes;
    }
    return any(found);
  }

  struct Wrong {
    int count;
    int worst;
  };

  /// From the iterate's values.
  [[nodiscard]] Wrong find_wrong() const {
    int count = 0;
    const Peak worst = highest<Wide>(qp_.sizes.rows, noise(), [&](int i) {
      const Wide error = error_of(i);
      count += __builtin_popcount((error > Wide(noise())).lanes());
      return error;
    });
    return {count, worst.index};
  }

  /// A factorisation must follow.
  void change_all() {
    for (const int i : rows()) {
      const Wide outside = excess(qp_.newton.value[i], qp_.low[i], qp_.high[i]);
      update(sides_.side[i], error_of(i) > Wide(noise()), sign(outside));
    }
    weigh();
  }

  /// Lets one push or stops it, by an update of the basis.
  void change(int i) {
    const double old = entries(qp_.newton.weight)[i];
    const double weight = old > 0 ? 0 : 1 / entries(qp_.softness)[i];
    if (weight > 0) sides_.take_nearer(i);
    held_.stiffen(i, weight - old);
    if (weight == 0) set_entry(sides_.side, i, 0.0);
    set_entry(qp_.newton.weight, i, weight);
  }

  /// Writes their multipliers to z, from the iterate's values.
  void find_forces() {
    for (const int i : rows()) {
      update(qp_.z[i], qp_.softness[i] > Wide(0), Wide(0));
      qp_.z[i] = fma(qp_.newton.weight[i], sides_.stretch(i), qp_.z[i]);
    }
  }

  /// In units: how far they are from what their multipliers say, beyond rounding.
  [[nodiscard]] double largest_residual() const {
    Wide largest(0);
    for (const int i : rows()) {
      largest =
          max(beyond_rounding(sides_.stretch(i), qp_.newton.value[i]) * qp_.per_unit[i], largest);
    }
    return Abreast::max(largest).lane(0);
  }

  /// Whether a refined point is still free of wrong ones, to a length and a force in units.
  [[nodiscard]] bool are_right(double length, double force) const {
    Mask<Wide> wrong = everywhere<Wide>(false);
    for (const int i : rows()) {
      const Wide side = sides_.side[i];
      wrong = wrong || (side == Wide(0) && error_of(i) > Wide(length)) ||
              (may_change(i) && -side * qp_.z[i] * qp_.unit[i] > Wide(force));
    }
    return !any(wrong);
  }

 private:
  [[nodiscard]] PLIANT_INLINE Share rows() const { return share(qp_.team, qp_.sizes.rows); }

  [[nodiscard]] PLIANT_INLINE double noise() const {
    return kFinishAccuracy<Wide> * qp_.length.lane(0);
  }

  [[nodiscard]] PLIANT_INLINE Mask<Wide> may_change(int i) const {
    return qp_.softness[i] > Wide(0) && qp_.low[i] < qp_.high[i];
  }

  /// In units: how far x is on the wrong side of its limit.
  [[nodiscard]] PLIANT_INLINE Wide error_of(int i) const {
    const Wide side = sides_.side[i];
    const Wide above = qp_.newton.value[i] - qp_.high[i];
    const Wide below = qp_.low[i] - qp_.newton.value[i];
    const Wide error =
        select(side == Wide(0), max(above, below), -select(side > Wide(0), above, below));
    return where(may_change(i), error * qp_.per_unit[i]);
  }

  Qp& qp_;
  HeldRows<Wide>& held_;
  Sides<Wide>& sides_ = held_.sides;
};

}  // namespace pliant::kernels::inline PLIANT_TARGET
