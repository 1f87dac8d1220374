#pragma once

#include <deque>

#include "src/sqp/merit.hpp"
#include "src/sqp/step.hpp"

namespace pliant::sqp {

/// Judges trial points along a step by the merit. A trial must beat the worst of the last few
/// iterates, which lets whole steps follow curved constraints.
class LineSearch {
 public:
  LineSearch(const Transcription& nlp, double eps_feasibility, Vector softness);

  /// Takes the scale of the violations from the first point.
  void begin_at(const Point& point);

  /// Fits the merit to a step from `point`. False if the step is not worth a trial.
  bool aim(const Point& point, const Step& step, const Vector& softness, const Vector& multipliers);

  [[nodiscard]] bool accepts(const Point& trial, const Step& step, double length) const;

  /// Whether the merit falls by no large share of itself, on the way to this trial.
  [[nodiscard]] bool gains_little(const Point& trial) const;

  /// Drops the earlier iterates, once the merit has changed; and υ too, once the multipliers have.
  void forget_iterates() { recent_.clear(); }
  void forget_weight() { merit_.hard_weight = 0; }

  [[nodiscard]] const Merit& merit() const { return merit_; }
  [[nodiscard]] Merit::Terms terms(const Point& at) const {
    return merit_.terms(*nlp_, at.cost, at.rows);
  }

 private:
  struct Sample {
    double cost = 0;
    Vector rows{};
  };

  [[nodiscard]] Merit::Terms expect(const Step& step, double length) const;
  void weigh_hard_rows(const Step& step, const Vector& multipliers);

  const Transcription* nlp_;
  double eps_feasibility_;
  Merit merit_;
  Sample origin_;
  Merit::Terms here_;
  std::deque<Sample> recent_;
  double reference_ = 0;  // the merit to beat
  double runaway_ = 0;    // a c_H that no fall in cost pays for
};

}  // namespace pliant::sqp
