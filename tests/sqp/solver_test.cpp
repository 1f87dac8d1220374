// Batches, warm starts, reports and bad input.
#include <gtest/gtest.h>

#include <algorithm>
#include <cmath>
#include <stdexcept>
#include <string>

#include "examples/cart_pole.hpp"
#include "tests/sqp/models.hpp"

namespace pliant::sqp::testing {
namespace {

/// x⁺ = x + u for three steps, ending where log x = goal. It is NaN at x ≤ 0.
Problem logarithm(double x0, double goal, double max_step = 100) {
  const auto step = [](Arguments x, Arguments u) {
    return Functions{.residual = {u[0]}, .next = {x[0] + u[0]}};
  };
  const auto end = [goal](Arguments x, Arguments) {
    return Functions{.h = {x[0].real() > 0 ? log(x[0]) - goal : Number(NAN, NAN)}};
  };
  return repeat({x0}, 3, model({.nx = 1, .nu = 1}, step, controls_between(-max_step, max_step)),
                model({.nx = 1, .nh = 1}, end));
}

std::string complaint(const std::vector<Problem>& problems,
                      const std::vector<Guess>& guesses = {}) {
  try {
    (void)Solver().solve(problems, guesses);
  } catch (const std::invalid_argument& error) {
    return error.what();
  }
  return "no complaint";
}

TEST(SqpSolver, NanAtATrialPointShortensTheStep) {
  const Result result = Solver().solve(logarithm(1, -3));  // The whole step goes to x = −2.
  EXPECT_EQ(result.history.at(1).step_length, 0.25);
  EXPECT_EQ(result.status, Status::SOLVED);
  expect_near(result.xs.back(), {std::exp(-3)}, 1e-7);
}

TEST(SqpSolver, EachProblemOfABatchHasItsOwnStepsAndStatus) {
  const std::vector<Problem> problems{logarithm(1, 1),   logarithm(-1, 0),   logarithm(1, -3),
                                      logarithm(NAN, 0), logarithm(1, 3, 1), logarithm(1, 0, -1)};
  using enum Status;
  const std::vector expected{SOLVED, INVALID_INPUT, SOLVED, INVALID_INPUT, RELAXED, INVALID_INPUT};
  const std::vector<Result> results = Solver().solve(problems);
  for (std::size_t i = 0; i < problems.size(); ++i) {
    EXPECT_EQ(results[i].status, expected[i]) << i;
    const Result alone = Solver().solve(problems[i]);
    EXPECT_EQ(results[i].iterations, alone.iterations) << i;
    if (expected[i] != INVALID_INPUT) expect_near(results[i].xs.back(), alone.xs.back(), 1e-9);
  }
  EXPECT_NE(results[0].history.at(1).step_length, results[2].history.at(1).step_length);
}

class CountingSolver final : public Solver {
 public:
  std::vector<Index> batch_sizes;
  int warm_starts = 0;

 protected:
  void solve_subproblems(const pliant::Problem<double>& subproblems, pliant::Result<double>& result,
                         const WarmStart<double>& start) override {
    batch_sizes.push_back(shape_of(subproblems).count);
    if (start.y.present()) ++warm_starts;
    Solver::solve_subproblems(subproblems, result, start);
  }
};

TEST(SqpSolver, EachIterationIsOneWarmBatchOfTheProblemsStillRunning) {
  CountingSolver solver;
  const std::vector<Result> results = solver.solve(std::vector{logarithm(1, 0), logarithm(1, -3)});
  std::vector<Index> expected(results[1].iterations, 1);
  expected.front() = 2;  // The first problem starts at its solution.
  EXPECT_EQ(solver.batch_sizes, expected);
  EXPECT_EQ(solver.warm_starts, results[1].iterations - 1);
}

TEST(SqpSolver, RunsOutOfIterationsAndPrintsEach) {
  ::testing::internal::CaptureStdout();
  const Result result = Solver({.max_iterations = 2, .verbose = true}).solve(logarithm(1, -3));
  const std::string table = ::testing::internal::GetCapturedStdout();
  EXPECT_EQ(result.status, Status::MAX_ITERATIONS);
  EXPECT_EQ(result.history.size(), 3);
  EXPECT_EQ(result.history.back().violation.terminal, result.violation.terminal);
  EXPECT_EQ(std::ranges::count(table, '\n'), 4) << table;
}

TEST(SqpSolver, AWrongGradientStalls) {
  const Problem problem = program({.nu = 1}, [](Arguments u) {
    return Functions{.residual = {std::conj(u[0]) - 1.0}};  // The complex step sees a slope of −1.
  });
  const Result result = Solver().solve(problem);
  EXPECT_EQ(result.status, Status::STALLED);
  EXPECT_NEAR(result.cost, 0.5, 1e-9);
}

TEST(SqpSolver, AWarmStartFollowsARecedingHorizon) {
  Solver solver;
  Problem problem = cart_pole::swing_up({});
  const Result cold = solver.solve(problem);
  ASSERT_EQ(cold.status, Status::SOLVED);
  EXPECT_LE(solver.solve(problem, cold.warm_start()).iterations, 2);

  const Guess later = cold.warm_start(2);
  EXPECT_EQ(later.us.front(), cold.us[2]);
  EXPECT_EQ(later.xs.back(), cold.xs.back());
  problem.x0 = cold.xs[2];
  const Result warm = solver.solve(problem, later);
  EXPECT_EQ(warm.status, Status::SOLVED);
  EXPECT_LT(warm.iterations, cold.iterations);
}

TEST(SqpSolver, AnExceptionReachesTheCallerAndLeavesTheSolverUsable) {
  int calls = 0;
  Problem failing = logarithm(1, 1);
  failing.stages.back() = model({.nx = 1, .nh = 1}, [&](Arguments x, Arguments) {
    if (++calls > 3) throw std::domain_error("the model failed");
    return Functions{.h = {x[0] * x[0] - 9.0}};
  });
  Solver solver;
  EXPECT_THROW((void)solver.solve(failing), std::domain_error);
  EXPECT_EQ(solver.solve(logarithm(1, 1)).xs, Solver().solve(logarithm(1, 1)).xs);
}

TEST(SqpSolver, WrongSizesNameTheStageAndTheQuantity) {
  const Problem good = logarithm(1, 1);
  const auto with_stage = [&](Sizes sizes, const Functions& values, Model::SetLimits limits = {}) {
    Problem problem = good;
    problem.stages[1] =
        model(sizes, [=](Arguments, Arguments) { return values; }, std::move(limits));
    return problem;
  };
  EXPECT_EQ(complaint({with_stage({.nx = 1}, {.next = {1, 2}})}),
            "problem 0, stage 1: next has size 2; expected size 1");
  EXPECT_EQ(complaint({with_stage({.nx = 1, .ng = 3}, {.next = {1}})}),
            "problem 0, stage 1: g has size 0; expected size 3");
  EXPECT_EQ(complaint({with_stage({.nx = 1, .nu = 1}, {}, [](Limits& out) { out.u_ub(4) = 0; })}),
            "problem 0, stage 1: u_ub has size 1, so it has no entry (4, 0)");
  EXPECT_EQ(complaint({Problem{{1, 2}, good.stages}}),
            "problem 0, stage 0: x0 has 2 entries; expected 1");
  EXPECT_EQ(complaint({good, with_stage({.nx = 1}, {})}),
            "problem 1, stage 1: the sizes are nx = 1, nu = 0, nh = 0, ng = 0, but problem 0 has "
            "nx = 1, nu = 1, nh = 0, ng = 0");
  EXPECT_EQ(complaint({good}, {{.us = {{0}, {0}, {0, 0}}}}),
            "problem 0, stage 2: the guessed control has size 2; expected size 1");
  EXPECT_EQ(complaint({good}, {{.xs = {{0}}}}), "the guess has 1 states; expected 4");
}

TEST(SqpSolver, RefusesBadSettings) {
  EXPECT_THROW(Solver({.compliance = {.terminal = -1}}), std::invalid_argument);
  EXPECT_THROW(Solver({.initial_gamma = 0}), std::invalid_argument);
  EXPECT_THROW(Solver({.eps_rel = NAN}), std::invalid_argument);
  EXPECT_THROW(Solver({.max_iterations = -1}), std::invalid_argument);
}

}  // namespace
}  // namespace pliant::sqp::testing
