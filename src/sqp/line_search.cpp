#include "src/sqp/line_search.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace pliant::sqp {
namespace {

constexpr int kMemory = 4;             // iterates whose worst merit a step must beat
constexpr double kArmijo = 0.1;        // the share of the expected progress that a step must find
constexpr double kRunaway = 1e3;       // a growth of c_H that no fall in cost pays for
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
  runaway_ = kRunaway * std::max(1.0, nlp_->violation(point.rows).norm());
}

bool LineSearch::aim(const Point& point, const Step& step, const Vector& softness,
                     const Vector& multipliers) {
  merit_.softness = softness;
  merit_.shift.setZero();
  if (step.trusted) merit_.shift = merit_.held(step.left);
  origin_ = {point.cost, point.rows};
  here_ = terms(point);
  weigh_hard_rows(step, multipliers);
  if (!step.trusted && !(merit_(expect(step, 1)) < merit_(here_))) return false;

  // The merit changes between iterations, so earlier iterates are measured afresh.
  reference_ = merit_(here_);
  if (std::ssize(recent_) == kMemory) recent_.pop_front();
  for (const Sample& sample : recent_) {
    reference_ = std::max(reference_, merit_(merit_.terms(*nlp_, sample.cost, sample.rows)));
  }
  recent_.push_back(origin_);
  return true;
}

bool LineSearch::accepts(const Point& trial, const Step& step, double length) const {
  const Merit::Terms there = terms(trial);
  if (there.infeasibility > std::max(runaway_, here_.infeasibility)) return false;
  const double expected = std::max(0.0, merit_(here_) - merit_(expect(step, length)));
  const double noise = (1e-13 * (std::abs(here_.cost) + here_.penalty)) +
                       (1e-3 * eps_feasibility_ * merit_.hard_weight);
  return merit_(there) <= reference_ - (kArmijo * expected) + noise;
}

bool LineSearch::gains_little(const Point& trial) const {
  return merit_(here_) - merit_(terms(trial)) < kLittleGain * std::abs(merit_(here_));
}

Merit::Terms LineSearch::expect(const Step& step, double length) const {
  const double cost = origin_.cost + (length * (step.slope + (0.5 * length * step.curvature)));
  return merit_.terms(*nlp_, cost, origin_.rows + (length * step.change));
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
