#pragma once

#include <algorithm>
#include <limits>

namespace pliant::sqp {

/// Signs that the held rows cannot be met, gathered since a tier last turned soft.
class Trouble {
 public:
  /// What one iteration showed.
  struct Signs {
    bool short_step;       ///< The line search cut it to a small part.
    bool demanding;        ///< Held rows are violated, or the QP gave up.
    bool inconsistent;     ///< The QP could not meet them.
    double step_size;      ///< ‖d‖
    double infeasibility;  ///< c_H, and at least the tolerance
    double force;          ///< The largest multiplier, or slope of the cost.
    double decrement;
  };

  void note(const Signs& signs) {
    // A step that regularisation does not shrink is as long as the held rows demand.
    if (!signs.short_step || !signs.demanding) {
      obstructions_ = 0;
    } else if (obstructions_ == 0 || signs.step_size > 0.5 * step_size_) {
      ++obstructions_;
    }
    step_size_ = signs.step_size;

    if (signs.infeasibility < 0.9 * best_infeasibility_) {
      best_infeasibility_ = signs.infeasibility;
      force_at_best_ = signs.force;
    }
    diverging_ = signs.demanding && signs.force > kDivergence * force_at_best_;

    // Closest feasible steps ignore the curvature of the conflict, and may circle its solution.
    if (!signs.inconsistent) return;
    ++conflicts_;
    if (signs.decrement < 0.5 * best_decrement_) {
      best_decrement_ = signs.decrement;
      conflicts_ = 0;
    }
  }

  [[nodiscard]] bool softens_elastic_rows() const { return exceeds(2); }
  [[nodiscard]] bool softens_hard_rows() const { return exceeds(4); }

 private:
  static constexpr int kConflicts = 5;
  static constexpr double kDivergence = 1e3;

  [[nodiscard]] bool exceeds(int obstructions) const {
    return obstructions_ >= obstructions || conflicts_ >= kConflicts || diverging_;
  }

  int obstructions_ = 0;    // short steps in a row, which regularisation did not shrink
  int conflicts_ = 0;       // inconsistent subproblems since the decrement last halved
  bool diverging_ = false;  // the multipliers grow without lessening c_H
  double step_size_ = 0;
  double best_infeasibility_ = std::numeric_limits<double>::infinity();
  double force_at_best_ = 0;
  double best_decrement_ = std::numeric_limits<double>::infinity();
};

}  // namespace pliant::sqp
