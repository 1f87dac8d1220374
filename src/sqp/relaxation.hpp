// Which rows are soft, and how soft.
//
// Rows usually start held exactly, so a task that can be done is solved by an ordinary SQP. When
// held rows obstruct the steps, the elastic ones turn soft, and as a last resort the hard ones too.
// Each of these two tiers then has a γ, which falls until its rows can be held again or their
// violation no longer changes.
#pragma once

#include <utility>

#include "pliant/sqp/solver.hpp"
#include "src/sqp/transcription.hpp"

namespace pliant::sqp {

class Relaxation {
 public:
  Relaxation(const Vector& compliance, const Settings& settings);

  /// The γ and the compliances to give the QP.
  [[nodiscard]] double gamma() const { return elastic_.gamma; }
  [[nodiscard]] Vector compliance() const;
  [[nodiscard]] Vector softness() const { return gamma() * compliance(); }

  [[nodiscard]] bool holds_elastic_rows() const { return elastic_.gamma == 0 && !elastic_.empty(); }
  [[nodiscard]] bool holds_hard_rows() const { return hard_.gamma == 0; }
  void soften_elastic_rows();
  void soften_hard_rows();

  /// Makes the elastic rows soft with this γ, and perhaps the hard ones nearly as soft.
  void begin_soft(double gamma, bool hard_rows_too);

  /// Lowers γ, given the violations that this γ leads to. Returns the factor by which the
  /// multipliers can be expected to grow. Only violations that have settled can show a conflict.
  double tighten(const Vector& violation, double cost_gradient, bool settled);

  /// Whether the last fall of γ hardly changed the violations, though the cost no longer resists.
  [[nodiscard]] bool shows_conflict() const { return conflict_; }

  /// The root of Σ v²/κ over the hard rows, with κ = 1, and over the elastic ones.
  [[nodiscard]] std::pair<double, double> distances(const Vector& violation) const;

  /// Whether a solution of the problem as it is now relaxed answers the caller's.
  [[nodiscard]] bool final(const Vector& violation, double cost_gradient) const;

  /// The status of such a solution.
  [[nodiscard]] Status verdict(const Vector& violation) const;

 private:
  struct Tier {
    Vector compliance;      // 0 for the rows of the other tier
    double gamma = 0;       // 0 while its rows are held
    double next_gamma = 0;  // where γ starts when they turn soft
    double min_gamma = 0;
    Vector last_violation{};  // when γ last fell

    [[nodiscard]] bool empty() const { return (compliance.array() == 0).all(); }
    [[nodiscard]] Vector part_of(const Vector& rows) const {
      return (compliance.array() > 0).select(rows, 0);
    }
    /// The largest force with which the penalties of these violations pull.
    [[nodiscard]] double pull(const Vector& violation) const {
      return largest(part_of(violation.cwiseQuotient(compliance))) / gamma;
    }
  };

  const Settings* settings_;
  Tier elastic_, hard_;
  double stiffest_;  // the least compliance of an elastic row, or 1
  bool conflict_ = false;
};

}  // namespace pliant::sqp
