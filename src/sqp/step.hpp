#pragma once

#include "src/sqp/transcription.hpp"

namespace pliant::sqp {

/// A subproblem's answer d, and what its model expects of it.
struct Step {
  double slope = 0;      ///< ∇Jᵀd
  double curvature = 0;  ///< dᵀHd, or 0 if that is negative
  Vector change{};       ///< ∇r·d
  Vector left{};         ///< The violations after the whole step.
  double decrement = 0;
  bool trusted = false;  ///< The QP was solved.
};

}  // namespace pliant::sqp
