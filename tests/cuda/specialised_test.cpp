// The kernels that are compiled for a batch's sizes, against the reference and the generic kernel.
#include <algorithm>
#include <limits>
#include <numeric>

#include "tests/cuda/banded.hpp"
#include "tests/cuda/families.hpp"
#include "tests/cuda/on_device.hpp"

namespace pliant::cuda::testing {
namespace {

class Specialised : public ::testing::Test {
 protected:
  /// The shape of a batch that the emulator has kernels for, on the device that it then imitates.
  Shape use(const Specimen& specimen, Index count) {
    solver_ = solver_for(specimen);
    return {batch_size(count), specimen.family.n, specimen.family.m, specimen.family.p};
  }

  template <Scalar T>
  Result<T> solve(const Problem<T>& problem) {
    return OnDevice<T>(problem).solve(solver_);
  }

  Solver solver_;
};

TEST_F(Specialised, KernelsSolveEveryKindOfFloat32Problem) {
  const Shape shape = use(kSmall, 11);  // More than a warp's teams, and not a multiple.
  for (const Kind kind : kKinds) {
    SCOPED_TRACE(name_of(kind));
    const auto batch = planted<float>(kind, shape, 31);
    const Result<float> result = solve(batch.problem());
    EXPECT_TRUE(is_right(batch, result));
    EXPECT_TRUE(is_bit_close(batch, result, reference_for(batch.problem())));
  }
}

TEST_F(Specialised, KernelsGiveTheSameBitsBesideAnyNeighbours) {
  const Shape shape{10, kSmall.family.n, kSmall.family.m, kSmall.family.p};
  use(kSmall, 1);
  const auto feasible = planted<float>(Kind::feasible, shape, 32);
  const auto conflicting = planted<float>(Kind::conflicting, shape, 32);
  const Result<float> apart = solve(conflicting.problem());

  auto mixed = conflicting.reordered({9, 8, 7, 6, 5, 4, 3, 2, 1, 0});
  mixed.G[1 * 42] = std::numeric_limits<float>::quiet_NaN();
  mixed.Q[2 * 36] = -10;
  std::copy_n(feasible.G.begin(), 42, &mixed.G[4 * 42]);
  std::fill_n(&mixed.h[4 * 7], 7, 50.0F);
  std::fill_n(&mixed.l[4 * 7], 7, -50.0F);
  const Result<float> together = solve(mixed.problem());
  EXPECT_EQ(together.status[1], Status::INVALID_INPUT);
  EXPECT_EQ(together.status[2], Status::NONCONVEX);
  EXPECT_EQ(together.status[4], Status::SOLVED);
  for (const Index i : {0, 3, 5, 6, 7, 8, 9}) EXPECT_TRUE(has_same_bits(together, i, apart, 9 - i));
}

TEST_F(Specialised, KernelsStartWarmInPlace) {
  const Shape shape = use(kSmall, 9);
  for (const Kind kind : {Kind::feasible, Kind::conflicting}) {
    const auto batch = planted<float>(kind, shape, 33);
    const OnDevice<float> on_device(batch.problem());
    const Result<float> cold = on_device.solve(solver_);
    const Result<float> warm = on_device.solve(solver_, on_device.start());
    EXPECT_TRUE(is_right(batch, warm));
    EXPECT_LT(2 * std::reduce(warm.iterations.begin(), warm.iterations.end()),
              std::reduce(cold.iterations.begin(), cold.iterations.end()));
    EXPECT_TRUE(is_right(batch, on_device.solve(solver_, {.x = -1e30F, .z = 1e30F})));
  }
}

TEST_F(Specialised, KernelsOfTwoWarpsReadASharedQ) {
  const Shape shape = use(kCrowded, 3);
  for (const Kind kind : {Kind::feasible, Kind::conflicting}) {
    auto batch = planted<double>(kind, shape, 34);
    batch.unique_multipliers = false;
    Problem<double> problem = batch.problem();
    problem.Q = {problem.Q.data, shape.n, shape.n};
    problem.lb = problem.ub = problem.eq_cap = problem.ineq_cap = {};
    EXPECT_TRUE(is_bit_close(batch, solve(problem), reference_for(problem)));
  }
}

TEST_F(Specialised, KernelsSolveBandedProblemsInGlobalMemory) {
  const Shape shape = use(kBanded, 2);
  for (const Kind kind : {Kind::conflicting, Kind::soft}) {
    const Banded<double> banded(kind, shape, false);
    const Result<double> result = solve(banded.problem());
    EXPECT_LE(std::ranges::max(result.status), Status::RELAXED);
    EXPECT_TRUE(is_bit_close(banded.batch(), result, reference_for(banded.problem())));
  }
}

TEST_F(Specialised, KernelsAreChosenForLargeBatchesOnly) {
  Shape shape = use(kSmall, 1);
  const auto is_specialised = [&](Index count, CudaPath path) {
    shape.count = count;
    const auto batch = planted<float>(Kind::feasible, shape, 35);
    const Plan plan = solver_for(kSmall, path).prepare(batch.problem());
    EXPECT_EQ(plan.path, CudaPath::fused);
    return plan.specialised;
  };
  EXPECT_TRUE(is_specialised(64, CudaPath::automatic));
  EXPECT_TRUE(is_specialised(64, CudaPath::fused));
  EXPECT_TRUE(is_specialised(1, CudaPath::specialised));
  EXPECT_FALSE(is_specialised(2, CudaPath::automatic));
  EXPECT_FALSE(is_specialised(64, CudaPath::generic));
}

TEST_F(Specialised, KernelsOfManySizesAgreeWithTheReference) {
  if (emulated()) GTEST_SKIP() << "the emulator has no compiler";
  solver_ = Solver({.cuda_path = CudaPath::specialised});
  for (const Shape& shape : {Shape{301, 1, 0, 2}, Shape{301, 13, 3, 24}, Shape{301, 62, 18, 64}}) {
    for (const Kind kind : {Kind::feasible, Kind::conflicting}) {
      const auto narrow = planted<float>(kind, shape, 36);
      const auto wide = planted<double>(kind, shape, 36);
      EXPECT_TRUE(is_bit_close(narrow, solve(narrow.problem()), reference_for(narrow.problem())));
      EXPECT_TRUE(is_bit_close(wide, solve(wide.problem()), reference_for(wide.problem())));
    }
  }
}

}  // namespace
}  // namespace pliant::cuda::testing
