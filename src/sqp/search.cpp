#include "src/sqp/search.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "src/sqp/report.hpp"

namespace pliant::sqp {
namespace {

constexpr double kShortestStep = 1e-3;
constexpr int kFailures = 12;  // by then the regularisation has grown by as many powers of ten

// Penalties count this much in the scale of the objective: they grow without limit as γ falls.
constexpr double kPenaltyShare = 1e-3;

// A γ is only a way to the next, so a search that crawls towards its solution need not arrive.
constexpr int kIterationsPerGamma = 12;

}  // namespace

Search::Search(Iterate start, Vector bound_multipliers, const Settings& settings,
               Relaxation relaxation, bool damped)
    : settings_(&settings),
      it_(std::move(start)),
      bound_multipliers_(std::move(bound_multipliers)),
      relaxation_(std::move(relaxation)),
      curvature_(*it_.nlp, settings.initial_regularization),
      convexification_(it_.nlp->layout()),
      riccati_(it_.nlp->layout()),
      line_search_(*it_.nlp, settings.eps_feasibility, relaxation_.softness()),
      damped_(damped) {
  qp_.jacobians = &it_.linearization.jacobians;
  qp_.step.setZero(it_.nlp->layout().step_size);
  it_.point = it_.trial;
  if (!it_.fault.empty()) resume();
}

void Search::resume() {
  const bool faulty = !it_.fault.empty();
  if (faulty && (it_.wrong_shape || !begun_)) {
    status_ = Status::INVALID_INPUT;
    return pause(0);
  }
  if (!begun_) return begin();

  if (need_ == Need::hessians) {
    curvature_.take_lagrangian(it_);
    factored_ = false;
    if (!status_) return pose();
    need_ = Need::nothing;
  } else if (need_ == Need::step) {
    read_step(convexification_.curvature(qp_.step));
    convexification_.restore(step_.change, qp_);
    consider();
  } else if (faulty ||
             (need_ == Need::values && !line_search_.accepts(it_.trial, step_, length_))) {
    try_length(length_ / 2);
  } else if (need_ == Need::values && !is_last_) {
    need_ = Need::derivatives;
  } else {
    conclude(length_);
  }
}

void Search::begin() {
  begun_ = true;
  std::swap(it_.linearization, it_.trial_linearization);
  line_search_.begin_at(it_.point);
  if (damped_) curvature_.damp(it_);
  pause(0);
}

void Search::proceed(bool last) {
  is_last_ = last;
  status_.reset();
  const double taken = last_.step_length;
  qp_.step *= taken > 0 ? 1 - taken : 0;  // What is left of the last step starts the next QP.
  if (!curvature_.wants_lagrangian()) return pose();
  need_ = Need::hessians;
}

void Search::pose_limits() {
  qp_.row_lower = it_.nlp->lower() - it_.point.rows;
  qp_.row_upper = it_.nlp->upper() - it_.point.rows;
  it_.nlp->limit_step(it_.point.w, qp_.lower, qp_.upper);
  qp_.gamma = relaxation_.gamma();
  qp_.compliance = relaxation_.compliance();
  qp_.multipliers = it_.multipliers;
  qp_.bound_multipliers = bound_multipliers_;
}

void Search::pose() {
  const Layout& layout = it_.nlp->layout();
  const Vector& gradient = it_.linearization.gradient;
  const Vector hessians = curvature_.regularized(it_);
  pose_limits();

  // The active set of a robot's gait seldom changes, and then one recursion solves its subproblem.
  factored_ = layout.has_large_stages() && qp_.gamma == 0 &&
              riccati_.factor(qp_, hessians, gradient) && riccati_.solve(qp_, hessians, gradient);
  if (factored_) {
    read_step(quadratic_form(layout, hessians, qp_.step));
    return consider();
  }

  // Moving curvature between stages relies on dynamics that the step respects.
  const Vector& shift = line_search_.merit().shift;
  const bool rigid = largest_by_category(layout, relaxation_.softness()).dynamics == 0 &&
                     largest_by_category(layout, shift).dynamics <= settings_->eps_feasibility;
  Vector targets;
  if (settled_ && rigid) targets = -it_.nlp->violation(it_.point.rows - shift);
  convexification_.apply(hessians, gradient, targets, qp_);
  need_ = Need::step;
}

void Search::read_step(double curvature) {
  using enum pliant::Status;
  step_ = {.slope = it_.linearization.gradient.dot(qp_.step),
           .curvature = std::max(0.0, curvature),
           .change = multiply(it_.nlp->layout(), *qp_.jacobians, qp_.step),
           .decrement = 0.5 * std::abs(curvature),
           .trusted = qp_.status == SOLVED || qp_.status == RELAXED || qp_.status == INFEASIBLE};
  step_.left = it_.nlp->violation(it_.point.rows + step_.change);
}

void Search::consider() {
  // The decrement also counts the penalties, and the way to limits that the step reaches, which in
  // a linear program is all there is.
  const Vector softness = relaxation_.softness();
  const Vector mended = violation() - step_.left;
  const auto soft = softness.array() > 0;
  step_.decrement +=
      (0.5 * soft.select(mended.array().square() / softness.array(), 0).sum()) +
      std::abs(qp_.multipliers.dot(step_.change + mended) + qp_.bound_multipliers.dot(qp_.step));

  if (step_.trusted) {
    it_.multipliers = qp_.multipliers;
    bound_multipliers_ = qp_.bound_multipliers;
  }
  const bool promising = line_search_.aim(it_.point, step_, softness, it_.multipliers);
  if (qp_.status == pliant::Status::INFEASIBLE && !settings_->inner_relaxation) {
    status_ = Status::STALLED;
  } else if (converged()) {
    status_ = relaxation_.verdict(violation());
  }
  if (status_) return pause(0);
  try_length(promising && qp_.status != pliant::Status::UNBOUNDED ? 1 : 0);
}

double Search::force() const {
  return std::max(largest(it_.linearization.gradient), largest(it_.multipliers));
}

bool Search::converged() const {
  const Merit::Terms here = line_search_.terms(it_.point);
  const double objective = std::abs(here.cost) + (kPenaltyShare * here.penalty);
  if (!step_.trusted ||
      !(step_.decrement <= settings_->eps_abs + (settings_->eps_rel * objective))) {
    return false;
  }

  // Regularisation alone can make any step small, so the force that it exerts must be small too.
  if (curvature_.regularization() * largest(qp_.step) > (1e-5 * force()) + 1e-8) return false;

  // No violation may be left that this step would remove.
  const Vector mended = violation() - step_.left;
  const bool conflict = largest(step_.left) > settings_->eps_feasibility;
  const double mendable = largest(conflict ? line_search_.merit().held(mended) : mended);
  return mendable <= 0.5 * settings_->eps_feasibility &&
         relaxation_.final(step_.left, largest(it_.linearization.gradient));
}

void Search::try_length(double length) {
  if (length < kShortestStep) return conclude(0);
  length_ = length;
  it_.move = length * qp_.step;
  need_ = Need::values;
}

void Search::conclude(double length) {
  if (length > 0 && !is_last_) {
    if (length < 1 || line_search_.gains_little(it_.trial)) {
      curvature_.judge(it_, 2 * length * length * step_.decrement);
    }
    std::swap(it_.linearization, it_.trial_linearization);
    factored_ = false;
  }
  if (length > 0) std::swap(it_.point, it_.trial);
  pause(length);
  if (is_last_) return;

  settled_ = length == 1 && step_.trusted;
  failures_ = length > 0 ? 0 : failures_ + 1;
  curvature_.adapt(it_, step_, qp_.step, length);
  if (!soften(length)) tighten();
  if (failures_ > kFailures) status_ = Status::STALLED;
}

bool Search::soften(double length) {
  const double tolerance = settings_->eps_feasibility;
  const double infeasibility = line_search_.terms(it_.point).infeasibility;
  trouble_.note({.short_step = length < Curvature::kShortStep,
                 .demanding = !step_.trusted || infeasibility > tolerance,
                 .inconsistent = largest(line_search_.merit().shift) > tolerance,
                 .step_size = qp_.step.norm(),
                 .infeasibility = std::max(infeasibility, tolerance),
                 .force = force(),
                 .decrement = step_.decrement});
  if (relaxation_.holds_elastic_rows() && trouble_.softens_elastic_rows()) {
    relaxation_.soften_elastic_rows();
  } else if (relaxation_.holds_hard_rows() && settings_->inner_relaxation &&
             trouble_.softens_hard_rows()) {
    relaxation_.soften_hard_rows();
  } else {
    return false;
  }

  // Everything learnt so far was on the scale of multipliers that are now gone.
  trouble_ = {};
  failures_ = at_gamma_ = 0;
  settled_ = false;
  curvature_.forget();
  line_search_.forget_weight();
  it_.multipliers.setZero();
  bound_multipliers_.setZero();
  return true;
}

void Search::tighten() {
  if (relaxation_.gamma() == 0) return;
  const Merit::Terms here = line_search_.terms(it_.point);
  const double scale = std::clamp(std::abs(here.cost), kPenaltyShare * here.penalty, here.penalty);
  const bool near =
      step_.decrement <= scale + settings_->eps_abs + (settings_->eps_rel * std::abs(here.cost));
  const bool crawling = ++at_gamma_ >= kIterationsPerGamma && !relaxation_.shows_conflict();
  const double cost_gradient = largest(it_.linearization.gradient);
  if (!step_.trusted || !(near || crawling) || relaxation_.final(step_.left, cost_gradient)) return;

  const double growth = relaxation_.tighten(step_.left, cost_gradient, near);
  at_gamma_ = 0;
  it_.multipliers *= growth;
  bound_multipliers_ *= growth;
}

void Search::pause(double length) {
  need_ = Need::nothing;
  last_ = {.cost = it_.point.cost,
           .merit = line_search_.merit()(line_search_.terms(it_.point)),
           .violation = largest_by_category(it_.nlp->layout(), violation()),
           .decrement = step_.decrement,
           .step_length = length,
           .gamma = relaxation_.gamma(),
           .hard_weight = line_search_.merit().hard_weight,
           .regularization = curvature_.regularization(),
           .qp_status = qp_.status,
           .qp_iterations = qp_.iterations};
}

// After a whole step, the trial and its linearisation are those of the point before.
bool Search::overreached() const {
  if (last_.step_length < 1) return true;
  if (it_.linearization.jacobians.isApprox(it_.trial_linearization.jacobians, 1e-6)) return false;
  const bool inconsistent = largest(step_.left) > settings_->eps_feasibility;
  return inconsistent || !bound_multipliers_.isZero(0) ||
         violation().norm() > it_.nlp->violation(it_.trial.rows).norm();
}

// The first state is held by its bounds too, which is no limit of the task.
bool Search::is_against_a_bound() const {
  const Index first = it_.nlp->layout().slots.front().dx.end();
  return !bound_multipliers_.tail(bound_multipliers_.size() - first).isZero(0);
}

void Search::prepare_gains() {
  const bool converged = status_ == Status::SOLVED || status_ == Status::RELAXED;
  if (converged && settings_->exact_gains && curvature_.is_cheap() &&
      !curvature_.has_lagrangian()) {
    need_ = Need::hessians;
  }
}

Result Search::result() {
  const Layout& layout = it_.nlp->layout();
  Result result = describe(*it_.nlp, it_.point, it_.multipliers, bound_multipliers_);
  if (status_ == Status::INVALID_INPUT || last_.step_length == 0) result.message = it_.fault;
  if (status_ == Status::INVALID_INPUT) return result;

  const bool exact = settings_->exact_gains && curvature_.has_lagrangian();
  if (!factored_ || curvature_.regularization() > 0 || exact != curvature_.has_lagrangian()) {
    pose_limits();
    Vector hessians = exact ? curvature_.hessians(it_) : it_.linearization.hessians;
    bool convex = riccati_.factor(qp_, hessians, it_.linearization.gradient);

    // Away from a strict minimum, the gains are those of the nearest problem that has one.
    if (!convex) Convexification::project(layout, Vector(hessians), hessians);
    const double size = hessians.isZero(0) ? 1 : largest(hessians);
    for (const double share : {1e-12, 1e-8, 1e-4, 1.0}) {
      convex = convex || riccati_.factor(qp_, plus_identity(layout, hessians, share * size),
                                         it_.linearization.gradient);
    }
    if (!convex) return result;
  }
  riccati_.describe(qp_.step, result);
  return result;
}

}  // namespace pliant::sqp
