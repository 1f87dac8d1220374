// Whole solves on this platform's vector lanes, few and small enough for an emulator.
#include <gtest/gtest.h>

#include "pliant/pliant.hpp"
#include "tests/support/judge.hpp"
#include "tests/support/sparse.hpp"

namespace pliant::testing {
namespace {

constexpr Shape kShape{.count = 11, .n = 5, .m = 1, .p = 7};

class Solves : public ::testing::TestWithParam<Kind> {};

TEST_P(Solves, FindThePlantedSolution) {
  const Batch<double> doubles = planted<double>(GetParam(), kShape, 1);
  const Batch<float> floats = planted<float>(GetParam(), kShape, 2);
  EXPECT_TRUE(is_right(doubles, solve(doubles.problem())));
  EXPECT_TRUE(is_right(doubles, solve(SparseForm(doubles.problem()).problem())));
  EXPECT_TRUE(is_right(floats, solve(floats.problem())));
}

TEST_P(Solves, GiveTheSameBitsInAnyLane) {
  const Batch<double> batch = planted<double>(GetParam(), kShape, 3);
  const std::vector<Index> order{10, 0, 9, 1, 8, 2, 7, 3, 6, 4, 5};
  const Result<double> before = solve(batch.problem(), {.threads = 1});
  const Result<double> after = solve(batch.reordered(order).problem(), {.threads = 2});
  for (Index k = 0; k < kShape.count; ++k) EXPECT_TRUE(has_same_bits(after, k, before, order[k]));
}

INSTANTIATE_TEST_SUITE_P(, Solves, ::testing::ValuesIn(kKinds),
                         [](const auto& info) { return name_of(info.param); });

}  // namespace
}  // namespace pliant::testing
