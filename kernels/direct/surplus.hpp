// A conflict in the direct pass. A surplus row depends on held rows that do not let it meet its
// limit. The least Σ v²/κ has v = κμ with Jᵀμ = 0, so the surplus rows' pulls y solve
//
//     (κ + P κ Pᵀ) y = their misses − P (the held rows' misses)
//
// Every pull must keep its sign, as in Lawson and Hanson's method. A held row with a pull is
// pinned: it is shifted by its v, and its multiplier may have either sign.
#pragma once

#include "kernels/direct/dependent_rows.hpp"
#include "kernels/finish/conflict.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

template <class Wide>
class Surplus {
 public:
  using Qp = BasicQp<Wide, Abreast>;

  Surplus(Qp& qp, HeldRows<Wide>& held, DependentRows<Wide>& rows, Conflict<Wide>& conflict)
      : qp_(qp), held_(held), rows_(rows), conflict_(conflict) {}

  void carve(Arena& arena) {
    for (Wide** vector : {&compliance_, &miss_, &pull_, &change_, &sign_, &involved_}) {
      *vector = arena.take<Wide>(qp_.sizes.n);
    }
  }

  void clear() { rows_.clear(); }
  [[nodiscard]] bool empty() const { return rows_.count() == 0; }

  /// Adds the projected row, which is dependent and violated on its side.
  bool add(int i) {
    if (!rows_.add(i)) return false;
    own_pull_[rows_.count() - 1] = 0;
    return true;
  }

  /// Finds the least violation of these rows and the held ones, from the iterate's values, and
  /// drops the rows that take no part in it. False if hard rows conflict, or rounding leaves doubt.
  bool settle() {
    while (true) {
      const bool bounded = aim();
      const Peak of_held = highest<Wide>(
          held_.width(), 1, [&](int k) { return speed_to_zero(pull_[k], change_[k], sign_[k]); });
      Peak of_surplus{.score = 1};
      for (int c = 0; c < rows_.count(); ++c) {
        const double speed =
            speed_to_zero(own_pull_[c], own_change_[c], sides_.sign_of(rows_.row[c]));
        if (speed > of_surplus.score) of_surplus = {c, speed};
      }
      const double step = 1 / max(of_held.score, of_surplus.score);
      for (int c = 0; c < rows_.count(); ++c)
        own_pull_[c] = fma(step, own_change_[c], own_pull_[c]);

      if (of_held.index < 0 && of_surplus.index < 0) return bounded && pin();
      if (of_surplus.score >= of_held.score) {
        sides_.forget(take(of_surplus.index));
      } else if (!replace(of_held.index)) {
        return false;
      }
    }
  }

  /// Whether the shifts carry the rounding of an x that was far larger than it is now.
  [[nodiscard]] bool is_rough() const {
    return !empty() && settled_at_ > 10 * max(largest_variable(qp_, qp_.x), qp_.length).lane(0);
  }

  /// Completes the conflict for the verdict. False unless the pulls balance, and so prove it.
  bool prove(const DirectSystem<Wide>& system) {
    Wide* drift = conflict_.elastic_drift;
    Wide* left = qp_.newton.force;
    system.j.template transpose_times<Sum>(drift, left);
    Wide imbalance(0);
    for (const int j : qp_.each_variable()) {
      if (qp_.sizes.bounded) {
        const int i = qp_.bound_row(j);
        update(drift[i], qp_.low[i] == qp_.high[i], -left[j]);
        left[j] = left[j] + drift[i];
      }
      grow(imbalance, left[j] * qp_.variable_unit(j));
    }
    for (const int i : qp_.each_row()) {
      conflict_.pin[i] = where(qp_.low[i] < qp_.high[i], sign(drift[i]));
    }
    conflict_.elastic = everywhere<Wide>(true);
    return any(Abreast::max(imbalance) <= Wide(kConsistent<Wide>) * largest_multiplier(qp_, drift));
  }

 private:
  static constexpr int kMost = DependentRows<Wide>::kMost;

  [[nodiscard]] double compliance_of(int i) const {
    return qp_.gamma.lane(0) == 0 ? entries(qp_.stated.compliance)[i] : 0;
  }

  /// Sets the changes that solve the system. False if hard rows alone make it singular: they are
  /// then a ray, along which some pull has to reach zero.
  bool aim() {
    for (int k = 0; k < held_.width(); ++k) {
      compliance_[k] = miss_[k] = pull_[k] = change_[k] = sign_[k] = Wide(0);
    }
    for (int j = 0; j < held_.count(); ++j) {
      entries(compliance_)[j] = compliance_of(held_.row[j]);
      entries(miss_)[j] = sides_.miss_of(held_.row[j]);
      entries(sign_)[j] = sides_.sign_of(held_.row[j]);
    }
    for (int c = 0; c < rows_.count(); ++c) own_change_[c] = sides_.miss_of(rows_.row[c]);
    const bool bounded =
        rows_.solve([&](int i) { return compliance_of(i); }, compliance_, miss_, own_change_);
    for (int c = 0; c < rows_.count(); ++c) {
      own_change_[c] -= own_pull_[c];
      rows_.subtract(own_pull_[c], c, pull_);
      rows_.subtract(own_change_[c], c, change_);
    }
    return bounded;
  }

  int take(int c) {
    const int i = rows_.row[c];
    rows_.remove(c);
    own_pull_[c] = own_pull_[rows_.count()];
    return i;
  }

  /// Releases a held row for the surplus row that depends on it most.
  bool replace(int place) {
    Peak most;
    for (int c = 0; c < rows_.count(); ++c) {
      const double share =
          abs(entries(rows_.parts(c))[place]) * entries(qp_.per_unit)[rows_.row[c]];
      if (share > most.score) most = {c, share};
    }
    if (most.index < 0) return false;
    const int i = take(most.index);
    held_.release(place);
    if (!(held_.project(i) > least_share(qp_))) return false;
    held_.hold(i, 0);
    held_.find_values();
    return rows_.express_again();
  }

  /// Shifts and pins the held rows that take part. False if a pull is too faint to trust its sign.
  bool pin() {
    settled_at_ = largest_variable(qp_, qp_.x).lane(0);
    fill(conflict_.elastic_drift, qp_.sizes.limited_rows(), Wide(0));
    double largest = 0;
    double faintest = kInfinity;
    const auto weigh = [&](int i, double pull) {
      entries(conflict_.elastic_drift)[i] = pull;
      const double size = abs(pull) * entries(qp_.unit)[i];
      largest = max(size, largest);
      if (sides_.sign_of(i) != 0) faintest = min(size, faintest);
    };
    for (int k = 0; k < held_.width(); ++k) {
      pull_[k] = pull_[k] + change_[k];
      involved_[k] = Wide(0);
      for (int c = 0; c < rows_.count(); ++c) grow(involved_[k], rows_.parts(c)[k]);
    }
    for (int c = 0; c < rows_.count(); ++c) weigh(rows_.row[c], own_pull_[c]);
    for (int j = 0; j < held_.count(); ++j) {
      const int i = held_.row[j];
      const bool pinned = entries(involved_)[j] > 0;
      if (pinned) weigh(i, entries(pull_)[j]);
      entries(held_.sign)[j] = pinned ? 0 : entries(sign_)[j];
      held_.target[j] = fma(entries(compliance_)[j], entries(pull_)[j], sides_.limit_of(i));
    }
    return faintest > max(kPinned, 3 * qp_.rounding()) * largest;
  }

  Qp& qp_;
  HeldRows<Wide>& held_;
  Sides<Wide>& sides_ = held_.sides;
  DependentRows<Wide>& rows_;
  Conflict<Wide>& conflict_;
  double settled_at_ = 0;  ///< The size of x, in units.

  // For each surplus row.
  double own_pull_[kMost] = {};
  double own_change_[kMost] = {};

  // For each held row.
  Wide* compliance_ = nullptr;
  Wide* miss_ = nullptr;
  Wide* pull_ = nullptr;
  Wide* change_ = nullptr;
  Wide* sign_ = nullptr;
  Wide* involved_ = nullptr;  ///< Positive if it has a part in a surplus row.
};

}  // namespace pliant::kernels::inline PLIANT_TARGET
