// State bounds, feedback gains, and the recursion that solves large stages.
#include <gtest/gtest.h>

#include <cmath>

#include "examples/cart_pole.hpp"
#include "tests/sqp/models.hpp"

namespace pliant::sqp::testing {
namespace {

/// x⁺ = x + u for four steps, with x ≤ 1, and a cost that pulls x towards 3.
Problem capped(double x0, double max_step = 10) {
  const auto limits = [=](Limits& out) {
    controls_between(-max_step, max_step)(out);
    out.x_ub = {1};
  };
  const auto step = [](Arguments x, Arguments u) {
    return Functions{.residual = {x[0] - 3.0, u[0]}, .next = {x[0] + u[0]}};
  };
  return repeat({x0}, 4, model({.nx = 1, .nu = 1}, step, limits),
                model({.nx = 1}, [](Arguments, Arguments) { return Functions{}; }, limits));
}

TEST(SqpControl, StateBoundsHoldExactlyButNotForTheStart) {
  const Result result = Solver().solve(capped(2));
  EXPECT_EQ(result.status, Status::SOLVED);
  EXPECT_EQ(result.xs[0][0], 2);
  for (int k = 1; k <= 4; ++k) EXPECT_LE(result.xs[k][0], 1);
  EXPECT_NEAR(result.us[0][0], -1, 1e-9);
  EXPECT_NEAR(result.state_multipliers[1][0], 3, 1e-7);
  EXPECT_NEAR(result.gains[0][0], -1, 1e-9);  // The next state stays on its bound.
}

TEST(SqpControl, StateBoundsOutrankTheDynamics) {
  const Result result = Solver().solve(capped(2, 0.25));
  EXPECT_EQ(result.status, Status::INFEASIBLE);
  EXPECT_LE(result.xs[1][0], 1);
  EXPECT_NEAR(result.dynamics_violation[0][0], 0.75, 1e-6);
}

/// The derivative of the first control in x0, by central differences of whole solves.
void expect_first_gain_is_the_derivative(const Problem& problem, double tolerance) {
  constexpr double kStep = 1e-5;
  Solver solver({.eps_abs = 1e-18, .eps_rel = 0, .eps_feasibility = 1e-11});
  const Result result = solver.solve(problem);
  ASSERT_EQ(result.status, Status::SOLVED);
  const std::size_t nx = problem.x0.size();
  for (std::size_t j = 0; j < nx; ++j) {
    const auto control_at = [&](double change) {
      Problem moved = problem;
      moved.x0[j] += change;
      return solver.solve(moved, result.warm_start()).us[0];
    };
    const auto up = control_at(kStep);
    const auto down = control_at(-kStep);
    for (std::size_t i = 0; i < up.size(); ++i) {
      EXPECT_NEAR(result.gains[0][(i * nx) + j], (up[i] - down[i]) / (2 * kStep), tolerance);
    }
  }
}

TEST(SqpControl, GainsFollowCurvatureLimitsAndTheTerminalEquality) {
  expect_first_gain_is_the_derivative(cart_pole::swing_up({}), 1e-2);
}

/// Nine coupled integrators: 18 variables a stage. Two controls must be equal, and some saturate.
Problem chain() {
  const auto step = [](Arguments x, Arguments u) {
    Functions out{.h = {u[0] - u[1] + 0.1 * x[2]}};
    for (int i = 0; i < 9; ++i) {
      out.residual.insert(out.residual.end(), {x[i], u[i]});
      out.next.push_back(x[i] + 0.5 * u[i] + 0.1 * sin(x[(i + 1) % 9]));
    }
    return out;
  };
  return repeat({0.1, 0.2, 0.3, 3, -0.2, 0.1, -2, 0.3, 0}, 6,
                model({.nx = 9, .nu = 9, .nh = 1}, step, controls_between(-1, 1)), free_end(9));
}

class CountingSolver final : public Solver {
 public:
  using Solver::Solver;
  int calls = 0;

 protected:
  void solve_subproblems(const pliant::Problem<double>& subproblems, pliant::Result<double>& result,
                         const WarmStart<double>& start) override {
    ++calls;
    Solver::solve_subproblems(subproblems, result, start);
  }
};

TEST(SqpControl, LargeStagesSkipTheQpSolverOnceTheirActiveSetStands) {
  CountingSolver solver({.eps_abs = 1e-18, .eps_rel = 0});
  const Result result = solver.solve(chain());
  EXPECT_EQ(result.status, Status::SOLVED);
  EXPECT_GT(solver.calls, 0);
  EXPECT_LT(2 * solver.calls, result.iterations);
  EXPECT_EQ(result.us[0][3], -1);
  for (int j = 0; j < 9; ++j) EXPECT_EQ(result.gains[0][(3 * 9) + j], 0);

  // Without the active set, the QP solver must find the same point and multipliers.
  const Result again = solver.solve(chain(), {.xs = result.xs, .us = result.us});
  EXPECT_EQ(again.iterations, 1);
  for (int k = 0; k < 6; ++k) {
    expect_near(again.multipliers.dynamics[k], result.multipliers.dynamics[k], 1e-6);
    expect_near(again.multipliers.equalities[k], result.multipliers.equalities[k], 1e-6);
    expect_near(again.multipliers.controls[k], result.multipliers.controls[k], 1e-6);
  }
}

TEST(SqpControl, OneIterationFromAShiftedStartGivesNearlyTheOptimalControl) {
  Solver solver;
  Problem problem = chain();
  const Result plan = solver.solve(problem);
  problem.x0 = plan.xs[1];
  problem.x0[4] += 0.2;
  const Result quick = Solver({.max_iterations = 1}).solve(problem, plan.warm_start(1));
  EXPECT_EQ(quick.status, Status::MAX_ITERATIONS);
  EXPECT_EQ(quick.gains.size(), 6);
  expect_near(quick.us[0], solver.solve(problem).us[0], 0.03);
}

}  // namespace
}  // namespace pliant::sqp::testing
