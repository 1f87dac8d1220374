// Rigid rows in the direct pass: Goldfarb and Idnani's dual method. x is always the minimum on the
// held rows, whose multipliers have their signs, and the most violated of the others joins next.
// Where that method would give up, surplus.hpp shifts the rows that conflict.
#pragma once

#include "kernels/direct/surplus.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

/// Whatever returns false has met something that is better left to the other passes.
template <class Wide>
class DualMethod {
 public:
  using Qp = BasicQp<Wide, Abreast>;

  DualMethod(Qp& qp, HeldRows<Wide>& held, Surplus<Wide>& surplus)
      : qp_(qp), held_(held), surplus_(surplus) {}

  /// After a factorisation: holds the rows that have a side, and solves that set.
  bool begin(auto& pace) {
    held_.reset();
    surplus_.clear();
    const bool skipped = !hold_first_rows(pace);
    held_.find_products();
    held_.minimise();
    const int updates = held_.updates;
    if (skipped && !review_skipped()) return false;
    if (sides_.has_inequalities && surplus_.empty() && is_stale()) release_inequalities();
    release_pulling(0);
    held_.updates = updates;
    return true;
  }

  /// Goes on until no row is violated by more than an unrefined x may be. It leaves Jx.
  bool exchange(auto& pace) {
    constexpr double kUnrefined = 1e-9;
    while (true) {
      held_.find_values();
      const Peak worst = highest<Wide>(qp_.sizes.limited_rows(), kUnrefined * qp_.length.lane(0),
                                       [&](int i) { return violation(i) * sides_.watch[i]; });
      if (worst.index < 0) return true;
      if (!join(worst.index, pace)) return false;
    }
  }

  /// The free row that is furthest past its limit in units, or else nearest to it, unless it has
  /// more room than this share of `length`.
  [[nodiscard]] Peak tightest(double share) const {
    return highest<Wide>(qp_.sizes.limited_rows(), -share * qp_.length.lane(0), [&](int i) {
      return select(sides_.watch[i] > Wide(0), violation(i) * qp_.per_unit[i], Wide(-kInfinity));
    });
  }

  /// Raises a violated row's multiplier until it is met, and releases those that reach zero.
  bool join(int i, auto& pace) {
    const double side = sides_.take_nearer(i);
    double miss = abs(sides_.miss_of(i));
    double force = 0;
    ++held_.updates;
    for (double share = held_.project(i); pace.allows(held_.updates); share = held_.new_share(i)) {
      const bool dependent = !(share > kBasisNoise);
      const double give = held_.basis.give;
      const double to_meet = dependent ? kInfinity : miss / give;
      const Peak first = first_to_vanish(i, side, to_meet);
      if (first.index < 0) {
        if (dependent) {
          if (force != 0) held_.find_values();  // It has moved x.
          return is_conflict(i, miss) && surplus_.add(i) && settle_conflict();
        }
        if (!(share > least_share(qp_))) return false;
        held_.push(side * to_meet, /*moves_x=*/true);
        held_.hold(i, fma(side, to_meet, force));
        return true;
      }
      const double amount = 1 / first.score;
      held_.push(side * amount, !dependent);
      force = fma(side, amount, force);
      miss = max(fma(-amount, give, miss), 0.0);
      held_.release(first.index);
    }
    return false;
  }

  /// Releases rows whose multipliers have the wrong sign by more than a force. True if any had.
  bool release_pulling(double least) {
    for (bool released = false;; released = true) {
      const Peak worst = highest<Wide>(held_.width(), least, [&](int k) {
        return -held_.sign[k] * held_.multiplier[k] * held_.unit[k];
      });
      if (worst.index < 0) return released;
      held_.release(worst.index);
    }
  }

  /// From the iterate's values.
  bool settle_conflict() {
    if (!surplus_.settle()) return false;
    held_.find_forces();
    held_.minimise();
    release_pulling(0);
    return true;
  }

 private:
  /// Negative where there is room.
  [[nodiscard]] PLIANT_INLINE Wide violation(int i) const {
    return max(qp_.newton.value[i] - qp_.high[i], qp_.low[i] - qp_.newton.value[i]);
  }

  /// Holds the rows that have a side. False if some were too near to depending on the others.
  bool hold_first_rows(auto& pace) {
    constexpr double kWellApart = 1e-4;  // Nothing says yet that a nearer row is needed.
    bool all = true;
    const auto try_to_hold = [&](int i) {
      pace.tick();
      const bool apart = held_.project(i) > max(kWellApart, least_share(qp_));
      if (apart) held_.hold(i, 0);
      all = all && apart;
    };
    // Equalities go first, and of them those that end early, while the basis is still sparse.
    for (const bool early : {true, false}) {
      if (!sides_.has_equalities) break;
      each_waiting(kEqualities, [&](int i) {
        if (held_.ends_early(i) == early) try_to_hold(i);
      });
    }
    if (sides_.has_inequalities) each_waiting(kInequalities, try_to_hold);
    return all;
  }

  static constexpr auto kEqualities = [](Wide low, Wide high) { return low == high; };
  static constexpr auto kInequalities = [](Wide low, Wide high) { return low < high; };
  static constexpr auto kAllRows = [](Wide low, Wide high) { return low <= high; };

  /// visit(i) for the rows that have a side and the wanted limits, but are not held.
  PLIANT_INLINE void each_waiting(auto is_wanted, auto visit) const {
    const auto waits = [&](int i) {
      return sides_.side[i] * sides_.watch[i] != Wide(0) && is_wanted(qp_.low[i], qp_.high[i]);
    };
    each_entry<Wide>(qp_.sizes.limited_rows(), waits, visit);
  }

  /// A start from the last tick pulls only a little. One that pulls as hard as it pushes is another
  /// problem's, as when a horizon has moved on, and its other rows are in the way too.
  [[nodiscard]] bool is_stale() const {
    Wide pull(0);
    Wide push(0);
    for (int k = 0; k < held_.width(); ++k) {
      const Wide force = held_.sign[k] * held_.multiplier[k] * held_.unit[k];
      pull = max(-force, pull);
      push = max(force, push);
    }
    return any(Wide(2) * Abreast::max(pull) > Abreast::max(push));
  }

  void release_inequalities() {
    while (held_.count() > 0 && entries(held_.sign)[held_.count() - 1] != 0) {
      held_.release(held_.count() - 1);
    }
  }

  /// Of the rows that depended on the others, those that conflict are surplus. The rest are free.
  bool review_skipped() {
    bool clear = true;
    held_.find_values();
    each_waiting(kAllRows, [&](int i) {
      if (sides_.sign_of(i) == 0) sides_.take_nearer(i);
      if (is_conflict(i, entries(sides_.side)[i] * sides_.miss_of(i)) &&
          !(held_.project(i) > kBasisNoise)) {
        clear = clear && surplus_.add(i);
      } else {
        sides_.forget(i);
      }
    });
    return clear && (surplus_.empty() || settle_conflict());
  }

  /// The held row whose multiplier reaches zero first, if it does before the projected row's has
  /// grown by `most`. Its score is the reciprocal of that growth.
  [[nodiscard]] PLIANT_INLINE Peak first_to_vanish(int i, double side, double most) const {
    const Wide noise(kBasisNoise * entries(qp_.unit)[i]);
    const auto fall = [&](int k) {
      const Wide rate = Wide(side) * held_.sign[k] * held_.basis.parts[k];
      return where(rate * held_.unit[k] > noise, rate);
    };
    const auto left = [&](int k) { return max(held_.sign[k] * held_.multiplier[k], Wide(0)); };
    Mask<Wide> vanishes = everywhere<Wide>(false);
    for (int k = 0; k < held_.width(); ++k) vanishes = vanishes || Wide(most) * fall(k) > left(k);
    if (!any(vanishes)) return {};
    return highest<Wide>(held_.width(), 0, [&](int k) { return fall(k) / left(k); });
  }

  /// Whether a dependent row misses its limit by more than rounding could explain.
  [[nodiscard]] bool is_conflict(int i, double miss) const {
    return miss * entries(qp_.per_unit)[i] > least_share(qp_) * qp_.length.lane(0);
  }

  Qp& qp_;
  HeldRows<Wide>& held_;
  Sides<Wide>& sides_ = held_.sides;
  Surplus<Wide>& surplus_;
};

}  // namespace pliant::kernels::inline PLIANT_TARGET
