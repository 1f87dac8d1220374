// The C++ interface: what it accepts, and how it refuses.
#include <gtest/gtest.h>

#include <Eigen/Core>
#include <Eigen/SparseCore>
#include <array>
#include <cmath>
#include <functional>
#include <stdexcept>
#include <string>

#include "pliant/pliant.hpp"
#include "pliant/sqp.hpp"
#include "tests/support/judge.hpp"

namespace pliant::testing {
namespace {

/// The point of x₀ + 2x₁ ≤ 1 nearest to (1, 2) is (0.2, 0.4), held there by a force of 0.8.
class Api : public ::testing::Test {
 protected:
  static void expect_the_answer(const Problem<double>& problem) {
    const Result<double> result = solve(problem);
    ASSERT_EQ(result.shape, (Shape{1, 2, 0, 2}));
    EXPECT_EQ(result.status[0], Status::SOLVED);
    EXPECT_NEAR(result.x[0], 0.2, 1e-12);
    EXPECT_NEAR(result.x[1], 0.4, 1e-12);
    EXPECT_NEAR(result.z[0], 0.8, 1e-12);
  }

  static void expect_refusal(const std::string& words, const std::function<void()>& call) {
    try {
      call();
      ADD_FAILURE() << "no refusal with: " << words;
    } catch (const std::invalid_argument& error) {
      EXPECT_NE(std::string(error.what()).find(words), std::string::npos) << error.what();
    }
  }

  void expect_refusal_of(const std::string& words,
                         const std::function<void(Problem<double>&)>& spoil) const {
    Problem<double> problem{.Q = Q, .c = c, .G = G, .h = h};
    spoil(problem);
    expect_refusal(words, [&] { std::ignore = solve(problem); });
  }

  Eigen::Matrix2d Q = Eigen::Matrix2d::Identity();
  Eigen::Vector2d c{-1, -2};
  Eigen::Matrix2d G{{1, 2}, {0, -1}};
  Eigen::Vector2d h{1, 5};
};

TEST_F(Api, ReadsEigenMatricesInEitherOrder) {
  expect_the_answer({.Q = Q, .c = c, .G = G, .h = h});
  const Eigen::Matrix<double, 2, 2, Eigen::RowMajor> by_rows = G;
  expect_the_answer({.Q = Q, .c = c, .G = by_rows, .h = h});
}

TEST_F(Api, ReadsBlocksAndTransposesInPlace) {
  Eigen::Matrix4d big = Eigen::Matrix4d::Constant(NAN);
  big.block<2, 2>(1, 1) = G.transpose();
  big.row(3).head<2>() = c;
  expect_the_answer(
      {.Q = Q, .c = big.row(3).head<2>(), .G = big.block<2, 2>(1, 1).transpose(), .h = h});
}

TEST_F(Api, ReadsEigenSparseMatricesInEitherOrder) {
  const Eigen::SparseMatrix<double> by_columns = G.sparseView();
  const Eigen::SparseMatrix<double, Eigen::RowMajor> by_rows = by_columns;
  expect_the_answer({.Q = Q, .c = c, .G = by_columns, .h = h});
  expect_the_answer({.Q = Q, .c = c, .G = by_rows, .h = h});
}

TEST_F(Api, SumsDuplicatesInUnsortedRows) {
  const std::array<std::int32_t, 3> starts{0, 3, 5};
  const std::array<std::int32_t, 5> indices{1, 0, 1, 1, 0};
  const std::array<double, 5> values{0.5, 1, 1.5, -1, 0};
  const Pattern pattern{starts.data(), indices.data(), 5};
  expect_the_answer({.Q = Q, .c = c, .G = {pattern, values.data(), 2, 2}, .h = h});
}

TEST_F(Api, TakesAColumnOfAMatrixForEachProblem) {
  const Eigen::Matrix<double, 2, 3> costs{{-1, -2, -3}, {4, 5, 6}};
  const Result<double> result = solve<double>({.Q = Q, .c = costs, .lb = -4.5});
  const std::vector<double> expected{1, -4, 2, -4.5, 3, -4.5};
  ASSERT_EQ(result.x.size(), expected.size());
  for (std::size_t i = 0; i < expected.size(); ++i) EXPECT_NEAR(result.x[i], expected[i], 1e-12);
}

TEST_F(Api, TakesAnInputFromTheResultThatItOverwrites) {
  Solver solver;
  Result<double> result = solver.solve<double>({.Q = Q, .c = c});
  solver.solve<double>({.Q = Q, .c = result.x}, result);
  EXPECT_NEAR(result.x[0], -1, 1e-12);
  EXPECT_NEAR(result.x[1], -2, 1e-12);
}

TEST_F(Api, AnswersAnEmptyBatch) {
  EXPECT_EQ(solve<double>({.Q = Q, .c = {c.data(), 2, 0}}).shape, (Shape{0, 2, 0, 0}));
}

TEST_F(Api, RefusesTemporariesThatOwnTheirEntries) {
  EXPECT_FALSE((std::is_constructible_v<VectorView<double>, Eigen::VectorXd>));
  EXPECT_FALSE((std::is_constructible_v<VectorView<double>, std::vector<double>>));
  EXPECT_FALSE((std::is_constructible_v<MatrixView<double>, Eigen::MatrixXd>));
}

TEST_F(Api, NamesTheInputWithAWrongShape) {
  const std::array<double, 6> six{};
  expect_refusal_of("c has 6 entries; expected 2", [&](auto& p) { p.c = six; });
  expect_refusal_of("Q is 2 by 3", [&](auto& p) { p.Q = {six.data(), 2, 3}; });
  expect_refusal_of("G has 3 columns; expected 2", [&](auto& p) { p.G = {six.data(), 2, 3}; });
  expect_refusal_of("ineq_cap has 6 entries", [&](auto& p) { p.ineq_cap = six; });
  expect_refusal_of("A is given without b", [&](auto& p) { p.A = G; });
  expect_refusal_of("G is given without h or l", [](auto& p) { p.h = {}; });
  expect_refusal_of("gamma is -1", [](auto& p) { p.gamma = -1.0; });
  expect_refusal_of("h has 2 problems; expected 3", [&](auto& p) {
    p.c = {six.data(), 2, 3};
    p.h = {six.data(), 2, 2};
  });
}

TEST_F(Api, NamesTheMatrixWithAMalformedPattern) {
  using Indices = std::vector<std::int32_t>;
  const auto refuses = [&](const char* words, const Indices& starts, const Indices& indices) {
    const Pattern pattern{starts.data(), indices.data(), 2};
    expect_refusal_of(words, [&](auto& p) { p.G = {pattern, h.data(), 2, 2}; });
  };
  refuses("G has column index 2", {0, 1, 2}, {0, 2});
  refuses("G has column index -1", {0, 1, 2}, {-1, 1});
  refuses("G's row pointer starts at 1", {1, 1, 2}, {0, 1});
  refuses("G's row pointer falls from 3 to 2", {0, 3, 2}, {0, 1});
  refuses("G's row pointer ends at 3", {0, 1, 3}, {0, 1});
}

TEST_F(Api, NamesAWrongSetting) {
  expect_refusal("eps_abs is -1", [] { Solver({.eps_abs = -1}); });
  expect_refusal("eps_rel is nan", [] { Solver({.eps_rel = NAN}); });
  expect_refusal("max_iterations is 0", [] { Solver({.max_iterations = 0}); });
  expect_refusal("time_limit is 0;", [] { Solver({.time_limit = 0}); });
  expect_refusal("time_limit is nan;", [] { Solver({.time_limit = NAN}); });
  for (const Backend backend : {Backend::cuda, Backend::reference}) {
    expect_refusal("cannot stop on time", [&] { Solver({.backend = backend, .time_limit = 1}); });
  }
  expect_refusal("the SQP cannot stop on time", [] { sqp::Solver({}, {.time_limit = 1}); });
  EXPECT_NO_THROW(Solver({.backend = Backend::reference, .time_limit = INFINITY}));
  expect_refusal("threads is -2", [] { Solver({.threads = -2}); });
  expect_refusal("result.x is null",
                 [&] { Solver().solve<double>({.Q = Q, .c = c}, ResultView<double>{}); });
}

TEST_F(Api, RefusesWhatIsPastTheLimits) {
  expect_refusal_of("the limit is 2147483647", [](auto& p) { p.c.count = kMaxProblems + 1; });
  expect_refusal_of("the limit is 268435456", [](auto& p) { p.Q.rows = p.Q.cols = 1 << 15; });
}

TEST_F(Api, SaysWhatMakesAProblemInvalid) {
  const Eigen::Matrix2d lower{{0, 0}, {0, 7}};
  const Problem<double> problem{.Q = Q, .c = c, .G = G, .h = h, .l = lower};
  const Result<double> result = solve(problem);
  EXPECT_EQ(result.status, (std::vector{Status::SOLVED, Status::INVALID_INPUT}));
  EXPECT_EQ(find_invalid_input(problem, result.shape, 0), "");
  EXPECT_EQ(find_invalid_input(problem, result.shape, 1), "l[1] = 7 is above h[1] = 5");
}

TEST(Explain, NamesTheRowsThatConflictOrWereSimplified) {
  const Eigen::Matrix2f q = Eigen::Matrix2f::Identity();
  const Eigen::Vector2f c(1, 1);
  const Eigen::Matrix<float, 3, 2> g{{0.6F, 0.8F}, {-0.6000001F, -0.8F}, {1e-9F, 0}};
  const Eigen::Vector3f h(-1, -1, -3);
  const Problem<float> problem{.Q = q, .c = c, .G = g, .h = h};
  const std::string text = explain(problem, solve(problem), 0);
  for (const char* part : {"Rows that give way: G[2] by 3, G[", "cannot move them: G[2].",
                           "dependent on earlier active rows: G[1]."}) {
    EXPECT_NE(text.find(part), std::string::npos) << text;
  }
}

TEST(Checkpoint, EndsTheSolveAndLeavesTheSolverUsable) {
  struct Interrupt {};
  bool interrupting = true;
  Solver solver({.threads = 2, .checkpoint = [&] {
                   if (interrupting) throw Interrupt{};
                 }});
  const Batch<double> batch = planted<double>(Kind::feasible, {100, 4, 1, 6}, 0);
  const std::vector<double> costs(std::size_t{4} << 20, 1.0);
  const Problem<double> many{
      .Q = {batch.Q.data(), 4, 4}, .c = {costs.data(), 4, 1 << 20}, .lb = -0.1};
  EXPECT_THROW(std::ignore = solver.solve(many), Interrupt);
  interrupting = false;
  EXPECT_TRUE(is_right(batch, solver.solve(batch.problem())));
}

}  // namespace
}  // namespace pliant::testing
