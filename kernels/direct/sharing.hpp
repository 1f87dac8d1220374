// The held rows are independent, so two corners would carry a box that stands on four. Wherever
// dependent rows leave the multipliers open, they move towards the least in units.
#pragma once

#include "kernels/direct/dependent_rows.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

/// It takes an exact point, and leaves its products. False means that rounding leaves doubt.
template <class Wide>
class Sharing {
 public:
  using Qp = BasicQp<Wide, Abreast>;

  Sharing(Qp& qp, HeldRows<Wide>& held, DependentRows<Wide>& dependent)
      : qp_(qp), held_(held), dependent_(dependent) {}

  void carve(Arena& arena) {
    for (Wide** vector : {&weight_, &gradient_, &change_}) *vector = arena.take<Wide>(qp_.sizes.n);
  }

  /// Among the rows of a conflict, whose signs the verdict mends.
  bool within_conflict() { return move_towards_least(dependent_.count()); }

  /// With the free rows that are within this distance of a limit, in units.
  bool with_touching_rows(const DirectSystem<Wide>& system, double near) {
    const int of_conflict = dependent_.count();
    const Wide* largest_term = system.largest_free_terms(qp_);
    const auto touches = [&](int i) {
      const Wide room = min(qp_.high[i] - qp_.newton.value[i], qp_.newton.value[i] - qp_.low[i]);
      const Mask<Wide> moves = qp_.is_bound(i) ? everywhere<Wide>(true) : largest_term[i] > Wide(0);
      return sides_.watch[i] > Wide(0) && moves && room <= Wide(near) * qp_.unit[i];
    };
    bool clear = true;
    each_entry<Wide>(qp_.sizes.limited_rows(), touches, [&](int i) { clear = clear && add(i); });
    return clear && (dependent_.count() == of_conflict || move_towards_least(of_conflict));
  }

 private:
  static constexpr int kMost = DependentRows<Wide>::kMost;

  bool add(int i) {
    sides_.take_nearer(i);
    const double share = held_.project(i);
    if (!(share > kBasisNoise)) return dependent_.add(i);
    held_.hold(i, 0);
    return share > least_share(qp_);
  }

  /// As far as the signs allow. The first so many dependent rows have none.
  bool move_towards_least(int of_conflict) {
    for (int k = 0; k < held_.width(); ++k) {
      weight_[k] = held_.unit[k] * held_.unit[k];
      gradient_[k] = -weight_[k] * held_.multiplier[k];
      change_[k] = Wide(0);
    }
    double changes[kMost];
    do {
      if (!aim(changes)) return false;
    } while (drop_pulling(changes, of_conflict));

    for (int c = 0; c < dependent_.count(); ++c) dependent_.subtract(changes[c], c, change_);
    // A multiplier that stays at zero, but for rounding, must not stop the others.
    const Wide noise = Wide(kFinishAccuracy<Wide>) * largest_multiplier(qp_, qp_.z);
    const double step =
        1 / highest<Wide>(held_.width(), 1, [&](int k) {
              const Wide rest = max(held_.sign[k] * held_.multiplier[k], Wide(0));
              return -held_.sign[k] * change_[k] * held_.unit[k] / fma(rest, held_.unit[k], noise);
            }).score;
    for (int c = 0; c < dependent_.count(); ++c) {
      const int i = dependent_.row[c];
      set_entry(qp_.z, i, fma(step, changes[c], entries(qp_.z)[i]));
    }
    for (int k = 0; k < held_.width(); ++k) {
      held_.multiplier[k] = fma(Wide(step), change_[k], held_.multiplier[k]);
    }
    held_.find_forces();
    return true;
  }

  bool aim(double* changes) const {
    const auto own_weight = [&](int i) { return entries(qp_.unit)[i] * entries(qp_.unit)[i]; };
    for (int c = 0; c < dependent_.count(); ++c) {
      changes[c] = -own_weight(dependent_.row[c]) * entries(qp_.z)[dependent_.row[c]];
    }
    return dependent_.solve(own_weight, weight_, gradient_, changes);
  }

  /// True if any row would have had the wrong sign.
  bool drop_pulling(const double* changes, int of_conflict) {
    const int count = dependent_.count();
    for (int c = count - 1; c >= of_conflict; --c) {
      if (sides_.sign_of(dependent_.row[c]) * changes[c] < 0) dependent_.remove(c);
    }
    return dependent_.count() < count;
  }

  Qp& qp_;
  HeldRows<Wide>& held_;
  Sides<Wide>& sides_ = held_.sides;
  DependentRows<Wide>& dependent_;

  // For each held row.
  Wide* weight_ = nullptr;
  Wide* gradient_ = nullptr;
  Wide* change_ = nullptr;
};

}  // namespace pliant::kernels::inline PLIANT_TARGET
