#pragma once

#include "src/sqp/merit.hpp"
#include "src/sqp/step.hpp"

namespace pliant::sqp {

/// Judges trial points along a step: by the merit, or near the constraints by the Lagrangian.
class LineSearch {
 public:
  LineSearch(const Transcription& nlp, double eps_feasibility, Vector softness);

  /// Takes the scale of the violations from the first point.
  void begin_at(const Point& point);

  /// Fits the merit to a step from `point`. False if the step is not worth a trial.
  bool aim(const Point& point, const Step& step, const Vector& softness, const Vector& multipliers);

  [[nodiscard]] bool accepts(const Point& trial, const Step& step, double length);

  /// Whether the merit falls by no large share of itself, on the way to this trial.
  [[nodiscard]] bool gains_little(const Point& trial) const;

  /// Drops υ, once the multipliers have changed their scale.
  void forget_weight() { merit_.hard_weight = 0; }

  [[nodiscard]] const Merit& merit() const { return merit_; }
  [[nodiscard]] Merit::Terms terms(const Point& at) const {
    return merit_.terms(*nlp_, at.cost, at.rows);
  }

 private:
  [[nodiscard]] Merit::Terms expect(const Step& step, double length) const;
  void weigh_hard_rows(const Step& step, const Vector& multipliers);

  const Transcription* nlp_;
  double eps_feasibility_;
  Merit merit_;
  Vector rows_;  // at the point that the step starts from
  Merit::Terms here_;
  Vector held_multipliers_;
  double funnel_ = 0;   // the c_H up to which a fall of the Lagrangian will do
  double runaway_ = 0;  // a c_H that no fall in cost pays for
};

}  // namespace pliant::sqp
