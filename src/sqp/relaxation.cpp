#include "src/sqp/relaxation.hpp"

#include <algorithm>
#include <cmath>

namespace pliant::sqp {
namespace {

constexpr double kTightening = 0.1;
constexpr double kHardness = 1e-2;  // how much less hard rows give than the stiffest elastic ones
constexpr double kOpeningHardness = 0.3;  // the same, where giving way is meant to lead somewhere
constexpr double kUnchanged = 1e-5;       // of a violation, from one γ to the next
constexpr double kOverpowered = 1e-3;     // the cost's gradient, against the pull of the penalties
constexpr double kNegligible = 1e-8;      // the same, when a smaller γ could only add rounding

// Signs of a conflict, long before the violation has settled.
constexpr double kStuck = 0.9;     // the share of it that remains from one γ to the next
constexpr double kYielding = 0.1;  // the cost's gradient, against the pull of the penalties

}  // namespace

Relaxation::Relaxation(const Vector& compliance, const Settings& settings)
    : settings_(&settings),
      elastic_{.compliance = compliance,
               .next_gamma = settings.initial_gamma,
               .min_gamma = settings.min_gamma},
      hard_{.compliance = (compliance.array() == 0).cast<double>()},
      stiffest_(std::min((compliance.array() > 0).select(compliance, 1).minCoeff(), 1.0)) {
  hard_.next_gamma = kHardness * settings.initial_gamma * stiffest_;
  if (settings.min_gamma > 0) soften_elastic_rows();
}

Vector Relaxation::compliance() const {
  if (holds_hard_rows()) return elastic_.compliance;
  return elastic_.compliance + (hard_.gamma / elastic_.gamma * hard_.compliance);
}

void Relaxation::soften_elastic_rows() {
  elastic_.gamma = std::max(elastic_.next_gamma, elastic_.min_gamma);
  elastic_.last_violation.resize(0);
  conflict_ = false;
}

void Relaxation::begin_soft(double gamma, bool hard_rows_too) {
  elastic_.next_gamma = gamma;
  soften_elastic_rows();
  if (hard_rows_too) hard_.gamma = kOpeningHardness * gamma * stiffest_;
}

void Relaxation::soften_hard_rows() {
  elastic_.next_gamma = settings_->initial_gamma;
  soften_elastic_rows();
  hard_.gamma = hard_.next_gamma;
  hard_.last_violation.resize(0);
}

bool Relaxation::final(const Vector& violation, double cost_gradient) const {
  const Tier& tier = holds_hard_rows() ? elastic_ : hard_;
  if (tier.gamma <= tier.min_gamma) return true;
  if (tier.min_gamma > 0) return false;

  const Vector own = tier.part_of(violation);
  if (largest(own) <= settings_->eps_feasibility) return holds_hard_rows();
  if (tier.last_violation.size() == 0) return false;

  // A violation also stays put while γ is far too large to matter; then the cost is what resists.
  const bool unchanged = largest(own - tier.last_violation) <= kUnchanged * largest(own);
  return cost_gradient <= (unchanged ? kOverpowered : kNegligible) * tier.pull(own);
}

double Relaxation::tighten(const Vector& violation, double cost_gradient, bool settled) {
  Tier& tier = holds_hard_rows() ? elastic_ : hard_;
  const Vector own = tier.part_of(violation);
  const double before = tier.gamma;
  const double remains =
      tier.last_violation.size() > 0 ? own.norm() / tier.last_violation.norm() : 1;
  conflict_ = settled && tier.last_violation.size() > 0 && remains > kStuck &&
              tier.min_gamma == 0 && cost_gradient <= kYielding * tier.pull(own);

  // Violations that fall with γ are those of rows that can be met.
  const bool vanishing = largest(own) <= settings_->eps_feasibility || remains <= 3 * kTightening;
  tier.next_gamma = std::max(kTightening * tier.gamma, tier.min_gamma);
  tier.gamma = vanishing && tier.min_gamma == 0 ? 0 : tier.next_gamma;
  tier.last_violation = own;

  // Elastic rows follow hard ones at half the pace, which keeps their ranks apart.
  if (!holds_hard_rows()) {
    elastic_.gamma = std::max(std::sqrt(kTightening) * elastic_.gamma, elastic_.min_gamma);
  }
  return vanishing ? 1 : before / tier.gamma;
}

std::pair<double, double> Relaxation::distances(const Vector& violation) const {
  const Vector weighed = violation.cwiseQuotient(elastic_.compliance.cwiseSqrt());
  return {hard_.part_of(violation).norm(), elastic_.part_of(weighed).norm()};
}

Status Relaxation::verdict(const Vector& violation) const {
  if (largest(hard_.part_of(violation)) > settings_->eps_feasibility) return Status::INFEASIBLE;
  return largest(violation) > settings_->eps_feasibility ? Status::RELAXED : Status::SOLVED;
}

}  // namespace pliant::sqp
