// A conflict in the direct pass. A surplus row is a sum of held rows, a = Pᵀ(held), whose limit
// they do not let it meet. The least Σ v²/κ has v = κμ with Jᵀμ = 0, so the surplus rows' pulls y
// give the held rows' as −Pᵀy, and solve
//
//     (κ + P κ Pᵀ) y = their misses − P (the held rows' misses)
//
// Every pull must keep its sign, as in Lawson and Hanson's method. A held row with a pull is
// pinned: it is shifted by its v, and its multiplier may have either sign.
#pragma once

#include "kernels/direct/held_rows.hpp"
#include "kernels/finish/conflict.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

template <class Wide>
class Surplus {
 public:
  using Qp = BasicQp<Wide, Abreast>;

  /// With more, the levels on the path are quicker.
  static constexpr int kMost = 24;

  Surplus(Qp& qp, HeldRows<Wide>& held, Conflict<Wide>& conflict)
      : qp_(qp), held_(held), conflict_(conflict) {}

  void carve(Arena& arena) {
    const int width = qp_.sizes.n;
    parts_ = {arena.take<Wide>(kMost * width), width};
    for (Wide** vector : {&compliance_, &miss_, &pull_, &change_, &sign_, &involved_}) {
      *vector = arena.take<Wide>(width);
    }
  }

  void clear() { count_ = 0; }
  [[nodiscard]] bool empty() const { return count_ == 0; }

  /// Adds a dependent row that is violated on its side. False if there is no room, or rounding
  /// leaves doubt.
  bool add(int i) {
    if (count_ == kMost) return false;
    rows_[count_++] = {.row = i};
    set_entry(held_.watch, i, 0.0);
    return express(count_ - 1);
  }

  /// Finds the least violation of these rows and the held ones, from the iterate's values, and
  /// drops the rows that take no part in it. False if hard rows conflict, or rounding leaves doubt.
  bool settle() {
    while (true) {
      const bool bounded = aim();
      const Peak of_held = highest<Wide>(
          held_.width(), 1, [&](int k) { return speed_to_zero(pull_[k], change_[k], sign_[k]); });
      Peak of_surplus{.score = 1};
      for (int c = 0; c < count_; ++c) {
        const double speed =
            speed_to_zero(rows_[c].pull, rows_[c].change, held_.sign_of(rows_[c].row));
        if (speed > of_surplus.score) of_surplus = {c, speed};
      }
      const double step = 1 / max(of_held.score, of_surplus.score);
      for (int c = 0; c < count_; ++c) rows_[c].pull = fma(step, rows_[c].change, rows_[c].pull);

      if (of_held.index < 0 && of_surplus.index < 0) return bounded && pin();
      if (of_surplus.score >= of_held.score) {
        held_.forget(take(of_surplus.index));
      } else if (!replace(of_held.index)) {
        return false;
      }
    }
  }

  /// Of the multipliers that balance the same force, takes the least in units. The verdict then
  /// adds the multiple of the pulls that their signs need.
  bool share_multipliers() {
    for (int k = 0; k < held_.width(); ++k) {
      compliance_[k] = held_.unit[k] * held_.unit[k];
      miss_[k] = -compliance_[k] * held_.multiplier[k];
    }
    double shares[kMost] = {};
    if (!solve([&](int i) { return entries(qp_.unit)[i] * entries(qp_.unit)[i]; }, shares))
      return false;
    for (int c = 0; c < count_; ++c) {
      set_entry(qp_.z, rows_[c].row, shares[c]);
      subtract(shares[c], c, held_.multiplier);
    }
    held_.find_forces();
    return true;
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
  struct Row {
    int row = 0;
    double pull = 0;
    double change = 0;  ///< To the pull that the system asks for.
  };

  /// The reciprocal of the share of a change that takes a pull to zero.
  template <class Real>
  PLIANT_INLINE static Real speed_to_zero(Real pull, Real change, Real sign) {
    return where(sign * change < Real(0), abs(change) / max(sign * pull, Real(0)));
  }

  [[nodiscard]] double compliance_of(int i) const {
    return qp_.gamma.lane(0) == 0 ? entries(qp_.stated.compliance)[i] : 0;
  }

  /// Finds row c of P, without its rounding. False if a part is neither that nor clearly meant.
  bool express(int c) {
    Wide* parts = parts_[c];
    fill(parts, parts_.width, Wide(0));
    held_.express(rows_[c].row, parts);
    Wide largest(entries(qp_.unit)[rows_[c].row]);
    for (int k = 0; k < held_.width(); ++k) grow(largest, parts[k] * held_.unit[k]);
    largest = Abreast::max(largest);
    Mask<Wide> doubtful = everywhere<Wide>(false);
    for (int k = 0; k < held_.width(); ++k) {
      const Wide size = abs(parts[k]) * held_.unit[k];
      const Mask<Wide> counts = size > Wide(kBasisNoise) * largest;
      doubtful = doubtful || (counts && size < Wide(kClearShare) * largest);
      parts[k] = where(counts, parts[k]);
    }
    return !any(doubtful);
  }

  /// Sets every `change`. False if hard rows alone make the system singular: the changes are then
  /// a ray, along which some pull has to reach zero.
  bool aim() {
    for (int k = 0; k < held_.width(); ++k) {
      compliance_[k] = miss_[k] = pull_[k] = change_[k] = sign_[k] = Wide(0);
    }
    for (int j = 0; j < held_.count(); ++j) {
      entries(compliance_)[j] = compliance_of(held_.row[j]);
      entries(miss_)[j] = held_.miss_of(held_.row[j]);
      entries(sign_)[j] = held_.sign_of(held_.row[j]);
    }
    double pulls[kMost];
    for (int c = 0; c < count_; ++c) pulls[c] = held_.miss_of(rows_[c].row);
    const bool bounded = solve([&](int i) { return compliance_of(i); }, pulls);
    for (int c = 0; c < count_; ++c) {
      rows_[c].change = pulls[c] - rows_[c].pull;
      subtract(rows_[c].pull, c, pull_);
      subtract(rows_[c].change, c, change_);
    }
    return bounded;
  }

  /// Solves the system above by LDLᵀ, where y holds the surplus rows' misses. False if it is
  /// singular.
  bool solve(auto own_compliance, double* y) const {
    constexpr double kSingular = 1e-9;  // A pivot's share of its diagonal.
    constexpr double kRay = 1e-40;
    const auto dot = [&](auto term) {
      Wide sum(0);
      for (int k = 0; k < held_.width(); ++k) sum = sum + term(k);
      return Abreast::sum(sum).lane(0);
    };
    bool regular = true;
    double lower[kMost][kMost];  // With 1/D on its diagonal.
    for (int c = 0; c < count_; ++c) {
      double row[kMost];
      for (int b = 0; b <= c; ++b) {
        row[b] = dot([&](int k) { return parts_[c][k] * compliance_[k] * parts_[b][k]; });
      }
      const double diagonal = row[c] + own_compliance(rows_[c].row);
      double pivot = diagonal;
      y[c] -= dot([&](int k) { return parts_[c][k] * miss_[k]; });
      for (int b = 0; b < c; ++b) {
        for (int a = 0; a < b; ++a) row[b] = fma(-row[a], lower[b][a], row[b]);
        lower[c][b] = row[b] * lower[b][b];
        pivot = fma(-row[b], lower[c][b], pivot);
        y[c] = fma(-lower[c][b], y[b], y[c]);
      }
      const bool singular = !(pivot > kSingular * diagonal);
      regular = regular && !singular;
      lower[c][c] = 1 / (singular ? kRay * positive_or(diagonal, 1.0) : pivot);
    }
    for (int c = count_ - 1; c >= 0; --c) {
      y[c] *= lower[c][c];
      for (int b = c + 1; b < count_; ++b) y[c] = fma(-lower[b][c], y[b], y[c]);
    }
    return regular;
  }

  /// Takes a multiple of row c of P from a vector of the held rows.
  PLIANT_INLINE void subtract(double multiple, int c, Wide* from) const {
    for (int k = 0; k < held_.width(); ++k) from[k] = fma(Wide(-multiple), parts_[c][k], from[k]);
  }

  int take(int c) {
    const int i = rows_[c].row;
    rows_[c] = rows_[--count_];
    for (int k = 0; k < parts_.width; ++k) parts_[c][k] = parts_[count_][k];
    return i;
  }

  /// Releases a held row for the surplus row that depends on it most.
  bool replace(int place) {
    Peak most;
    for (int c = 0; c < count_; ++c) {
      const double share = abs(entries(parts_[c])[place]) * entries(qp_.per_unit)[rows_[c].row];
      if (share > most.score) most = {c, share};
    }
    const int i = take(most.index);
    held_.release(place);
    if (!(held_.project(i) > least_share(qp_))) return false;
    held_.hold(i, 0);
    held_.find_values();
    for (int c = 0; c < count_; ++c) {
      if (!express(c)) return false;
    }
    return true;
  }

  /// Shifts and pins the held rows that take part. False if a pull is too faint to trust its sign.
  bool pin() {
    fill(conflict_.elastic_drift, qp_.sizes.limited_rows(), Wide(0));
    double largest = 0;
    double faintest = kInfinity;
    const auto weigh = [&](int i, double pull) {
      entries(conflict_.elastic_drift)[i] = pull;
      const double size = abs(pull) * entries(qp_.unit)[i];
      largest = max(size, largest);
      if (held_.sign_of(i) != 0) faintest = min(size, faintest);
    };
    for (int k = 0; k < held_.width(); ++k) {
      pull_[k] = pull_[k] + change_[k];
      involved_[k] = Wide(0);
      for (int c = 0; c < count_; ++c) grow(involved_[k], parts_[c][k]);
    }
    for (int c = 0; c < count_; ++c) weigh(rows_[c].row, rows_[c].pull);
    for (int j = 0; j < held_.count(); ++j) {
      const int i = held_.row[j];
      const bool pinned = entries(involved_)[j] > 0;
      if (pinned) weigh(i, entries(pull_)[j]);
      entries(held_.sign)[j] = pinned ? 0 : entries(sign_)[j];
      held_.target[j] = fma(entries(compliance_)[j], entries(pull_)[j], held_.limit_of(i));
    }
    return faintest > max(kPinned, 3 * qp_.rounding()) * largest;
  }

  Qp& qp_;
  HeldRows<Wide>& held_;
  Conflict<Wide>& conflict_;
  Row rows_[kMost];
  int& count_ = held_.follower_count;
  Matrix<Wide>& parts_ = held_.followers;  ///< P

  // For each held row.
  Wide* compliance_ = nullptr;
  Wide* miss_ = nullptr;
  Wide* pull_ = nullptr;
  Wide* change_ = nullptr;
  Wide* sign_ = nullptr;
  Wide* involved_ = nullptr;  ///< Positive if it has a part in a surplus row.
};

}  // namespace pliant::kernels::inline PLIANT_TARGET
