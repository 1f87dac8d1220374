#include "pliant/sqp/solver.hpp"

#include <algorithm>
#include <cmath>
#include <deque>
#include <functional>
#include <utility>

#include "src/refuse.hpp"
#include "src/sqp/models.hpp"
#include "src/sqp/multistart.hpp"
#include "src/sqp/report.hpp"
#include "src/validation.hpp"

namespace pliant::sqp {
namespace {

void check(const Settings& settings) {
  const auto not_negative = [](const char* name, double value) {
    if (std::isfinite(value) && value >= 0) return;
    refuse(name, " is ", value, "; expected a finite number, 0 or more");
  };
  const auto positive = [](const char* name, double value) {
    if (std::isfinite(value) && value > 0) return;
    refuse(name, " is ", value, "; expected a finite, positive number");
  };
  not_negative("the compliance of dynamics", settings.compliance.dynamics);
  not_negative("the compliance of path_equalities", settings.compliance.path_equalities);
  not_negative("the compliance of path_inequalities", settings.compliance.path_inequalities);
  not_negative("the compliance of terminal", settings.compliance.terminal);
  positive("initial_gamma", settings.initial_gamma);
  not_negative("min_gamma", settings.min_gamma);
  not_negative("eps_abs", settings.eps_abs);
  not_negative("eps_rel", settings.eps_rel);
  positive("eps_feasibility", settings.eps_feasibility);
  not_negative("max_iterations", settings.max_iterations);
  not_negative("initial_regularization", settings.initial_regularization);
}

bool has_multipliers(const Guess& guess) { return !guess.multipliers.dynamics.empty(); }

/// The problems of a batch, advancing together. Whatever need comes first is met for all that have
/// it, so they reach each batch of subproblems at the same time.
class Lockstep {
 public:
  Lockstep(std::span<const Problem> problems, std::span<const Guess> guesses,
           const Settings& settings, const pliant::Settings& qp_settings,
           SubproblemBatch::Solve solve)
      : settings_(&settings),
        layout_(problems),
        workers_(qp_settings),
        models_(layout_, problems, workers_),
        subproblems_(layout_, std::move(solve)),
        warm_(std::ranges::any_of(guesses, has_multipliers)),
        reported_(problems.size()) {
    const Guess no_guess;
    for (Index i = 0; i < std::ssize(problems); ++i) {
      const Guess& guess = guesses.empty() ? no_guess : guesses[i % guesses.size()];
      runs_.emplace_back(layout_, problems[i], i, guess, settings);
    }
  }

  /// False once no problem needs anything.
  bool advance() {
    const Need need = std::ranges::min_element(runs_, {}, &Multistart::need)->need();
    if (need == Need::nothing) return false;
    std::vector<Index> served;
    std::vector<Iterate*> iterates;
    std::vector<Subproblem*> subproblems;
    for (Index i = 0; i < std::ssize(runs_); ++i) {
      if (runs_[i].need() != need) continue;
      served.push_back(i);
      iterates.push_back(&runs_[i].iterate());
      if (need == Need::step) subproblems.push_back(&runs_[i].subproblem());
    }
    if (need == Need::step) {
      subproblems_.solve(subproblems, std::exchange(warm_, true));
    } else if (need != Need::turn) {
      models_.serve(need, iterates);
    }
    workers_.for_each(std::ssize(served), true, [&](Index i) { runs_[served[i]].resume(); });
    for (const Index i : served) report(i);
    return true;
  }

  std::vector<Result> results() {
    const auto misshapen = [](Multistart& run) { return run.iterate().wrong_shape; };
    if (std::ranges::all_of(runs_, misshapen)) throw WrongShape(runs_.front().iterate().fault);
    std::vector<Result> results(runs_.size());
    workers_.for_each(std::ssize(runs_), true, [&](Index i) { results[i] = runs_[i].result(); });
    return results;
  }

 private:
  void report(Index i) {
    const std::span<const Iteration> history = runs_[i].history();
    for (; reported_[i] < history.size(); ++reported_[i]) {
      if (settings_->verbose && i == 0) print_last(history.first(reported_[i] + 1));
      if (settings_->callback && reported_[i] > 0) settings_->callback(i, runs_[i].result());
    }
  }

  const Settings* settings_;
  Layout layout_;
  Workers workers_;
  Models models_;
  SubproblemBatch subproblems_;
  bool warm_;
  std::deque<Multistart> runs_;
  std::vector<std::size_t> reported_;  // entries of each problem's history
};

}  // namespace

Solver::Solver(Settings settings, pliant::Settings qp_settings)
    : settings_(std::move(settings)), qp_solver_(std::move(qp_settings)) {
  check(settings_);
  refuse_time_limit(qp_solver_.settings(), "the SQP");
}

std::vector<Result> Solver::solve(std::span<const Problem> problems, std::span<const Guess> guesses,
                                  const Settings& settings) {
  check(settings);
  if (guesses.size() > 1 && guesses.size() != problems.size()) {
    refuse("there are ", guesses.size(), " guesses for ", problems.size(),
           " problems; expected one for each, one for all, or none");
  }
  if (problems.empty()) return {};

  Lockstep batch(problems, guesses, settings, qp_solver_.settings(),
                 std::bind_front(&Solver::solve_subproblems, this));
  const auto& checkpoint = qp_solver_.settings().checkpoint;
  while (batch.advance()) {
    if (checkpoint) checkpoint();
  }
  return batch.results();
}

std::vector<Result> Solver::solve(std::span<const Problem> problems,
                                  std::span<const Guess> guesses) {
  return solve(problems, guesses, settings_);
}

Result Solver::solve(const Problem& problem, const Guess& guess) {
  return std::move(solve({&problem, 1}, {&guess, 1}).front());
}

void Solver::solve_subproblems(const pliant::Problem<double>& subproblems,
                               pliant::Result<double>& result, const WarmStart<double>& start) {
  qp_solver_.solve(subproblems, result, start);
}

}  // namespace pliant::sqp
