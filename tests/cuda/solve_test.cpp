// The device's answers against the reference's, and against residuals recomputed from the data.
#include <algorithm>
#include <limits>
#include <map>
#include <numeric>

#include "tests/cuda/banded.hpp"
#include "tests/cuda/on_device.hpp"
#include "tests/support/sparse.hpp"

namespace pliant::cuda::testing {
namespace {

template <Scalar T>
void expect_right(const Batch<T>& batch, const Result<T>& result) {
  EXPECT_TRUE(is_right(batch, result));
  EXPECT_TRUE(is_bit_close(batch, result, reference_for(batch.problem())));
}

template <Scalar T>
Plan plan_for(const Problem<T>& problem, CudaPath path = CudaPath::automatic) {
  return Solver({.cuda_path = path}).prepare(problem);
}

/// The smallest shape for each size of team that this device chooses.
template <Scalar T>
std::map<int, Shape> shapes_by_team() {
  std::map<int, Shape> shapes;
  for (Index size = 3; size < 160; ++size) {
    const Index n = size / 3;
    const Shape shape{2, n, n / 4, size - n - (n / 4)};
    shapes.try_emplace(plan_for(planted<T>(Kind::feasible, shape, 0).problem()).team_size, shape);
  }
  return shapes;
}

template <class T>
class Teams : public ::testing::Test {};
using Precisions = ::testing::Types<float, double>;
TYPED_TEST_SUITE(Teams, Precisions);

TYPED_TEST(Teams, OfEverySizeAgreeWithTheReference) {
  const std::map<int, Shape> shapes = shapes_by_team<TypeParam>();
  EXPECT_GE(shapes.size(), 4);
  for (const int size : {1, 8, 16, 32, 64, 128, 256}) {
    EXPECT_TRUE(shapes.contains(size) || !emulated()) << "no team of " << size;
  }
  for (auto [size, shape] : shapes) {
    for (const Kind kind : {Kind::feasible, Kind::conflicting}) {
      SCOPED_TRACE(::testing::Message() << name_of(kind) << ", team of " << size);
      shape.count = batch_size((32 / size) + 2);  // More than a block, and not a multiple.
      const auto batch = planted<TypeParam>(kind, shape, size);
      expect_right(batch, solve_on_device(batch.problem(), {.cuda_path = CudaPath::generic}));
    }
  }
}

struct Way {
  const char* name;
  CudaPath path;
  bool sparse;
};

/// Each test runs on the fused kernel, on cuBLAS and cuSOLVER, and on cuSPARSE.
class Paths : public ::testing::TestWithParam<Way> {
 protected:
  template <Scalar T>
  Result<T> solve(const Problem<T>& dense) {
    const SparseForm<T> sparse(dense);
    return OnDevice<T>(GetParam().sparse ? sparse.problem() : dense).solve(solver_);
  }

  static Shape shape(Index count) { return {batch_size(count), 6, 1, 7}; }

  Solver solver_{{.cuda_path = GetParam().path}};
};

INSTANTIATE_TEST_SUITE_P(Cuda, Paths,
                         ::testing::Values(Way{"fused", CudaPath::fused, false},
                                           Way{"dense_library", CudaPath::library, false},
                                           Way{"sparse_library", CudaPath::library, true}),
                         [](const auto& way) { return way.param.name; });

TEST_P(Paths, SolveEveryKindOfProblem) {
  for (const Kind kind : kKinds) {
    SCOPED_TRACE(name_of(kind));
    const auto batch = planted<double>(kind, shape(2), 11);
    expect_right(batch, solve(batch.problem()));
  }
}

TEST_P(Paths, SolveInSinglePrecision) {
  for (const Kind kind : {Kind::feasible, Kind::huber, Kind::hard_rows}) {
    SCOPED_TRACE(name_of(kind));
    const auto batch = planted<float>(kind, shape(2), 12);
    expect_right(batch, solve(batch.problem()));
  }
}

TEST_P(Paths, GiveBadProblemsTheirStatusAndSpareTheirNeighbours) {
  const auto good = planted<double>(Kind::feasible, {7, 6, 1, 7}, 13);
  const double infinity = std::numeric_limits<double>::infinity();
  Batch<double> bad = good;
  bad.G[1 * 42] = std::numeric_limits<double>::quiet_NaN();
  bad.Q[2 * 36] = -10;
  bad.lb[3 * 6] = infinity;
  std::fill_n(&bad.Q[5 * 36], 36, 0);
  std::fill_n(&bad.G[5 * 42], 42, 0);
  std::fill_n(&bad.lb[5 * 6], 6, -infinity);
  std::fill_n(&bad.ub[5 * 6], 6, infinity);

  const Result<double> result = solve(bad.problem());
  EXPECT_EQ(result.status, (std::vector{Status::SOLVED, Status::INVALID_INPUT, Status::NONCONVEX,
                                        Status::INVALID_INPUT, Status::SOLVED, Status::UNBOUNDED,
                                        Status::SOLVED}));
  const Result<double> undisturbed = solve(good.problem());
  for (const Index i : {0, 4, 6}) {
    if (GetParam().path == CudaPath::fused || emulated()) {
      EXPECT_TRUE(has_same_bits(result, i, undisturbed, i));
    }
    // The vendor libraries may order their sums by the size of the batch.
    EXPECT_NEAR(result.objective[i], undisturbed.objective[i], 1e-9);
  }
}

TEST_P(Paths, StopAtTheLimitOfIterations) {
  const auto batch = planted<double>(Kind::conflicting, shape(2), 14);
  solver_ = Solver({.max_iterations = 1, .cuda_path = GetParam().path});
  const Result<double> result = solve(batch.problem());
  EXPECT_EQ(result.status.front(), Status::MAX_ITERATIONS);
  EXPECT_EQ(std::ranges::max(result.iterations), 1);
}

TEST_P(Paths, StartWarmInPlace) {
  for (const Kind kind : {Kind::feasible, Kind::conflicting}) {
    const auto batch = planted<double>(kind, shape(2), 15);
    const SparseForm<double> sparse(batch.problem());
    const OnDevice<double> on_device(GetParam().sparse ? sparse.problem() : batch.problem());
    const Result<double> cold = on_device.solve(solver_);
    const Result<double> warm = on_device.solve(solver_, on_device.start());
    expect_right(batch, warm);
    EXPECT_LT(std::reduce(warm.iterations.begin(), warm.iterations.end()),
              std::reduce(cold.iterations.begin(), cold.iterations.end()));
  }
}

TEST_P(Paths, RecoverFromAUselessStart) {
  const auto batch = planted<double>(Kind::feasible, shape(2), 16);
  const SparseForm<double> sparse(batch.problem());
  const OnDevice<double> on_device(GetParam().sparse ? sparse.problem() : batch.problem());
  for (const double useless : {std::numeric_limits<double>::quiet_NaN(), -1e30}) {
    expect_right(batch, on_device.solve(solver_, {.x = useless, .z = useless}));
  }
}

TEST_P(Paths, ReadMatricesThatTheBatchShares) {
  auto batch = planted<double>(Kind::feasible, shape(3), 17);
  batch.unique_multipliers = false;
  Problem<double> problem = batch.problem();
  for (MatrixView<double>* matrix : {&problem.Q, &problem.G, &problem.A}) {
    *matrix = {matrix->data, matrix->rows, matrix->cols};
    problem.lb = problem.ub = {};
    EXPECT_TRUE(is_bit_close(batch, solve(problem), reference_for(problem)));
  }
}

TEST_P(Paths, SolveWithoutRowsOrWithoutQ) {
  const auto batch = planted<double>(Kind::feasible, shape(2), 18);
  const Problem<double> whole = batch.problem();
  for (const Problem<double>& problem :
       {Problem<double>{.Q = whole.Q, .c = whole.c},
        Problem<double>{.c = whole.c, .G = whole.G, .h = 9.0, .lb = -1.0, .ub = 1.0}}) {
    const Result<double> result = OnDevice<double>(problem).solve(solver_);
    const Result<double> reference = reference_for(problem);
    EXPECT_EQ(result.status, reference.status);
    for (std::size_t k = 0; k < result.x.size(); ++k) {
      EXPECT_NEAR(result.x[k], reference.x[k], 1e-9);
    }
  }
}

TEST(Fused, GivesTheSameBitsAtAnyPlaceInTheBatch) {
  const auto batch = planted<float>(Kind::conflicting, {5, 2, 0, 4}, 19);
  const Result<float> forward = solve_on_device(batch.problem());
  const Result<float> backward = solve_on_device(batch.reordered({4, 3, 2, 1, 0}).problem());
  for (Index i = 0; i < 5; ++i) EXPECT_TRUE(has_same_bits(forward, i, backward, 4 - i));
}

TEST(Fused, KeepsASharedMatrixOutOfSharedMemory) {
  const auto batch = planted<float>(Kind::feasible, {2, 32, 8, 64}, 20);
  Problem<float> problem = batch.problem();
  const Plan own = plan_for(problem);
  problem.A = {problem.A.data, 8, 32};
  problem.G = {problem.G.data, 64, 32};
  const Plan shared = plan_for(problem);
  const std::size_t bytes = sizeof(float) * 72 * 32;

  EXPECT_GE(own.shared_bytes - shared.shared_bytes, bytes);
  EXPECT_LT(shared.global_bytes - own.global_bytes, 2 * bytes);
}

void expect_answers(const Banded<double>& banded, CudaPath path) {
  const Result<double> result = solve_on_device(banded.problem(), {.cuda_path = path});
  EXPECT_LE(std::ranges::max(result.status), Status::RELAXED);
  EXPECT_TRUE(is_bit_close(banded.batch(), result, reference_for(banded.problem())));
}

TEST(Fused, SolvesBandedProblems) {
  for (const Kind kind : {Kind::feasible, Kind::soft}) {
    const Banded<double> banded(kind, {batch_size(2), 26, 6, 13}, false);
    EXPECT_EQ(plan_for(banded.problem()).path, CudaPath::fused);
    expect_answers(banded, CudaPath::automatic);
  }
}

TEST(Library, SolvesSparseProblems) {
  const Banded<double> arrow(Kind::soft, {batch_size(2), 26, 6, 13}, true);
  expect_answers(arrow, CudaPath::library);
}

TEST(Large, ProblemsTakeThePathThatSuitsThem) {
  const Shape shape{2, 400, 20, 100};
  const Banded<double> banded(Kind::soft, shape, false);
  const Banded<double> arrow(Kind::soft, shape, true);
  EXPECT_EQ(plan_for(banded.batch().problem()).path, CudaPath::library);
  EXPECT_EQ(plan_for(banded.batch().problem(), CudaPath::fused).path, CudaPath::fused);
  EXPECT_EQ(plan_for(banded.problem()).path, CudaPath::fused);
  EXPECT_EQ(plan_for(arrow.problem()).path, CudaPath::library);
}

TEST(Large, RobotsStayOnTheFusedPath) {
  for (const Shape& shape : {Shape{2, 62, 18, 64}, Shape{2, 120, 0, 160}, Shape{2, 48, 0, 168}}) {
    EXPECT_EQ(plan_for(planted<double>(Kind::feasible, shape, 22).problem()).path, CudaPath::fused);
  }
}

TEST(Large, DenseProblemsAreSolvedOnEitherPath) {
  const auto batch = planted<double>(Kind::feasible, {3, emulated() ? 72 : 200, 4, 60}, 21);
  for (const CudaPath path : {CudaPath::library, CudaPath::fused}) {
    EXPECT_GT(plan_for(batch.problem(), path).global_bytes, 0);
    expect_right(batch, solve_on_device(batch.problem(), {.cuda_path = path}));
  }
}

}  // namespace
}  // namespace pliant::cuda::testing
