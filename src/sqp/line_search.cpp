#include "src/sqp/line_search.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace pliant::sqp {
namespace {

constexpr double kArmijo = 0.1;        // the share of the expected progress that a step must find
constexpr double kRunaway = 1e3;       // a growth of c_H that no fall in cost pays for
constexpr double kFunnel = 2;          // a growth that a fall of the Lagrangian pays for, at first
constexpr double kFunnelKept = 0.9;    // of that, each time
constexpr double kHardShare = 0.5;     // Nocedal and Wright's 1 − ρ
constexpr double kLeastWeight = 0.03;  // υ, against the multipliers
constexpr double kWeightKept = 0.5;    // of υ's excess over what a step needs
constexpr double kLittleGain = 0.2;    // Fletcher and Xu's sign that Gauss–Newton steps are slow

}  // namespace

LineSearch::LineSearch(const Transcription& nlp, double eps_feasibility, Vector softness)
    : nlp_(&nlp),
      eps_feasibility_(eps_feasibility),
      merit_{.softness = std::move(softness), .shift = Vector::Zero(nlp.lower().size())} {}

void LineSearch::begin_at(const Point& point) {
  const double scale = std::max(1.0, nlp_->violation(point.rows).norm());
  runaway_ = kRunaway * scale;
  funnel_ = kFunnel * scale;
}

bool LineSearch::aim(const Point& point, const Step& step, const Vector& softness,
                     const Vector& multipliers) {
  merit_.softness = softness;
  merit_.shift.setZero();
  if (step.trusted) merit_.shift = merit_.held(step.left);
  rows_ = point.rows;
  here_ = terms(point);
  weigh_hard_rows(step, multipliers);
  held_multipliers_ = merit_.held(multipliers);
  return step.trusted || merit_(expect(step, 1)) < merit_(here_);
}

bool LineSearch::accepts(const Point& trial, const Step& step, double length) {
  const Merit::Terms there = terms(trial);
  if (there.infeasibility > std::max(runaway_, here_.infeasibility)) return false;
  const double expected = std::max(0.0, merit_(here_) - merit_(expect(step, length)));
  const double noise = (1e-13 * (std::abs(here_.cost) + here_.penalty)) +
                       (1e-3 * eps_feasibility_ * merit_.hard_weight);
  if (merit_(there) <= merit_(here_) - (kArmijo * expected) + noise) return true;

  // Along a curved constraint the merit rises for all but short steps, but the Lagrangian falls.
  // That is enough while c_H stays within a limit, which shrinks whenever it is relied on.
  const double rise =
      there.objective() - here_.objective() + held_multipliers_.dot(trial.rows - rows_);
  const bool follows =
      step.trusted && there.infeasibility <= funnel_ && rise < -kArmijo * length * step.decrement;
  if (follows) funnel_ *= kFunnelKept;
  return follows;
}

bool LineSearch::gains_little(const Point& trial) const {
  return merit_(here_) - merit_(terms(trial)) < kLittleGain * std::abs(merit_(here_));
}

Merit::Terms LineSearch::expect(const Step& step, double length) const {
  const double cost = here_.cost + (length * (step.slope + (0.5 * length * step.curvature)));
  return merit_.terms(*nlp_, cost, rows_ + (length * step.change));
}

// Nocedal and Wright's rule (18.36): the merit's expected fall is at least ρυ times that of c_H.
void LineSearch::weigh_hard_rows(const Step& step, const Vector& multipliers) {
  const Merit::Terms there = expect(step, 1);
  const double mended = here_.infeasibility - there.infeasibility;
  const double worsened = there.objective() - here_.objective();
  double needed = mended > 0 ? std::max(0.0, worsened / (kHardShare * mended)) : 0;

  // The multipliers bound that quotient, which rounding can blow up. And the rule alone asks for no
  // weight at all where the cost falls, which lets steps wander far from the constraints.
  const double force = merit_.held(multipliers).norm();
  if (step.trusted) needed = std::min(needed, force / kHardShare);
  needed = std::max(needed, kLeastWeight * force);
  merit_.hard_weight = needed + (kWeightKept * std::max(0.0, merit_.hard_weight - needed));
}

}  // namespace pliant::sqp
