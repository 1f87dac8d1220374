// What only the C++ interface offers. tests/python/test_derivatives.py has the numerical checks.
#include <gtest/gtest.h>

#include <array>
#include <cstdint>
#include <limits>
#include <stdexcept>
#include <vector>

#include "pliant/solver.hpp"

namespace pliant {
namespace {

constexpr double kUnwritten = std::numeric_limits<double>::quiet_NaN();

void expect_near(const std::vector<double>& found, const std::vector<double>& expected) {
  ASSERT_EQ(found.size(), expected.size());
  for (std::size_t k = 0; k < found.size(); ++k) EXPECT_NEAR(found[k], expected[k], 1e-9) << k;
}

/// Three points are projected on x₀ + 2x₁ ≤ 1, and the second is already inside.
class Projections : public testing::Test {
 protected:
  std::vector<double> identity{1, 0, 0, 1};
  std::vector<double> c{-2, -2, 1, 1, -3, -4};
  std::vector<double> row{1, 2};
  std::vector<double> first{1, 0};
  Problem<double> problem{
      .Q = {identity.data(), 2, 2}, .c = {c.data(), 2, 3}, .G = {row.data(), 1, 2}, .h = 1.0};
  Solver solver;
};

TEST_F(Projections, AnInputGivenOnceOrLeftOutGetsTheSum) {
  const Result<double> result = solver.solve(problem);
  std::vector<double> in_c(6, kUnwritten);
  std::vector<double> in_h(1, kUnwritten);
  std::vector<double> in_gamma(1, kUnwritten);
  std::vector<double> in_lb(1, kUnwritten);
  solver.vjp(problem, solution_of(result), {.x = first},
             {.c = in_c, .h = in_h, .lb = in_lb, .gamma = in_gamma});
  expect_near(in_c, {-0.8, 0.4, -1, 0, -0.8, 0.4});
  expect_near(in_h, {0.4});
  expect_near(in_gamma, {0.2 * (1 + 2)});
  expect_near(in_lb, {0});
}

TEST_F(Projections, ATangentWritesOnlyWhatIsAskedFor) {
  const Result<double> result = solver.solve(problem);
  std::vector<double> z(3, kUnwritten);
  std::vector<double> objective(3, kUnwritten);
  solver.jvp(problem, solution_of(result), {.h = 1.0}, {.z = z, .objective = objective});
  expect_near(z, {-0.2, 0, -0.2});
  expect_near(objective, {-1, 0, -2});
}

TEST_F(Projections, CompressedColumnsWithDuplicatesGetTheDenseGradient) {
  const Result<double> result = solver.solve(problem);
  std::vector<double> dense(2);
  solver.vjp(problem, solution_of(result), {.x = first}, {.G = dense});

  const std::array<std::int32_t, 3> starts{0, 1, 3};
  const std::array<std::int32_t, 3> indices{0, 0, 0};
  const std::array<double, 3> values{1, 0.5, 1.5};
  problem.G = {Pattern{starts.data(), indices.data(), 3, true}, values.data(), 1, 2};
  std::vector<double> sparse(3, kUnwritten);
  solver.vjp(problem, solution_of(result), {.x = first}, {.G = sparse});
  expect_near(sparse, {dense[0], dense[1], dense[1]});
}

TEST_F(Projections, AnAbsentObjectiveMatrixHasDerivatives) {
  problem.Q = {};
  problem.G = {};
  problem.h = {};
  problem.lb = -1.0;
  problem.ub = 1.0;
  const Result<double> result = solver.solve(problem);
  std::vector<double> objective(3, kUnwritten);
  solver.jvp(problem, solution_of(result), {.Q = {identity.data(), 2, 2}},
             {.objective = objective});
  expect_near(objective, {1, 1, 1});
  std::vector<double> in_q(4, kUnwritten);
  solver.vjp(problem, solution_of(result), {.objective = 1.0}, {.Q = in_q});
  expect_near(in_q, {1.5, 1.5, 1.5, 1.5});
}

TEST(Smoothing, GivesALinearProgramAGradient) {
  // The smoothed x is μ/c.
  const std::vector<double> c{2, 2};
  const std::vector<double> smoothing{0, 0.5};
  const Problem<double> problem{.c = {c.data(), 1, 2}, .lb = 0.0};
  Solver solver;
  const Result<double> result = solver.solve(problem);
  std::vector<double> in_c(2, kUnwritten);
  solver.vjp(problem, solution_of(result, smoothing), {.x = 1.0}, {.c = in_c});
  expect_near(in_c, {0, -0.5 / 4});
  std::vector<double> x(2, kUnwritten);
  solver.jvp(problem, solution_of(result, 0.5), {}, {.base = {.x = x}});
  expect_near(x, {0.25, 0.25});
  EXPECT_THROW(solver.vjp(problem, solution_of(result, -1.0), {}, {}), std::invalid_argument);
}

TEST_F(Projections, WrongSizesAreRefused) {
  const Result<double> result = solver.solve(problem);
  const Solution<double> solution = solution_of(result);
  std::vector<double> five(5);
  EXPECT_THROW(solver.vjp(problem, solution, {.x = five}, {}), std::invalid_argument);
  EXPECT_THROW(solver.vjp(problem, solution, {}, {.c = five}), std::invalid_argument);
  EXPECT_THROW(solver.vjp(problem, {}, {}, {}), std::invalid_argument);
  EXPECT_THROW(solver.jvp(problem, solution, {.G = {five.data(), 1, 5}}, {}),
               std::invalid_argument);
  EXPECT_THROW(solver.jvp(problem, solution, {}, {.x = five}), std::invalid_argument);
}

}  // namespace
}  // namespace pliant
