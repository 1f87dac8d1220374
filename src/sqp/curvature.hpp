// Which Hessians a subproblem gets.
//
// Far from a solution the multipliers are guesses, and the stages' own Hessians of the cost give
// the better steps. They are used until steps show curvature that they lack; from then on the
// Lagrangian's are. After short steps a multiple of the identity is added to either.
#pragma once

#include "src/sqp/iterate.hpp"
#include "src/sqp/step.hpp"

namespace pliant::sqp {

class Curvature {
 public:
  /// Below this length of step, the subproblem was a wrong model.
  static constexpr double kShortStep = 0.2;

  Curvature(const Transcription& nlp, double regularization);

  /// Whether the Lagrangian's Hessians can be had at every iteration.
  [[nodiscard]] bool is_cheap() const { return period_ == 0; }

  [[nodiscard]] bool wants_lagrangian() const {
    return misses_ >= kMisses + period_ && age_ >= period_;
  }
  void take_lagrangian(const Iterate& it);
  [[nodiscard]] bool has_lagrangian() const { return lacking_.size() > 0; }

  /// At the iterate's point, with and without the regularisation.
  [[nodiscard]] Vector hessians(const Iterate& it) const;
  [[nodiscard]] Vector regularized(const Iterate& it) const;
  [[nodiscard]] double regularization() const { return regularization_; }

  /// Compares the stages' own Hessians with how the gradient changed on the way to the trial.
  void judge(const Iterate& it, double modelled);

  /// After a step d of which the line search took `length`.
  void adapt(const Iterate& it, const Step& step, const Vector& d, double length);

  /// Drops what was learnt with multipliers that are now gone.
  void forget();

  /// From here on, the regularisation is large and falls slowly.
  void damp(const Iterate& it);

 private:
  static constexpr Index kMisses = 2;

  const Layout* layout_;
  Index period_ = 0;  // iterations that one measurement must serve
  Index age_ = 0;     // iterations since the last
  Index misses_ = 0;  // steps that the stages' own Hessians misjudged
  Vector lacking_;    // the Lagrangian's Hessians less those
  double regularization_;
  bool damped_ = false;
};

/// Adds a multiple of the identity to every block.
Vector plus_identity(const Layout& layout, Vector hessians, double multiple);

}  // namespace pliant::sqp
