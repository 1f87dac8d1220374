// Plain guesses that mislead an ordinary SQP, and the other starts that mend them.
#include <gtest/gtest.h>

#include <cmath>
#include <numbers>

#include "examples/cart_pole.hpp"
#include "tests/sqp/models.hpp"

namespace pliant::sqp::testing {
namespace {

TEST(SqpStarts, CartPolesSwingUpFromNearLevel) {
  std::vector<Problem> problems;
  for (const double angle : {1.3, 1.5, 1.7}) {
    for (const double force : {10.0, 30.0}) {
      problems.push_back(cart_pole::swing_up({.max_force = force, .half_track = 0.8}, 0, angle));
    }
  }
  for (const Result& result : Solver().solve(problems)) {
    EXPECT_EQ(result.status, Status::SOLVED);
    expect_near(result.xs.back(), {0, std::numbers::pi, 0, 0}, 1e-7);
  }
}

/// A planar quadrotor must come to hover. While it is upside down, all thrust takes it farther
/// away.
Problem flip(double tilt, double max_thrust = 10) {
  static constexpr double kDt = 0.1;
  const auto fly = [](Arguments x, Arguments u) {
    const Number lift = u[0] + u[1];
    const Numbers push{-lift * sin(x[2]), lift * cos(x[2]) - 9.81, 12.0 * (u[0] - u[1])};
    Functions out{.residual = {u[0], u[1]}, .next = Numbers(6)};
    for (int i = 0; i < 3; ++i) {
      out.next[i + 3] = x[i + 3] + kDt * push[i];
      out.next[i] = x[i] + kDt * out.next[i + 3];
    }
    return out;
  };
  const auto hover = [](Arguments x, Arguments) { return Functions{.h = {x.begin(), x.end()}}; };
  return repeat({1, 0, tilt, 0, 0, 0}, 25,
                model({.nx = 6, .nu = 2}, fly, controls_between(0, max_thrust)),
                model({.nx = 6, .nh = 6}, hover));
}

TEST(SqpStarts, AQuadrotorRightsItself) {
  EXPECT_EQ(Solver({.restarts = false}).solve(flip(3)).status, Status::RELAXED);
  const Result result = Solver().solve(flip(3));
  EXPECT_EQ(result.status, Status::SOLVED);
  EXPECT_LE(result.iterations, 60);
  expect_near(result.xs.back(), std::vector(6, 0.0), 1e-7);
}

TEST(SqpStarts, ACarAtRestParksSideways) {
  const auto drive = model({.nx = 3, .nu = 2}, [](Arguments x, Arguments u) {
    return Functions{
        .residual = {u[0], u[1]},
        .next = {x[0] + 0.2 * u[0] * cos(x[2]), x[1] + 0.2 * u[0] * sin(x[2]), x[2] + 0.2 * u[1]}};
  });
  const auto parked = [](Arguments x, Arguments) { return Functions{.h = {x.begin(), x.end()}}; };
  const Problem problem = repeat({0, 1, 0}, 20, drive, model({.nx = 3, .nh = 3}, parked));
  EXPECT_EQ(Solver({.restarts = false}).solve(problem).status, Status::RELAXED);
  const Result result = Solver().solve(problem);
  EXPECT_EQ(result.status, Status::SOLVED);
  expect_near(result.xs.back(), {0, 0, 0}, 1e-7);
}

TEST(SqpStarts, AGuessWithGapsIsNoReasonForAConflict) {
  const Problem problem = cart_pole::swing_up({.max_force = 30, .half_track = 0.8}, 0, 1.5);
  const Guess guess{.xs = Sequence(51, {0.1, 1.6, 0, 0}), .us = Sequence(50, {0.5})};
  EXPECT_EQ(Solver().solve(problem, guess).status, Status::SOLVED);
}

TEST(SqpStarts, ATrueConflictEndsOnTheClosestSearch) {
  std::vector<Result> seen;
  const Result result = Solver({.callback = [&](Index, const Result& so_far) {
                          seen.push_back(so_far);
                        }}).solve(flip(0.3, 4));  // Too weak to hover.
  EXPECT_EQ(result.status, Status::RELAXED);
  EXPECT_LE(result.violation.dynamics, 1e-7);
  EXPECT_LE(result.violation.terminal,
            Solver({.restarts = false}).solve(flip(0.3, 4)).violation.terminal + 1e-3);
  ASSERT_EQ(std::ssize(seen), result.iterations);
  for (const Result& so_far : seen) EXPECT_EQ(so_far.cost, so_far.history.back().cost);
  EXPECT_EQ(seen.back().xs, result.xs);
}

TEST(SqpStarts, AnUnstablePlantIsNotRolledOut) {
  const auto step = model({.nx = 1, .nu = 1}, [](Arguments x, Arguments u) {
    return Functions{.residual = {x[0], u[0]}, .next = {2.0 * x[0] + u[0]}};
  });
  const Result result = Solver().solve(repeat({1}, 100, step, free_end(1)));
  EXPECT_EQ(result.status, Status::SOLVED);
  EXPECT_EQ(result.iterations, 2);
  EXPECT_NEAR(result.cost, (2 + std::sqrt(5)) / 2, 1e-9);
}

}  // namespace
}  // namespace pliant::sqp::testing
