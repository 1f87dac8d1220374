#include "src/sqp/curvature.hpp"

#include <algorithm>
#include <cmath>

namespace pliant::sqp {
namespace {

constexpr double kMisjudged = 0.5;  // unmodelled curvature along a step, against the modelled
constexpr double kRegularizationFactor = 10;
constexpr double kDampedFactor = 3;
constexpr double kDamping = 16;  // against the cost's curvature
constexpr double kLeastRegularization = 1e-9;

}  // namespace

// Differences cost a linearisation for each variable of a stage. Large stages pay that only after
// as many poor iterations, and no more often, so it never takes most of the time.
Curvature::Curvature(const Transcription& nlp, double regularization)
    : layout_(&nlp.layout()), regularization_(regularization) {
  const auto given = [](const auto& stage) { return stage->model().has_lagrangian_hessian(); };
  if (layout_->has_large_stages() && !std::ranges::all_of(nlp.problem().stages, given)) {
    period_ = layout_->widest;
  }
}

void Curvature::take_lagrangian(const Iterate& it) {
  lacking_ = it.hessians - it.linearization.hessians;
  age_ = 0;
}

Vector Curvature::hessians(const Iterate& it) const {
  if (!has_lagrangian()) return it.linearization.hessians;
  return it.linearization.hessians + lacking_;
}

Vector Curvature::regularized(const Iterate& it) const {
  return plus_identity(*layout_, hessians(it), regularization_);
}

void Curvature::judge(const Iterate& it, double modelled) {
  if (misses_ >= kMisses + period_) return;
  const Vector change = lagrangian_gradient(*layout_, it.trial_linearization, it.multipliers) -
                        lagrangian_gradient(*layout_, it.linearization, it.multipliers);
  const double unmodelled =
      it.move.dot(change) - quadratic_form(*layout_, it.linearization.hessians, it.move);
  if (std::abs(unmodelled) > kMisjudged * modelled) ++misses_;
}

void Curvature::adapt(const Iterate& it, const Step& step, const Vector& d, double length) {
  ++age_;
  if (length < kShortStep) {
    ++misses_;
    // Much less than the curvature that is there already would change nothing. Where there is
    // none, aim for a step of unit size.
    const double along = step.curvature / d.squaredNorm();
    const bool curved = along > 0 && step.trusted;
    regularization_ = std::max({kRegularizationFactor * regularization_, kLeastRegularization,
                                curved ? 0.1 * along : largest(it.linearization.gradient)});
  } else if (length == 1) {
    regularization_ /= damped_ ? kDampedFactor : kRegularizationFactor;
    if (regularization_ < kLeastRegularization) regularization_ = 0;
  }
}

void Curvature::damp(const Iterate& it) {
  const double curvature = largest(it.linearization.hessians);
  regularization_ = std::max(curvature > 0 ? kDamping * curvature : 1, regularization_);
  damped_ = true;
}

void Curvature::forget() {
  if (!damped_) regularization_ = 0;
  lacking_.resize(0);
}

Vector plus_identity(const Layout& layout, Vector hessians, double multiple) {
  for (const Slot& slot : layout.slots) hessian_of(slot, hessians).diagonal().array() += multiple;
  return hessians;
}

}  // namespace pliant::sqp
