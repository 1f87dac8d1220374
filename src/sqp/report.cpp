#include "src/sqp/report.hpp"

#include <algorithm>
#include <cmath>
#include <cstdio>

#include "src/refuse.hpp"

namespace pliant::sqp {
namespace {

Sequence split(std::span<const Slot> slots, Range Slot::* part, const Vector& vector) {
  Sequence sequence;
  sequence.reserve(slots.size());
  for (const Slot& slot : slots) {
    const auto entries = (slot.*part).of(vector);
    sequence.emplace_back(entries.begin(), entries.end());
  }
  return sequence;
}

void join(std::span<const Slot> slots, Range Slot::* part, const Sequence& sequence,
          Vector& vector) {
  for (std::size_t k = 0; k < std::min(slots.size(), sequence.size()); ++k) {
    const Range range = slots[k].*part;
    if (std::ssize(sequence[k]) != range.size) continue;
    std::ranges::copy(sequence[k], range.of(vector).begin());
  }
}

/// Moves all but the last `kept` entries earlier, repeating the last one that moves.
void move_earlier(Sequence& sequence, int shift, Index kept = 0) {
  const Index moving = std::ssize(sequence) - kept;
  for (Index k = 0; k < moving; ++k) sequence[k] = sequence[std::min(k + shift, moving - 1)];
}

}  // namespace

const char* name_of(Status status) {
  switch (status) {
    case Status::SOLVED:
      return "SOLVED";
    case Status::RELAXED:
      return "RELAXED";
    case Status::INFEASIBLE:
      return "INFEASIBLE";
    case Status::STALLED:
      return "STALLED";
    case Status::MAX_ITERATIONS:
      return "MAX_ITERATIONS";
    case Status::INVALID_INPUT:
      return "INVALID_INPUT";
  }
  return "unknown";
}

Guess Guess::shifted(int stages) const {
  if (stages < 0) refuse("the shift is ", stages, "; expected 0 or more");
  Guess guess = *this;
  move_earlier(guess.xs, stages);
  move_earlier(guess.us, stages);
  move_earlier(guess.state_multipliers, stages);
  move_earlier(guess.multipliers.dynamics, stages);
  move_earlier(guess.multipliers.controls, stages);
  move_earlier(guess.multipliers.equalities, stages, 1);
  move_earlier(guess.multipliers.inequalities, stages, 1);
  return guess;
}

ByCategory largest_by_category(const Layout& layout, const Vector& violation) {
  const auto include = [&](double& largest, Range rows) {
    for (const double v : rows.of(violation)) {
      if (std::isnan(v) || std::abs(v) > largest) largest = std::abs(v);
    }
  };
  ByCategory largest;
  for (const Slot& slot : layout.slots) {
    const bool last = &slot == &layout.slots.back();
    include(largest.dynamics, slot.defect);
    include(last ? largest.terminal : largest.path_equalities, slot.h);
    include(last ? largest.terminal : largest.path_inequalities, slot.g);
  }
  return largest;
}

Result describe(const Transcription& nlp, const Point& point, const Vector& multipliers,
                const Vector& bound_multipliers) {
  const std::span<const Slot> all = nlp.layout().slots;
  const std::span<const Slot> running = all.first(all.size() - 1);
  const Vector violation = nlp.violation(point.rows);
  Result result;
  result.cost = point.cost;
  result.xs = split(all, &Slot::x, point.w);
  result.us = split(running, &Slot::u, point.w);
  result.multipliers = {.dynamics = split(running, &Slot::defect, multipliers),
                        .equalities = split(all, &Slot::h, multipliers),
                        .inequalities = split(all, &Slot::g, multipliers),
                        .controls = split(running, &Slot::du, bound_multipliers)};
  result.state_multipliers = split(all, &Slot::dx, bound_multipliers);
  result.violation = largest_by_category(nlp.layout(), violation);
  result.dynamics_violation = split(running, &Slot::defect, violation);
  result.eq_violation = split(all, &Slot::h, violation);
  result.ineq_violation = split(all, &Slot::g, violation);
  return result;
}

void read_multipliers(const Layout& layout, const Guess& guess, Vector& multipliers,
                      Vector& bound_multipliers) {
  const Multipliers& given = guess.multipliers;
  join(layout.slots, &Slot::defect, given.dynamics, multipliers);
  join(layout.slots, &Slot::h, given.equalities, multipliers);
  join(layout.slots, &Slot::g, given.inequalities, multipliers);
  join(layout.slots, &Slot::du, given.controls, bound_multipliers);
  join(layout.slots, &Slot::dx, guess.state_multipliers, bound_multipliers);
  segment(bound_multipliers, layout.slots[0].dx).setZero();
  if (multipliers.allFinite() && bound_multipliers.allFinite()) return;
  multipliers.setZero();
  bound_multipliers.setZero();
}

void print_last(std::span<const Iteration> history) {
  const std::size_t number = history.size() - 1;
  if (number % 25 == 0) {
    std::printf("%4s %13s %9s %9s %9s %9s %9s %7s %8s %8s %8s  %s\n", "iter", "cost", "dynamics",
                "path eq", "path ineq", "terminal", "decrement", "step", "gamma", "weight", "reg",
                "QP");
  }
  const Iteration& it = history.back();
  std::printf("%4zu %13.6e %9.2e %9.2e %9.2e %9.2e", number, it.cost, it.violation.dynamics,
              it.violation.path_equalities, it.violation.path_inequalities, it.violation.terminal);
  if (number > 0) {
    std::printf(" %9.2e %7.4f %8.1e %8.1e %8.1e  %s (%d)", it.decrement, it.step_length, it.gamma,
                it.hard_weight, it.regularization, name_of(it.qp_status), it.qp_iterations);
  }
  std::printf("\n");
  std::fflush(stdout);
}

}  // namespace pliant::sqp
