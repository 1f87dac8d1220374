#pragma once

#include "src/sqp/transcription.hpp"

namespace pliant::sqp {

/// Φ = J + V_E + υ·c_H, where V_E = Σ v²/(2·softness) over the soft rows, and c_H is the Euclidean
/// norm of the violations of the others.
class Merit {
 public:
  struct Terms {
    double cost = 0;           ///< J
    double penalty = 0;        ///< V_E
    double infeasibility = 0;  ///< c_H

    [[nodiscard]] double objective() const { return cost + penalty; }
  };

  Vector softness;  ///< γκ, by row; 0 where the row is held exactly.

  /// What an inconsistent subproblem leaves of each held row's violation. Its step solves the QP
  /// with the rows shifted by this, so that is the problem whose merit is sure to fall.
  Vector shift;

  double hard_weight = 0;  ///< υ

  /// The entries of the rows that are held exactly, and zero at the others.
  [[nodiscard]] Vector held(const Vector& rows) const {
    return (softness.array() == 0).select(rows, 0);
  }

  [[nodiscard]] Terms terms(const Transcription& nlp, double cost, const Vector& rows) const {
    const Vector violation = nlp.violation(rows - shift);
    const auto squares = violation.array().square();
    const auto soft = softness.array() > 0;
    return {.cost = cost,
            .penalty = soft.select(squares / (2 * softness.array()), 0).sum(),
            .infeasibility = std::sqrt(soft.select(0, squares).sum())};
  }

  double operator()(const Terms& terms) const {
    return terms.objective() + (hard_weight * terms.infeasibility);
  }
};

}  // namespace pliant::sqp
