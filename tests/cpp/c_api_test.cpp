// The C API gives the bits of the C++ API, and turns whatever that throws into an error.
#include <gtest/gtest.h>

#include <array>
#include <cstddef>
#include <memory>
#include <string>
#include <thread>

#include "pliant/pliant.h"
#include "pliant/pliant.hpp"
#include "tests/support/judge.hpp"
#include "tests/support/sparse.hpp"

namespace pliant::testing {
namespace {

// The layout that programs have been compiled against. Fields may only be added at an end.
static_assert(sizeof(pliant_vector) == 24 && sizeof(pliant_matrix) == 48);
static_assert(offsetof(pliant_settings, checkpoint_context) == 64);
static_assert(offsetof(pliant_settings, time_limit) == 72);
static_assert(offsetof(pliant_problem, Q) == 48 && offsetof(pliant_problem, ineq_cap) == 432);
static_assert(offsetof(pliant_warm_start, z_box) == 80);
static_assert(offsetof(pliant_result, status) == 56 && offsetof(pliant_result, duality_gap) == 96);

static_assert(Backend{PLIANT_BACKEND_CUDA} == Backend::cuda);
static_assert(InstructionSet{PLIANT_SET_AVX2} == InstructionSet::avx2);
static_assert(CudaPath{PLIANT_CUDA_PATH_LIBRARY} == CudaPath::library);
static_assert(CudaPath{PLIANT_CUDA_PATH_GENERIC} == CudaPath::generic);

constexpr Shape kShape{.count = 19, .n = 6, .m = 2, .p = 7};

/// As a C initialiser leaves it.
template <class Struct>
Struct blank() {
  Struct made{};
  made.struct_size = sizeof made;
  return made;
}

template <Scalar T>
pliant_vector to_c(const VectorView<T>& view) {
  return {view.data, view.batch_stride, 0};
}

template <Scalar T>
pliant_matrix to_c(const MatrixView<T>& view) {
  const Pattern& pattern = view.pattern;
  return {view.data, view.batch_stride, pattern.starts, pattern.indices, 0, pattern.by_columns};
}

template <Scalar T>
pliant_problem to_c(const Problem<T>& of) {
  const auto [count, n, m, p] = shape_of(of);
  return {sizeof(pliant_problem),
          std::same_as<T, float> ? PLIANT_FLOAT : PLIANT_DOUBLE,
          count,
          n,
          m,
          p,
          to_c(of.Q),
          to_c(of.c),
          to_c(of.A),
          to_c(of.b),
          to_c(of.G),
          to_c(of.h),
          to_c(of.l),
          to_c(of.lb),
          to_c(of.ub),
          to_c(of.gamma),
          to_c(of.eq_compliance),
          to_c(of.ineq_compliance),
          to_c(of.eq_cap),
          to_c(of.ineq_cap)};
}

template <Scalar T>
pliant_result room_in(Result<T>& result, const Shape& shape) {
  result.resize(shape);
  const ResultView<T> of = result.view();
  return {sizeof(pliant_result),
          of.x,
          of.y,
          of.z,
          of.z_box,
          of.eq_violation,
          of.ineq_violation,
          reinterpret_cast<std::int32_t*>(of.status),
          of.iterations,
          of.objective,
          of.primal_residual,
          of.dual_residual,
          of.duality_gap};
}

using Owned = std::unique_ptr<pliant_solver, decltype(&pliant_solver_destroy)>;

Owned create(const pliant_settings* settings = nullptr) {
  pliant_solver* solver = nullptr;
  EXPECT_EQ(pliant_solver_create(settings, &solver), PLIANT_OK) << pliant_last_error();
  return {solver, pliant_solver_destroy};
}

AssertionResult is_refused(pliant_error error, const std::string& words) {
  const std::string message = pliant_last_error();
  if (error == PLIANT_ERROR_ARGUMENT && message.find(words) != std::string::npos) {
    return ::testing::AssertionSuccess();
  }
  return ::testing::AssertionFailure() << "error " << error << ": " << message;
}

template <Scalar T>
void expect_bits_of_cpp(const Problem<T>& problem, const pliant_settings* in_c = nullptr,
                        const Settings& in_cpp = {}) {
  Solver cpp(in_cpp);
  Result<T> expected = cpp.solve(problem);
  Result<T> found;
  const pliant_problem given = to_c(problem);
  const pliant_result room = room_in(found, expected.shape);
  const Owned solver = create(in_c);
  ASSERT_EQ(pliant_solve(solver.get(), &given, nullptr, &room), PLIANT_OK) << pliant_last_error();
  for (Index k = 0; k < given.count; ++k) ASSERT_TRUE(has_same_bits(found, k, expected, k));

  const auto [x, y, z, z_box] = found.warm_start();
  const pliant_warm_start start{sizeof start, to_c(x), to_c(y), to_c(z), to_c(z_box)};
  cpp.solve(problem, expected, expected.warm_start());
  ASSERT_EQ(pliant_solve(solver.get(), &given, &start, &room), PLIANT_OK) << pliant_last_error();
  for (Index k = 0; k < given.count; ++k) ASSERT_TRUE(has_same_bits(found, k, expected, k));
}

class CApi : public ::testing::Test {
 protected:
  pliant_error solve(const pliant_warm_start* start = nullptr) {
    return pliant_solve(solver.get(), &problem, start, &room);
  }

  const Batch<double> batch = planted<double>(Kind::conflicting, kShape, 1);
  Result<double> result;
  pliant_problem problem = to_c(batch.problem());
  pliant_result room = room_in(result, kShape);
  Owned solver = create();
};

TEST_F(CApi, GivesTheBitsOfCpp) {
  for (const Kind kind : kKinds) {
    SCOPED_TRACE(name_of(kind));
    const Batch<double> doubles = planted<double>(kind, kShape, 2);
    expect_bits_of_cpp(doubles.problem());
    expect_bits_of_cpp(SparseForm(doubles.problem()).problem());
    expect_bits_of_cpp(planted<float>(kind, kShape, 2).problem());
  }
}

TEST_F(CApi, ReadsNoTimeLimitFromAProgramThatKnowsNone) {
  pliant_settings earlier{};
  earlier.struct_size = offsetof(pliant_settings, time_limit);
  earlier.time_limit = -1;
  EXPECT_NE(create(&earlier), nullptr);
}

TEST_F(CApi, PassesOnTheSettings) {
  const double coarse = 1e-3;
  const double zero = 0;
  auto settings = blank<pliant_settings>();
  settings.max_iterations = 2;
  settings.instruction_set = PLIANT_SET_BASELINE;
  expect_bits_of_cpp(batch.problem(), &settings,
                     {.max_iterations = 2, .instruction_set = InstructionSet::baseline});
  settings = blank<pliant_settings>();
  settings.backend = PLIANT_BACKEND_REFERENCE;
  settings.data_eps = &coarse;
  expect_bits_of_cpp(batch.problem(), &settings,
                     {.backend = Backend::reference, .data_eps = coarse});

  const auto refuses = [](auto change, const char* words) {
    auto wrong = blank<pliant_settings>();
    change(wrong);
    auto* made = reinterpret_cast<pliant_solver*>(&wrong);
    EXPECT_TRUE(is_refused(pliant_solver_create(&wrong, &made), words));
    EXPECT_EQ(made, nullptr);
  };
  refuses([&](auto& s) { s.eps_abs = s.eps_rel = &zero; }, "both 0");
  refuses([](auto& s) { s.time_limit = -1; }, "time_limit is -1");
  refuses([](auto& s) { s.threads = -1; }, "threads is -1");
  refuses([](auto& s) { s.backend = 256; }, "backend is 256");
  refuses([](auto& s) { s.instruction_set = 99; }, "instruction_set is 99");
  refuses([](auto& s) { s.cuda_path = -1; }, "cuda_path is -1");
}

TEST_F(CApi, ReadsEveryLayoutAndNeedsOnlyXAndTheStatus) {
  // The point of x₀ + 2x₁ = 5 and 3x₁ = 6, three times over.
  const std::array<double, 6> with_gaps{1, 0, -99, 2, 3, -99};
  const std::array<double, 3> stored{1, 2, 3};
  const std::array<std::int32_t, 3> starts{0, 1, 3};
  const std::array<std::int32_t, 3> rows{0, 0, 1};
  const std::array<double, 2> b{5, 6};
  const std::array<double, 3> ub{9, 9, 0};
  for (const pliant_matrix& A :
       {pliant_matrix{with_gaps.data(), 0, nullptr, nullptr, 3, 1},
        pliant_matrix{stored.data(), 0, starts.data(), rows.data(), 0, 1}}) {
    problem = blank<pliant_problem>();
    problem.count = 3;
    problem.n = problem.m = 2;
    problem.A = A;
    problem.b.data = b.data();
    std::array<double, 6> x{};
    std::array<std::int32_t, 3> status{-1, -1, -1};
    room = blank<pliant_result>();
    room.x = x.data();
    room.status = status.data();
    ASSERT_EQ(solve(), PLIANT_OK) << pliant_last_error();
    for (int k = 0; k < 6; ++k) EXPECT_NEAR(x[k], 1 + k % 2, 1e-9);

    problem.ub = {ub.data(), 1, 1};
    ASSERT_EQ(solve(), PLIANT_OK) << pliant_last_error();
    EXPECT_EQ(status, (std::array<std::int32_t, 3>{PLIANT_SOLVED, PLIANT_SOLVED, PLIANT_RELAXED}));
    EXPECT_EQ(x[4], 0);
    EXPECT_EQ(x[5], 0);
  }
}

TEST_F(CApi, NamesWhatIsWrong) {
  const auto refuses = [&](auto change, const char* words) {
    pliant_problem wrong = problem;
    change(wrong);
    EXPECT_TRUE(is_refused(pliant_solve(solver.get(), &wrong, nullptr, &room), words));
  };
  const std::array<std::int32_t, 3> starts{0, 1, 1};
  const std::int32_t column = 6;
  refuses([](auto& p) { p.struct_size = sizeof(void*); }, "sizeof(pliant_problem)");
  refuses([](auto& p) { p.struct_size = SIZE_MAX; }, "sizeof(pliant_problem)");
  refuses([](auto& p) { p.precision = 2; }, "precision is 2");
  refuses([](auto& p) { p.count = 0; }, "count is 0");
  refuses([](auto& p) { p.n = INT64_MAX; }, "n is 9223372036854775807");
  refuses([](auto& p) { p.m = -1; }, "m is -1");
  refuses([](auto& p) { p.p = 0; }, "G is given, but p is 0");
  refuses([](auto& p) { p.A = {}; }, "m is 2, but A is absent");
  refuses([](auto& p) { p.b = {}; }, "A is given without b");
  refuses([](auto& p) { p.G.leading_dimension = 5; }, "G's leading_dimension is 5");
  refuses([&](auto& p) { p.A.indices = &column; }, "A has indices but no starts");
  refuses([&](auto& p) { p.A = {p.A.data, 0, starts.data(), &column, 0, 0}; }, "column index 6");

  const char* text = nullptr;
  const pliant_warm_start unsized{};
  EXPECT_TRUE(is_refused(solve(&unsized), "warm_start's struct_size is 0"));
  EXPECT_TRUE(is_refused(pliant_solver_create(nullptr, nullptr), "solver is null"));
  EXPECT_TRUE(is_refused(pliant_solve(nullptr, &problem, nullptr, &room), "solver is null"));
  EXPECT_TRUE(is_refused(pliant_solve(solver.get(), nullptr, nullptr, &room), "problem is null"));
  EXPECT_TRUE(is_refused(pliant_explain(solver.get(), &problem, &room, 19, &text), "index is 19"));
  room.status = nullptr;
  EXPECT_TRUE(is_refused(solve(), "status is null"));
  std::thread([] { EXPECT_STREQ(pliant_last_error(), ""); }).join();
}

TEST_F(CApi, TakesALaterReleasesStructUnlessItsNewFieldsAreSet) {
  struct {
    pliant_problem known;
    std::int64_t added;
  } later{problem, 0};
  later.known.struct_size = sizeof later;
  ASSERT_EQ(pliant_solve(solver.get(), &later.known, nullptr, &room), PLIANT_OK);
  EXPECT_TRUE(is_right(batch, result));
  later.added = 1;
  EXPECT_TRUE(
      is_refused(pliant_solve(solver.get(), &later.known, nullptr, &room), "does not have"));
}

TEST_F(CApi, ExplainsAsCppDoes) {
  Batch<double> spoiled = batch;
  spoiled.c[7 * kShape.n + 1] = std::numeric_limits<double>::quiet_NaN();
  problem = to_c(spoiled.problem());
  ASSERT_EQ(solve(), PLIANT_OK);
  EXPECT_EQ(result.status[7], Status{PLIANT_INVALID_INPUT});
  const char* text = nullptr;
  for (Index k = 0; k < kShape.count; ++k) {
    ASSERT_EQ(pliant_explain(solver.get(), &problem, &room, k, &text), PLIANT_OK);
    EXPECT_EQ(text, explain(spoiled.problem(), result, k));
  }
  room.ineq_violation = nullptr;
  EXPECT_TRUE(
      is_refused(pliant_explain(solver.get(), &problem, &room, 0, &text), "ineq_violation"));
}

TEST_F(CApi, NamesItsVersionAndEveryStatus) {
  EXPECT_STREQ(pliant_version(), PLIANT_VERSION);
  const std::array<std::pair<int, const char*>, 9> names{
      {{PLIANT_SOLVED, "SOLVED"},
       {PLIANT_RELAXED, "RELAXED"},
       {PLIANT_INFEASIBLE, "INFEASIBLE"},
       {PLIANT_UNBOUNDED, "UNBOUNDED"},
       {PLIANT_NONCONVEX, "NONCONVEX"},
       {PLIANT_INVALID_INPUT, "INVALID_INPUT"},
       {PLIANT_MAX_ITERATIONS, "MAX_ITERATIONS"},
       {PLIANT_NUMERICAL_ERROR, "NUMERICAL_ERROR"},
       {-1, "UNKNOWN"}}};
  for (const auto& [status, name] : names) EXPECT_STREQ(pliant_status_name(status), name);
}

TEST_F(CApi, ACheckpointEndsTheSolveAndNoExceptionCrosses) {
  int answer = 1;
  auto settings = blank<pliant_settings>();
  settings.checkpoint_context = &answer;
  settings.checkpoint = [](void* context) {
    const int said = *static_cast<int*>(context);
    if (said == 2) throw std::bad_alloc();
    if (said == 3) throw std::runtime_error(std::string(1000, 'x'));
    if (said == 4) throw 4;
    return said;
  };
  solver = create(&settings);

  // Far more work than passes between two calls of the checkpoint.
  const Batch<double> one = planted<double>(Kind::conflicting, {1, 40, 2, 80}, 1);
  pliant_problem many = to_c(one.problem());
  many.count = 20'000;
  Result<double> answers;
  const pliant_result room_for_many = room_in(answers, {many.count, many.n, many.m, many.p});
  for (const pliant_error expected : {PLIANT_ERROR_INTERRUPTED, PLIANT_ERROR_MEMORY,
                                      PLIANT_ERROR_RUNTIME, PLIANT_ERROR_RUNTIME}) {
    EXPECT_EQ(pliant_solve(solver.get(), &many, nullptr, &room_for_many), expected);
    EXPECT_STRNE(pliant_last_error(), "");
    ++answer;
  }
  answer = 0;
  ASSERT_EQ(solve(), PLIANT_OK);
  EXPECT_TRUE(is_right(batch, result));
}

}  // namespace
}  // namespace pliant::testing
