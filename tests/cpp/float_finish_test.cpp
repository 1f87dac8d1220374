// The finish in float32, which GPUs take. One thread runs it here, on more problems than the
// emulator has time for: it must end most of them, and never with another answer than float64's.
#define PLIANT_TARGET float_finish

#include <gtest/gtest.h>

#include <random>

#include "kernels/handover.hpp"
#include "kernels/linear/reduced_system.hpp"
#include "kernels/solve.hpp"
#include "pliant/solver.hpp"
#include "src/cuda/fixed/recipe.hpp"
#include "src/structure/structure.hpp"
#include "src/validation.hpp"
#include "tests/support/judge.hpp"

namespace pliant::testing {
namespace {

/// A problem that it has not ended keeps a negative status.
Result<float> solve_in_float(const Problem<float>& problem, const Settings& settings = {}) {
  Result<float> result;
  result.resize(shape_of(problem));
  const Task<float> task = make_task(result.shape, problem, result.view(), {}, settings);
  structure::Structure structure;
  structure.update(task.shape, task.problem, /*on_host=*/false, structure::Forms::reduced);
  const auto& [placement, form] = structure.reduced()->layout();
  std::vector<std::max_align_t> memory(1 << 13);

  for (Index i = 0; i < task.shape.count; ++i) {
    for (const Stage stage : {Stage::follow, Stage::finish, Stage::settle}) {
      const Pass pass{.stage = stage, .first = stage == Stage::follow, .coarse = true};
      if (!cuda::fixed::is_taken(pass, /*in_float=*/true, &result.status[i])) continue;
      kernels::Arena arena(reinterpret_cast<std::byte*>(memory.data()));
      kernels::SolveState<float, kernels::Solo<>, true> state;
      kernels::ReducedSystem<float> system;
      system.carve(arena, form, placement);
      system.carve_alone(arena);
      carve(state, arena, structure.sizes(), stage);

      const kernels::One source{i};
      load(state.qp, source, task, placement, pass);
      load_objective(state.qp.team, source, task.problem, placement, system.q.own);
      load_rows(state.qp.team, source, task.problem, placement, system.j.own);
      system.read_diagonal(state.qp);
      kernels::Together run{state, system};
      if (stage == Stage::follow) follow_pass(run, pass);
      if (stage == Stage::finish) finish_pass(run, pass);
      if (stage == Stage::settle) settle_pass(run, pass, /*may_follow=*/false);
      store(state.qp, state.stages, source, task, placement, pass);
    }
  }
  return result;
}

/// The share of the problems that float32 ends. Each has the status and the x of float64.
double share_ended(const Problem<float>& problem) {
  const Result<float> found = solve_in_float(problem);
  const Result<float> expected = solve(problem);
  const auto [count, n, m, p] = found.shape;
  double ended = 0;
  for (Index i = 0; i < count; ++i) {
    if (found.status[i] < Status::SOLVED) continue;
    ++ended;
    EXPECT_EQ(found.status[i], expected.status[i]) << i;
    for (Index k = i * n; k < (i + 1) * n; ++k) {
      EXPECT_NEAR(found.x[k], expected.x[k], 5e-5 * (1 + std::abs(expected.x[k]))) << i;
    }
  }
  return ended / static_cast<double>(count);
}

TEST(FloatFinish, EndsMostProblemsOfEveryKind) {
  for (const Kind kind : kKinds) {
    SCOPED_TRACE(name_of(kind));
    const double ended = share_ended(planted<float>(kind, {100, 10, 2, 14}, 1).problem());
    // Hard rows in conflict need the path of their level, which only float64 follows.
    if (kind <= Kind::conflicting) {
      EXPECT_GT(ended, kind < Kind::conflicting ? 0.85 : 0.6);
    }
  }
}

// Float32 products would leave x off by ε/λ along the curvature λ.
TEST(FloatFinish, ResolvesAWeakCurvature) {
  constexpr Index kCount = 100;
  std::mt19937 random(2);
  std::normal_distribution<float> normal;
  std::vector<float> Q;
  std::vector<float> c;
  for (Index i = 0; i < kCount; ++i) {
    const float a = 1 + std::abs(normal(random));
    const float b = 1 + std::abs(normal(random));
    const float pull = normal(random);
    Q.insert(Q.end(), {(a * a) + 2e-4F, a * b, a * b, (b * b) + 2e-4F});
    c.insert(c.end(), {a * pull, b * pull});
  }
  EXPECT_GT(share_ended({.Q = {Q.data(), 2, 2, kCount}, .c = {c.data(), 2, kCount}}), 0.9);
}

// The nearest float32 x misses the row by 3e-5, which float32 products round away.
TEST(FloatFinish, KeepsAPromiseThatIsFinerThanItsRounding) {
  const float one = 1;
  const float three = 3;
  const Problem<float> problem{.Q = {&one, 1, 1}, .A = {&three, 1, 1}, .b = 1000.0F};
  const Result<float> loose = solve_in_float(problem);
  ASSERT_EQ(loose.status[0], Status::SOLVED);
  EXPECT_FLOAT_EQ(loose.eq_violation[0], static_cast<float>((3.0 * loose.x[0]) - 1000));
  EXPECT_GT(loose.primal_residual[0], 1e-5);
  EXPECT_LT(solve_in_float(problem, {.eps_abs = 1e-5, .eps_rel = 0}).status[0], Status::SOLVED);
}

}  // namespace
}  // namespace pliant::testing
