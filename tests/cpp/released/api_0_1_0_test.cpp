// A program written for release 0.1.0. It names every public field, in order, and every function,
// method and enumerator. If it stops compiling or passing, so do the programs of users.
#include <gtest/gtest.h>

#include <Eigen/Core>
#include <Eigen/SparseCore>
#include <array>
#include <limits>
#include <type_traits>

#include "pliant/contact.hpp"
#include "pliant/cuda.hpp"
#include "pliant/pliant.hpp"
#include "pliant/sqp.hpp"

namespace {

using namespace pliant;

template <class Enum, class... More>
constexpr bool count_from_zero(Enum first, More... more) {
  int next = 1;
  return static_cast<int>(first) == 0 && ((static_cast<int>(more) == next++) && ...);
}

static_assert(count_from_zero(Status::SOLVED, Status::RELAXED, Status::INFEASIBLE,
                              Status::UNBOUNDED, Status::NONCONVEX, Status::INVALID_INPUT,
                              Status::MAX_ITERATIONS, Status::NUMERICAL_ERROR));
static_assert(count_from_zero(sqp::Status::SOLVED, sqp::Status::RELAXED, sqp::Status::INFEASIBLE,
                              sqp::Status::STALLED, sqp::Status::MAX_ITERATIONS,
                              sqp::Status::INVALID_INPUT));
static_assert(count_from_zero(Backend::automatic, Backend::cpu, Backend::cuda, Backend::reference));
static_assert(count_from_zero(InstructionSet::automatic, InstructionSet::baseline,
                              InstructionSet::avx2, InstructionSet::avx512));
static_assert(count_from_zero(CudaPath::automatic, CudaPath::fused, CudaPath::library));
static_assert(has_derivative(Status::RELAXED) && !has_derivative(Status::INFEASIBLE));

static_assert(std::same_as<Index, std::int64_t> && sizeof(Status) == 4 && sizeof(sqp::Status) == 4);
static_assert(Scalar<float> && EigenDense<Eigen::Matrix2d, double> &&
              EigenSparse<Eigen::SparseMatrix<double>, double> &&
              sqp::EigenExpression<Eigen::Matrix2d>);
static_assert(kNoLimit == 1e20 && kMaxProblems >= 2147483647 && kMaxDimension >= 1 << 26 &&
              kMaxEntries >= 1 << 28 && kMaxDenseVariables >= 1 << 14);

template <class Type>
constexpr bool kMoves = std::is_move_constructible_v<Type> && std::is_move_assignable_v<Type>;
static_assert(kMoves<Solver> && kMoves<cuda::Solver> && kMoves<contact::Solver<float>> &&
              kMoves<sqp::Solver>);

constexpr double kTolerance = 1e-4;

TEST(Released, Defaults) {
  const Settings qp;
  EXPECT_FALSE(qp.eps_abs || qp.eps_rel || qp.verbose || qp.checkpoint);
  EXPECT_EQ(qp.max_iterations, 500);
  EXPECT_EQ(qp.threads, 0);
  EXPECT_EQ(qp.backend, Backend::automatic);
  EXPECT_EQ(qp.instruction_set, InstructionSet::automatic);
  EXPECT_EQ(qp.cuda_path, CudaPath::automatic);

  const sqp::Settings s = sqp::Solver().settings();
  const sqp::ByCategory& k = s.compliance;
  EXPECT_EQ((std::array{k.dynamics, k.path_equalities, k.path_inequalities, k.terminal}),
            (std::array{0.0, 0.0, 1.0, 1.0}));
  EXPECT_EQ((std::array{s.initial_gamma, s.min_gamma, s.eps_abs, s.eps_rel, s.eps_feasibility,
                        s.initial_regularization}),
            (std::array{1e-2, 0.0, 1e-12, 1e-10, 1e-7, 0.0}));
  EXPECT_EQ(s.max_iterations, 200);
  EXPECT_TRUE(s.inner_relaxation && !s.verbose && !s.callback);
}

TEST(Released, Names) {
  EXPECT_STREQ(name_of(Status::RELAXED), "RELAXED");
  EXPECT_STREQ(name_of(Backend::cpu), "cpu");
  EXPECT_STREQ(sqp::name_of(sqp::Status::STALLED), "STALLED");
  EXPECT_STRNE(describe(Status::UNBOUNDED), "");
  const std::vector c{1.0};
  const Problem<double> crossed{.c = c, .lb = 1.0, .ub = 0.0};
  EXPECT_NE(find_invalid_input(crossed, shape_of(crossed), 0).find("lb[0]"), std::string::npos);
}

TEST(Released, VectorViews) {
  const std::array entries{1.0, 2.0, 3.0, 4.0};
  const VectorView<double> two(entries.data(), 2, 2);
  EXPECT_EQ(two.data, entries.data());
  EXPECT_EQ((std::array{two.size, two.count, two.stride, two.batch_stride}),
            (std::array<Index, 4>{2, 2, 1, 2}));
  EXPECT_EQ(two(1, 0), 3);
  EXPECT_EQ(VectorView<double>(entries.data(), 4).count, 1);
  EXPECT_EQ(VectorView<double>(entries).size, 4);
  const Eigen::Vector2d eigen(5, 6);
  EXPECT_EQ(VectorView<double>(eigen)(0, 1), 6);
  const VectorView<double> number = 7.0;
  EXPECT_TRUE(number.filled && number.fill == 7 && number.present());
  EXPECT_FALSE(VectorView<double>().present());
}

TEST(Released, MatrixViews) {
  const std::array entries{1.0, 2.0, 3.0, 4.0};
  const MatrixView<double> two(entries.data(), 1, 2, 2);
  EXPECT_EQ(two.data, entries.data());
  EXPECT_EQ(
      (std::array{two.rows, two.cols, two.count, two.row_stride, two.col_stride, two.batch_stride}),
      (std::array<Index, 6>{1, 2, 2, 2, 1, 2}));
  EXPECT_TRUE(two.present() && !two.sparse() && !MatrixView<double>().present());

  const std::array<std::int32_t, 3> counting{0, 1, 2};
  const Pattern diagonal{
      .starts = counting.data(), .indices = counting.data(), .entries = 2, .by_columns = false};
  EXPECT_EQ(MatrixView<double>(diagonal, entries.data(), 2, 2, 2).batch_stride, 2);
  EXPECT_TRUE(MatrixView<double>(diagonal, entries.data(), 2, 2).sparse());

  const Eigen::Matrix2d dense = Eigen::Matrix2d::Identity();
  const Eigen::SparseMatrix<double> sparse = dense.sparseView();
  EXPECT_EQ(MatrixView<double>(dense).col_stride, 2);
  EXPECT_TRUE(MatrixView<double>(sparse).pattern.by_columns);
}

template <class T>
class ReleasedIn : public testing::Test {
 protected:
  static constexpr T kInfinity = std::numeric_limits<T>::infinity();
  const std::array<T, 4> identity{1, 0, 0, 1};
  const std::array<T, 2> cost{-3, -1}, sum{1, 1}, first{1, 0};

  /// The point nearest to (3, 1) with x₀ + x₁ = 2 and x₀ ≤ 1.5: x = (1.5, 0.5), y = 0.5, z = 1.
  const Problem<T> problem{.Q = {identity.data(), 2, 2},
                           .c = cost,
                           .A = {sum.data(), 1, 2},
                           .b = T(2),
                           .G = {first.data(), 1, 2},
                           .h = T(1.5),
                           .l = T(-9),
                           .lb = T(-9),
                           .ub = T(9),
                           .gamma = T(0),
                           .eq_compliance = T(1),
                           .ineq_compliance = T(1),
                           .eq_cap = kInfinity,
                           .ineq_cap = kInfinity};
};
using Scalars = testing::Types<float, double>;
TYPED_TEST_SUITE(ReleasedIn, Scalars);

TYPED_TEST(ReleasedIn, Solves) {
  using T = TypeParam;
  const Settings settings{.eps_abs = 1e-5,
                          .eps_rel = 1e-5,
                          .max_iterations = 99,
                          .threads = 1,
                          .backend = Backend::cpu,
                          .instruction_set = InstructionSet::baseline,
                          .cuda_path = CudaPath::automatic,
                          .verbose = false,
                          .checkpoint = [] {}};
  Solver solver(settings);
  EXPECT_EQ(solver.settings().max_iterations, 99);
  EXPECT_EQ(solver.backend(), Backend::cpu);

  const Result<T> cold = solve(this->problem);
  const WarmStart<T> start{.x = cold.x, .y = cold.y, .z = cold.z, .z_box = cold.z_box};
  const Shape shape{.count = 1, .n = 2, .m = 1, .p = 1};
  EXPECT_EQ(shape_of(this->problem, start), shape);

  const auto expect_solved = [&](const Result<T>& result) {
    EXPECT_EQ(result.shape, shape);
    EXPECT_EQ(result.status, std::vector{Status::SOLVED});
    EXPECT_NEAR(result.x[0], 1.5, kTolerance);
    EXPECT_NEAR(result.y[0], 0.5, kTolerance);
    EXPECT_NEAR(result.z[0], 1, kTolerance);
    EXPECT_NEAR(result.objective[0], -3.75, kTolerance);
  };
  expect_solved(cold);
  expect_solved(solve(this->problem, settings));
  expect_solved(Solver().solve(this->problem));
  expect_solved(solver.solve(this->problem, start));

  Result<T> r{.shape = {},
              .x = {},
              .y = {},
              .z = {},
              .z_box = {},
              .eq_violation = {},
              .ineq_violation = {},
              .status = {},
              .iterations = {},
              .objective = {},
              .primal_residual = {},
              .dual_residual = {},
              .duality_gap = {}};
  r.resize(shape);
  const ResultView<T> view{.x = r.x.data(),
                           .y = r.y.data(),
                           .z = r.z.data(),
                           .z_box = r.z_box.data(),
                           .eq_violation = r.eq_violation.data(),
                           .ineq_violation = r.ineq_violation.data(),
                           .status = r.status.data(),
                           .iterations = r.iterations.data(),
                           .objective = r.objective.data(),
                           .primal_residual = r.primal_residual.data(),
                           .dual_residual = r.dual_residual.data(),
                           .duality_gap = r.duality_gap.data()};
  solver.solve(this->problem, view);
  expect_solved(r);
  solver.solve(this->problem, r.view(), start);
  solver.solve(this->problem, r);
  solver.solve(this->problem, r, r.warm_start());
  expect_solved(r);
}

TYPED_TEST(ReleasedIn, Differentiates) {
  using T = TypeParam;
  Solver solver;
  const Result<T> r = solver.solve(this->problem);
  const Solution<T> solution{.x = r.x,
                             .y = r.y,
                             .z = r.z,
                             .z_box = r.z_box,
                             .eq_violation = r.eq_violation,
                             .ineq_violation = r.ineq_violation,
                             .status = r.status};
  const Cotangent<T> of_x0{.x = this->first,
                           .y = {},
                           .z = {},
                           .z_box = {},
                           .eq_violation = {},
                           .ineq_violation = {},
                           .objective = {}};
  std::array<T, 1> in_h{};
  const Gradient<T> gradient{.Q = {},
                             .c = {},
                             .A = {},
                             .b = {},
                             .G = {},
                             .h = in_h,
                             .l = {},
                             .lb = {},
                             .ub = {},
                             .gamma = {},
                             .eq_compliance = {},
                             .ineq_compliance = {},
                             .eq_cap = {},
                             .ineq_cap = {}};
  solver.vjp(this->problem, solution, of_x0, gradient);
  EXPECT_NEAR(in_h[0], 1, kTolerance);

  std::array<T, 2> dx{};
  const Tangent<T> tangent{.x = dx,
                           .y = {},
                           .z = {},
                           .z_box = {},
                           .eq_violation = {},
                           .ineq_violation = {},
                           .objective = {}};
  solver.jvp(this->problem, solution_of(r), {.h = T(1)}, tangent);
  EXPECT_NEAR(dx[1], -1, kTolerance);
}

/// The views are of host memory, so the calls are only compiled and linked.
TYPED_TEST(ReleasedIn, AsksForADevice) {
  using T = TypeParam;
  if (cuda::device_count() > 0) GTEST_SKIP() << "a device is present";
  const auto use = [&](cuda::Solver solver) {
    const cuda::Stream stream = nullptr;
    Result<T> result;
    cuda::Plan plan{.path = solver.settings().cuda_path,
                    .team_size = solver.device(),
                    .block_size = 0,
                    .shared_bytes = 0,
                    .global_bytes = 0};
    plan = solver.prepare(this->problem);
    plan = solver.prepare(this->problem, result.warm_start());
    solver.solve(this->problem, result.view(), stream);
    solver.solve(this->problem, result.view(), stream, result.warm_start());
    solver.vjp(this->problem, solution_of(result), Cotangent<T>{}, Gradient<T>{}, stream);
    solver.jvp(this->problem, solution_of(result), Problem<T>{}, Tangent<T>{}, stream);
    return plan;
  };
  EXPECT_THROW(use(cuda::Solver()), std::runtime_error);
  EXPECT_THROW(use(cuda::Solver(Settings{}, cuda::kCurrentDevice)), std::runtime_error);
}

/// A unit mass on a floor. The motion is (up, along).
TYPED_TEST(ReleasedIn, MakesContact) {
  using T = TypeParam;
  const contact::Worlds<T> worlds{.mass = {this->identity.data(), 2, 2},
                                  .jacobian = {this->identity.data(), 2, 2},
                                  .tangents = 1,
                                  .friction = T(0.5),
                                  .compliance = T(1),
                                  .gamma = T(0),
                                  .active = T(1)};
  const std::array<T, 2> down{-2, 0};
  const contact::Load<T> load{.force = down, .bias = this->first};
  const contact::Impact<T> impact{.velocity = down, .restitution = T(0.5)};
  contact::Result<T> result{.motion = {}, .force = {}, .violation = {}, .qp = {}};
  contact::Solver<T> solver(Settings{.threads = 1});
  const contact::Cotangent<T> of_normal_force{.motion = {}, .force = this->first, .violation = {}};

  contact::Solver<T>().solve(worlds, load, result);
  solver.solve(worlds, load, result, result.qp.warm_start());
  EXPECT_NEAR(result.force[0], 1, kTolerance);
  std::array<T, 2> in_force{};
  const contact::Gradient<T> gradient{.mass = {},
                                      .jacobian = {},
                                      .friction = {},
                                      .compliance = {},
                                      .gamma = {},
                                      .force = in_force,
                                      .bias = {},
                                      .velocity = {},
                                      .restitution = {}};
  solver.vjp(worlds, load, result, of_normal_force, gradient);
  EXPECT_NEAR(in_force[0], -1, kTolerance);

  solver.solve(worlds, impact, result);
  solver.solve(worlds, impact, result, result.qp.warm_start());
  EXPECT_NEAR(result.motion[0], 1, kTolerance);
  std::array<T, 1> in_restitution{};
  solver.vjp(worlds, impact, result, of_normal_force, {.restitution = in_restitution});
  EXPECT_NEAR(in_restitution[0], 2, kTolerance);
}

TEST(Released, Outputs) {
  std::array<double, 2> memory{};
  sqp::Output vector({.stage = 3, .quantity = "g"}, memory);
  const sqp::Output::Label label = vector.label();
  sqp::Output matrix(label, memory.data(), 1, 2, 2);
  EXPECT_EQ((std::array{label.stage, matrix.rows(), matrix.cols()}),
            (std::array<Index, 3>{3, 1, 2}));
  vector = {1, 2};
  EXPECT_EQ(matrix(0, 1), 2);
  vector = Eigen::Vector2d(3, 4);
  EXPECT_EQ(vector(1), 4);
  matrix.assign(1, 2, [](Index, Index col) { return 5.0 + static_cast<double>(col); });
  EXPECT_EQ(memory, (std::array{5.0, 6.0}));
}

/// x⁺ = x + u with u ≥ −0.5, at a cost of ½ x² + ½ u².
class Integrator : public sqp::Stage {
 public:
  explicit Integrator(Index nu) : nu_(nu) {}

  [[nodiscard]] sqp::Sizes sizes() const override {
    return {.nx = 1, .nu = nu_, .nh = 0, .ng = 0, .ndx = 1};
  }
  void limits(sqp::Limits& out) const override {
    out.u_lb.fill(-0.5);
    for (sqp::Output* each : {&out.u_ub, &out.g_lb, &out.g_ub}) each->fill(9);
    for (sqp::Output* each : {&out.dynamics_compliance, &out.eq_compliance, &out.ineq_compliance}) {
      each->fill(0);
    }
  }
  void evaluate(sqp::Input x, sqp::Input u, sqp::Values& out) const override {
    const double push = u.empty() ? 0 : u[0];
    out.cost = ((x[0] * x[0]) + (push * push)) / 2;
    out.next.fill(x[0] + push);
    for (sqp::Output* each : {&out.h, &out.g}) each->fill(0);
  }
  void differentiate(sqp::Input x, sqp::Input u, sqp::Derivatives& out) const override {
    out.lx = x;
    out.lu = u;
    for (sqp::Output* each : {&out.lxx, &out.luu, &out.fx, &out.fu}) each->fill(1);
    for (sqp::Output* each : {&out.lxu, &out.hx, &out.hu, &out.gx, &out.gu}) each->fill(0);
  }
  void integrate(sqp::Input x, sqp::Input dx, sqp::Output& out) const override {
    out = {x[0] + dx[0]};
  }
  void difference(sqp::Input from, sqp::Input to, sqp::Output& out) const override {
    out = {to[0] - from[0]};
  }
  void difference_jacobians(sqp::Input /*from*/, sqp::Input /*to*/, sqp::Output& d_from,
                            sqp::Output& d_to) const override {
    d_from.fill(-1);
    d_to.fill(1);
  }

 private:
  Index nu_;
};

class CountingSolver : public sqp::Solver {
 public:
  using sqp::Solver::Solver;
  int subproblems = 0;

 protected:
  void solve_subproblems(const Problem<double>& batch, Result<double>& result,
                         const WarmStart<double>& start) override {
    ++subproblems;
    sqp::Solver::solve_subproblems(batch, result, start);
  }
};

TEST(Released, OptimisesATrajectory) {
  int reports = 0;
  const sqp::Settings settings{
      .compliance = {.dynamics = 0, .path_equalities = 0, .path_inequalities = 1, .terminal = 1},
      .initial_gamma = 1e-2,
      .min_gamma = 0,
      .inner_relaxation = true,
      .eps_abs = 1e-12,
      .eps_rel = 1e-10,
      .eps_feasibility = 1e-7,
      .max_iterations = 20,
      .initial_regularization = 0,
      .verbose = false,
      .callback = [&](Index, const sqp::Result&) { ++reports; }};
  CountingSolver solver(settings, {.threads = 1});
  const auto step = std::make_shared<Integrator>(1);
  EXPECT_EQ(step->sizes(), (sqp::Sizes{1, 1, 0, 0, 1}));
  const sqp::Problem problem{.x0 = {2}, .stages = {step, step, std::make_shared<Integrator>(0)}};
  const sqp::Guess guess{
      .xs = {{2}, {2}, {2}},
      .us = {{0}, {0}},
      .multipliers = {.dynamics = {}, .equalities = {}, .inequalities = {}, .controls = {}}};

  const sqp::Result result = solver.solve(problem);
  EXPECT_EQ(result.status, sqp::Status::SOLVED);
  EXPECT_NEAR(result.xs[2][0], 1, kTolerance);
  EXPECT_TRUE(reports > 0 && solver.subproblems > 0);
  const sqp::Sequence later{result.xs[1], result.xs[2], result.xs[2]};
  EXPECT_EQ(result.warm_start(1).xs, later);
  EXPECT_EQ(result.warm_start().shifted(1).xs, later);

  const std::span problems(&problem, 1);
  const std::span guesses(&guess, 1);
  for (const sqp::Result& each :
       {solver.solve(problem, guess), solver.solve(problems)[0], solver.solve(problems, guesses)[0],
        solver.solve(problems, guesses, settings)[0]}) {
    EXPECT_NEAR(each.cost, 3.875, kTolerance);
  }
}

// Users who test a stage alone build its outputs themselves.
TEST(Released, TrajectoryRecords) {
  const sqp::Iteration iteration{.cost = 1,
                                 .merit = 2,
                                 .violation = {},
                                 .decrement = 3,
                                 .step_length = 4,
                                 .gamma = 5,
                                 .hard_weight = 6,
                                 .regularization = 7,
                                 .qp_status = Status::SOLVED,
                                 .qp_iterations = 8};
  const sqp::Result result{.status = sqp::Status::SOLVED,
                           .iterations = 1,
                           .cost = 1,
                           .xs = {{9}},
                           .us = {},
                           .multipliers = {},
                           .violation = {},
                           .dynamics_violation = {},
                           .eq_violation = {},
                           .ineq_violation = {},
                           .history = {iteration}};
  EXPECT_EQ(result.warm_start().xs, sqp::Sequence{{9}});

  std::array<double, 21> memory{};
  auto out = [next = memory.data()]() mutable { return sqp::Output({}, {next++, 1}); };
  sqp::Values values{.cost = 0, .next = out(), .h = out(), .g = out()};
  sqp::Derivatives derivatives{.lx = out(),
                               .lu = out(),
                               .lxx = out(),
                               .lxu = out(),
                               .luu = out(),
                               .fx = out(),
                               .fu = out(),
                               .hx = out(),
                               .hu = out(),
                               .gx = out(),
                               .gu = out()};
  sqp::Limits limits{.u_lb = out(),
                     .u_ub = out(),
                     .g_lb = out(),
                     .g_ub = out(),
                     .dynamics_compliance = out(),
                     .eq_compliance = out(),
                     .ineq_compliance = out()};
  const std::array x{2.0};
  Integrator(1).evaluate(x, x, values);
  EXPECT_EQ(values.cost, 4);
  Integrator(1).differentiate(x, x, derivatives);
  EXPECT_EQ(derivatives.lx(0), 2);
  Integrator(1).limits(limits);
  EXPECT_EQ(limits.u_lb(0), -0.5);
}

}  // namespace
