#include "src/sqp/multistart.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

#include "src/sqp/report.hpp"

namespace pliant::sqp {
namespace {

constexpr int kPatience = 70;       // iterations in which a search must halve its violation
constexpr int kWorthStarting = 15;  // iterations: a search from a cold start seldom takes fewer
constexpr double kReserve = 0.2;    // of all iterations, for finishing the closest search
constexpr double kCloser = 0.99;    // a later search must be clearly closer than an earlier one

// A soft start's γ, against the one that balances the first step: the cost should shape it, which
// finds the lower minima. A step that costs next to nothing is no measure, hence a limit.
constexpr double kSoftStart = 30;
constexpr double kSoftest = 1e4;  // against initial_gamma

// A search that was cut short with soft hard rows has not shown that they can hold.
constexpr double kHardViolationWeight = 100;

/// Whether every state is x0 and every control as near zero as it may be.
bool is_plain(const Transcription& nlp, const Vector& w) {
  Vector plain = nlp.read({});
  const Range first = nlp.layout().slots[0].x;
  for (const Slot& slot : nlp.layout().slots) {
    if (slot.x.size != first.size || slot.on_manifold != nlp.layout().slots[0].on_manifold) {
      return false;
    }
    segment(plain, slot.x) = segment(w, first);
    nlp.clip(plain, slot.x);
  }
  return w == plain;
}

/// Whether a plant that is left alone stays much nearer than its first drift would take it. A
/// pendulum does, and its swing is a better guess than standing still. A falling body does not.
bool stays_near(const Layout& layout, const Point& still, const Point& rollout) {
  double drift = 0;
  double distance = 0;
  for (Index k = 1; k <= layout.horizon(); ++k) {
    const Range x = layout.slots[k].x;
    drift += (segment(still.next, x) - segment(still.w, x)).norm();
    distance = std::max(distance, (segment(rollout.w, x) - segment(still.w, x)).norm());
  }
  return distance <= 0.5 * drift;
}

/// Adds to each control a wave of a tenth of its range, or of 0.1 if it has none. No two waves are
/// in phase, and none is symmetric in time.
void wiggle(const Transcription& nlp, Vector& w) {
  constexpr double kRadians = 10;  // over the horizon
  constexpr double kGoldenAngle = 2.4;
  const Layout& layout = nlp.layout();
  Vector down;
  Vector up;
  nlp.limit_step(w, down, up);
  for (Index k = 0; k < std::ssize(layout.slots); ++k) {
    const Slot& slot = layout.slots[k];
    const double time = static_cast<double>(k + 1) / static_cast<double>(layout.slots.size());
    for (Index i = 0; i < slot.u.size; ++i) {
      const double range = up[slot.du.start + i] - down[slot.du.start + i];
      const double wave = std::sin((kRadians * time) + (kGoldenAngle * static_cast<double>(i)));
      w[slot.u.start + i] += 0.1 * (range < kNoLimit ? range : 1) * wave;
    }
    nlp.clip(w, slot.u);
  }
}

/// The γ at which the penalty of a violation equals the cost of the step that tries to mend it.
double balanced_gamma(const Vector& violation, const Step& step) {
  const double work = step.slope + (0.5 * step.curvature);
  const double gamma = violation.squaredNorm() / (2 * work);
  return work > 0 && std::isfinite(gamma) ? gamma : 0;
}

}  // namespace

Multistart::Multistart(const Layout& layout, const Problem& problem, Index index,
                       const Guess& guess, const Settings& settings)
    : settings_(&settings),
      nlp_(layout, problem, index),
      need_(!guess.xs.empty()  ? Need::values
            : guess.us.empty() ? Need::states
                               : Need::rollout),
      start_{.nlp = &nlp_, .multipliers = Vector::Zero(layout.inequalities.end())},
      bound_multipliers_(Vector::Zero(layout.step_size)),
      cold_(guess.multipliers.dynamics.empty()) {
  try {
    nlp_.read_limits(settings.compliance);
    start_.fault = nlp_.senseless_limit();
  } catch (const WrongShape& error) {
    start_.fault = error.what();
    start_.wrong_shape = true;
  }
  start_.trial.w = nlp_.read(guess);
  read_multipliers(layout, guess, start_.multipliers, bound_multipliers_);
  if (start_.fault.empty()) return;
  start_.trial.cost = std::numeric_limits<double>::quiet_NaN();
  start_.trial.rows.setConstant(layout.inequalities.end(), start_.trial.cost);
  need_ = Need::values;
  resume();
}

int Multistart::iterations_left() const {
  return settings_->max_iterations - std::max(0, static_cast<int>(history_.size()) - 1);
}

bool Multistart::may_restart() const {
  return settings_->restarts && settings_->inner_relaxation &&
         iterations_left() >= kWorthStarting + (kReserve * settings_->max_iterations);
}

void Multistart::resume() {
  if (preparing_) return prepare();
  if (need_ == Need::turn) {
    search().proceed(iterations_left() == 1);
    ++attempts_[current_].iterations;
  } else {
    search().resume();
  }
  need_ = search().need();
  if (need_ == Need::nothing && !ended_) after_pause();
}

/// Takes a start from its states to its values.
void Multistart::prepare() {
  if (need_ != Need::values) {
    need_ = Need::values;
    return;
  }
  const Layout& layout = nlp_.layout();
  const bool sound = start_.fault.empty();
  if (!guess_) {
    guess_ = start_.trial;
    if (!sound) {
      starts_ = {{From::guess, Soft::nothing}};
      return launch();
    }
    const double gaps = largest_by_category(layout, guess_->rows).dynamics;
    has_gaps_ = gaps > settings_->eps_feasibility;
    if (has_gaps_ && cold_ && may_restart() && !layout.has_large_stages() &&
        is_plain(nlp_, guess_->w)) {
      return roll_out(From::rollout);
    }
    plan();
  } else {
    rollout_ = start_.trial;
    if (attempts_.empty()) {
      rollout_first_ = sound && stays_near(layout, *guess_, *rollout_);
      plan();
    }
    if (!sound &&
        !start_.wrong_shape) {  // The models are not finite there, so the guess stands in.
      rollout_ = guess_;
      start_.fault.clear();
    }
  }
  launch();
}

// Soft dynamics let the states go where they should be, and the controls follow. That is the
// slowest start, but the only one that keeps what a guess with gaps says of the states.
void Multistart::plan() {
  using enum From;
  using enum Soft;
  if (has_gaps_ && !rollout_first_) {
    starts_ = {{guess, nothing},
               {guess, all_rows},
               {rollout, nothing},
               {rollout, elastic_rows},
               {guess, all_rows_stiffly}};
  } else {
    const From dynamic = has_gaps_ ? rollout : guess;
    starts_ = {{dynamic, nothing}, {dynamic, elastic_rows}, {guess, all_rows}};
  }
  if (nlp_.compliance().isZero(0)) {
    std::erase_if(starts_, [](Start start) { return start.soft == elastic_rows; });
  }
}

// A conflict that no bound causes may be a saddle: a car at rest cannot move sideways to first
// order. Where steps had to be cut short, a long one may have thrown the states into a worse
// valley.
void Multistart::add_last_resort() {
  if (!cold_ || nlp_.layout().has_large_stages()) return;
  const auto was_short = [](const Iteration& done) {
    return done.step_length > 0 && done.step_length < Curvature::kShortStep;
  };
  if (!damped_ && std::ranges::any_of(history_, was_short)) {
    starts_.push_back(
        {rollout_first_ ? From::rollout : From::guess, Soft::nothing, /*damped=*/true});
    damped_ = true;
  } else if (!wiggled_ && !attempts_[closest()].search.is_against_a_bound()) {
    starts_.push_back({From::wiggle, Soft::nothing});
    rollout_.reset();
    damped_ = wiggled_ = true;
  }
}

void Multistart::roll_out(From controls) {
  preparing_ = true;
  start_.trial = *guess_;
  if (controls == From::wiggle) wiggle(nlp_, start_.trial.w);
  need_ = Need::rollout;
}

/// Begins the next start, once it has its point.
void Multistart::launch() {
  const Start start = starts_.front();
  if (start.from != From::guess && !rollout_) return roll_out(start.from);
  starts_.pop_front();
  preparing_ = false;

  Relaxation relaxation(nlp_.compliance(), *settings_);
  if (start.soft != Soft::nothing) {
    const bool stiffly = start.soft == Soft::all_rows_stiffly;
    relaxation.begin_soft(stiffly ? settings_->initial_gamma : soft_gamma_,
                          start.soft != Soft::elastic_rows);
  }
  start_.trial = start.from == From::guess ? *guess_ : *rollout_;
  current_ = std::ssize(attempts_);
  attempts_.emplace_back(start_, bound_multipliers_, *settings_, relaxation, start.damped);
  start_.multipliers.setZero();
  bound_multipliers_.setZero();
  need_ = search().need();
  if (need_ == Need::nothing) after_pause();
}

/// Records an iteration, and chooses the search that makes the next.
void Multistart::after_pause() {
  Attempt& attempt = attempts_[current_];
  if (history_.empty() || attempt.iterations > 0) {
    history_.push_back(search().last());
    recorded_ = current_;
  }
  if (history_.size() == 2 && current_ == 0) {
    const Point& from = rollout_first_ ? *rollout_ : *guess_;
    const double balanced = balanced_gamma(nlp_.violation(from.rows), search().step());
    const double least = settings_->initial_gamma;
    soft_gamma_ = std::clamp(kSoftStart * balanced, least, kSoftest * least);
  }
  const double violation = search().violation().norm();
  const bool halved = attempt.iterations <= 1 || violation < 0.5 * attempt.least_violation;
  if (halved) attempt.least_violation = violation;
  attempt.idle = halved ? 0 : attempt.idle + 1;

  need_ = Need::turn;
  if (!is_answered() && iterations_left() > 0) {
    const bool out_of_turn =
        current_ > 0 && iterations_left() <= kReserve * settings_->max_iterations;
    if (!search().status() && (finishing_ || !(is_doubtful() || out_of_turn))) return;
    if (!finishing_ && starts_.empty() && may_restart()) add_last_resort();
    if (!finishing_ && !starts_.empty() && may_restart()) return launch();

    // One that had ended confirms that in one more iteration, so the history ends on the answer.
    finishing_ = true;
    const Index before = std::exchange(current_, closest());
    if (current_ != before || !search().status()) return;
  }
  ended_ = true;
  search().prepare_gains();
  need_ = search().need();
}

/// Whether the search has ended in a way that no other start would better.
bool Multistart::is_answered() const {
  const Search& search = attempts_[current_].search;
  if (search.status() == Status::INVALID_INPUT) {
    return search.iterate().wrong_shape || (current_ == 0 && !rollout_first_);
  }
  const bool soft_by_choice = search.status() == Status::RELAXED && settings_->min_gamma > 0;
  const bool feasible = largest(search.violation()) <= settings_->eps_feasibility;
  return soft_by_choice || (search.status() && feasible);
}

/// Whether another start is now a better use of iterations than this search.
bool Multistart::is_doubtful() const {
  const Attempt& attempt = attempts_[current_];
  const bool wild_guess = current_ == 0 && attempt.iterations == 1 && cold_ && has_gaps_ &&
                          !rollout_first_ && !nlp_.layout().has_large_stages() &&
                          attempt.search.overreached();
  return wild_guess || attempt.search.relaxation().shows_conflict() || attempt.idle >= kPatience;
}

Index Multistart::closest() const {
  // A rank, and a distance within it.
  const auto standing = [&](const Search& search) -> std::pair<int, double> {
    if (search.status() == Status::INVALID_INPUT) return {3, 0};
    const Relaxation& relaxation = search.relaxation();
    const auto [hard, elastic] = relaxation.distances(search.violation());
    if (search.status() == Status::STALLED) return {2, hard + elastic};
    if (search.status() == Status::INFEASIBLE) return {1, hard};
    if (relaxation.holds_hard_rows()) return {0, hard + elastic};
    if (relaxation.shows_conflict()) return {1, hard};
    return {0, (kHardViolationWeight * hard) + elastic};
  };
  Index best = -1;
  std::pair<int, double> to_beat;
  for (Index i = 0; i < std::ssize(attempts_); ++i) {
    // A guess that was left after one step says nothing of where it leads.
    const Attempt& attempt = attempts_[i];
    auto found = standing(attempt.search);
    if (attempt.iterations <= 1 && !attempt.search.status()) found = {1, 0};
    if (best >= 0 && found >= to_beat) continue;
    best = i;
    to_beat = {found.first, kCloser * found.second};
  }
  return best;
}

Result Multistart::result() {
  Result result = attempts_[ended_ ? current_ : recorded_].search.result();
  result.status = (ended_ ? search().status() : std::nullopt).value_or(Status::MAX_ITERATIONS);
  result.iterations = static_cast<int>(history_.size()) - 1;
  result.history = history_;
  return result;
}

}  // namespace pliant::sqp
