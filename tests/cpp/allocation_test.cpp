// A repeated solve allocates nothing, on any thread. This counts calls of glibc's allocator.
#include <gtest/gtest.h>

#include <Eigen/Core>
#include <array>
#include <atomic>
#include <cerrno>
#include <cstddef>

#include "pliant/pliant.h"
#include "pliant/pliant.hpp"
#include "tests/support/judge.hpp"
#include "tests/support/sparse.hpp"

namespace {
std::atomic<long> allocations = 0;

void* counted(void* memory) {
  ++allocations;
  return memory;
}
}  // namespace

// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name)
extern "C" {
void* __libc_malloc(std::size_t size);
void* __libc_calloc(std::size_t count, std::size_t size);
void* __libc_realloc(void* memory, std::size_t size);
void* __libc_memalign(std::size_t alignment, std::size_t size);

void* malloc(std::size_t size) noexcept { return counted(__libc_malloc(size)); }
void* calloc(std::size_t count, std::size_t size) noexcept {
  return counted(__libc_calloc(count, size));
}
void* realloc(void* memory, std::size_t size) noexcept {
  return counted(__libc_realloc(memory, size));
}
void* aligned_alloc(std::size_t alignment, std::size_t size) noexcept {
  return counted(__libc_memalign(alignment, size));
}
int posix_memalign(void** memory, std::size_t alignment, std::size_t size) noexcept {
  *memory = aligned_alloc(alignment, size);
  return *memory == nullptr ? ENOMEM : 0;
}
}
// NOLINTEND(readability-inconsistent-declaration-parameter-name)

namespace pliant::testing {
namespace {

/// The second batch is harder than the first, so it reaches stages that the first did not.
template <Scalar T>
void expect_no_allocation(const Shape& shape, int threads, bool sparse, bool shared) {
  SCOPED_TRACE(::testing::Message() << shape.count << " problems of " << shape.n << ", threads "
                                    << threads << ", sparse " << sparse << ", shared " << shared);
  Solver solver({.threads = threads});
  Result<T> result;
  for (const Kind kind : kKinds) {
    if (shared && kind == Kind::linear) continue;  // A shared Q of zeros is another pattern.
    Batch<T> batch = planted<T>(kind, shape, 1);
    if (shared) batch = batch.reordered(std::vector<Index>(shape.count, 0));
    const SparseForm<T> sparse_form(batch.problem());
    Problem<T> problem = sparse ? sparse_form.problem() : batch.problem();
    if (shared) problem.Q.count = problem.A.count = problem.G.count = 1;

    const long before = allocations;
    solver.solve(problem, result);
    const long cold = allocations - before;
    solver.solve(problem, result, result.warm_start());
    const long warm = allocations - before - cold;

    EXPECT_EQ(cold > 0, kind == kKinds.front()) << name_of(kind) << " allocated " << cold;
    EXPECT_EQ(warm, 0) << name_of(kind);
    EXPECT_TRUE(is_right(batch, result)) << name_of(kind);
  }
}

TEST(RepeatedSolve, AllocatesNothing) {
  for (const Shape& shape : {Shape{1, 12, 3, 24}, Shape{150, 6, 1, 9}, Shape{3, 40, 5, 30}}) {
    for (const bool sparse : {false, true}) {
      expect_no_allocation<double>(shape, 1, sparse, false);
      expect_no_allocation<double>(shape, 2, sparse, true);
      expect_no_allocation<float>(shape, 2, sparse, false);
    }
  }
}

TEST(RepeatedSolve, AllocatesNothingAsOneProblemsZerosMove) {
  constexpr Index kN = 40;
  Eigen::MatrixXd Q = Eigen::MatrixXd::Identity(kN, kN);
  const Eigen::VectorXd c = Eigen::VectorXd::Constant(kN, -1);
  Solver solver;
  Result<double> result;
  for (Index tick = 0; tick < 6; ++tick) {
    Eigen::MatrixXd G = Eigen::MatrixXd::Identity(kN, kN);
    G(tick, tick + 1) = 1;
    Q(0, 1) = Q(1, 0) = tick < 4 ? 0 : 1;  // The last ticks need the path.
    const long before = allocations;
    solver.solve<double>({.Q = Q, .c = c, .G = G, .h = 0.5, .lb = -1}, result);
    EXPECT_EQ(allocations > before, tick == 0) << tick;
    EXPECT_EQ(result.status[0], Status::SOLVED);
  }
}

TEST(RepeatedSolve, AllocatesNothingFromC) {
  const double one = 1;
  const std::array<double, 3> c{1, 2, 3};
  pliant_problem problem{};
  problem.struct_size = sizeof problem;
  problem.count = 3;
  problem.n = 1;
  problem.Q.data = &one;
  problem.c = {c.data(), 1, 0};
  std::array<double, 3> x{};
  std::array<std::int32_t, 3> status{};
  pliant_result result{};
  result.struct_size = sizeof result;
  result.x = x.data();
  result.status = status.data();

  pliant_solver* solver = nullptr;
  ASSERT_EQ(pliant_solver_create(nullptr, &solver), PLIANT_OK);
  for (const bool first : {true, false}) {
    const long before = allocations;
    const pliant_error error = pliant_solve(solver, &problem, nullptr, &result);
    EXPECT_EQ(allocations > before, first);
    EXPECT_EQ(error, PLIANT_OK);
    EXPECT_NEAR(x[2], -3, 1e-9);
  }
  pliant_solver_destroy(solver);
}

}  // namespace
}  // namespace pliant::testing
