// A problem's answer does not depend, by one bit, on anything but the problem.
#include <gtest/gtest.h>

#include <algorithm>
#include <cmath>
#include <numeric>
#include <random>
#include <thread>

#include "pliant/pliant.hpp"
#include "tests/support/judge.hpp"
#include "tests/support/sparse.hpp"

namespace pliant::testing {
namespace {

constexpr Shape kShape{.count = 203, .n = 6, .m = 2, .p = 11};

class Determinism : public ::testing::TestWithParam<Kind> {
 protected:
  /// `change` makes another batch, and returns which of the first one's problems it holds where.
  template <class Change>
  static void expect_no_effect(int threads, Change change) {
    const Batch<double> batch = planted<double>(GetParam(), kShape, 1);
    Batch<double> changed = batch;
    const std::vector<Index> origin = change(changed);
    for (const bool sparse : {false, true}) {
      const auto answers = [&](const Batch<double>& of, int with) {
        return solve(sparse ? SparseForm(of.problem()).problem() : of.problem(), {.threads = with});
      };
      const Result<double> before = answers(batch, 1);
      const Result<double> after = answers(changed, threads);
      for (Index k = 0; k < kShape.count; ++k) {
        if (origin[k] < 0) continue;
        ASSERT_TRUE(has_same_bits(after, k, before, origin[k])) << "sparse: " << sparse;
      }
    }
  }

  static std::vector<Index> in_order() {
    std::vector<Index> order(kShape.count);
    std::iota(order.begin(), order.end(), 0);
    return order;
  }
};

TEST_P(Determinism, ThreadCount) {
  for (const int threads : {2, 7}) expect_no_effect(threads, [](auto&) { return in_order(); });
}

TEST_P(Determinism, Order) {
  expect_no_effect(2, [](Batch<double>& batch) {
    std::vector<Index> order = in_order();
    std::ranges::shuffle(order, std::mt19937(2));
    batch = batch.reordered(order);
    return order;
  });
}

TEST_P(Determinism, BrokenNeighbours) {
  expect_no_effect(2, [](Batch<double>& batch) {
    const auto [count, n, m, p] = kShape;
    std::vector<Index> origin = in_order();
    for (Index k = 0; k < count; k += 3) {
      origin[k] = -1;
      if (k % 4 == 0) batch.c[k * n] = NAN;
      if (k % 4 == 1) batch.Q[k * n * n] = -1;
      if (k % 4 == 2) batch.G[k * p * n] = 1e300;
      if (k % 4 == 3) batch.b[k * m] = 1e12;
    }
    return origin;
  });
}

TEST_P(Determinism, EarlierCalls) {
  const Batch<double> batch = planted<double>(GetParam(), kShape, 1);
  const Result<double> fresh = solve(batch.problem());
  Solver solver;
  EXPECT_EQ(solver.solve(planted<float>(Kind::huber, {40, 9, 1, 3}, 2).problem()).shape.n, 9);
  EXPECT_EQ(solver.solve(planted<double>(Kind::hard_rows, kShape, 3).problem()).shape, kShape);
  const Result<double> reused = solver.solve(batch.problem());
  for (Index k = 0; k < kShape.count; ++k) ASSERT_TRUE(has_same_bits(reused, k, fresh, k));
}

INSTANTIATE_TEST_SUITE_P(, Determinism, ::testing::ValuesIn(kKinds),
                         [](const auto& info) { return name_of(info.param); });

TEST(SharedSolver, ThreadsTakeTurns) {
  Solver solver({.threads = 2});
  std::vector<std::thread> callers;
  for (Index n = 2; n < 6; ++n) {
    callers.emplace_back([&solver, n] {
      const Batch<double> batch = planted<double>(Kind::conflicting, {50, n, 1, 5}, n);
      for (int call = 0; call < 5; ++call) {
        EXPECT_TRUE(is_right(batch, solver.solve(batch.problem())));
      }
    });
  }
  for (std::thread& caller : callers) caller.join();
}

}  // namespace
}  // namespace pliant::testing
