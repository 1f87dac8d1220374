// The solve inside a user's kernel.
#include <algorithm>
#include <limits>

#include "tests/cuda/in_warps.hpp"
#include "tests/cuda/on_device.hpp"

namespace pliant::cuda::testing {
namespace {

Result<float> solve_in_warps(const Batch<float>& batch, bool again = false) {
  const OnDevice<float> on_device(batch.problem());
  const OwnedStream stream = make_stream();
  PLIANT_CUDA_CALL(queue_in_warps, {on_device.problem, on_device.result, batch.shape.count, again},
                   stream.get());
  return on_device.read(stream.get());
}

TEST(Warps, SolveEveryKindOfProblem) {
  for (const Kind kind : kKinds) {
    SCOPED_TRACE(name_of(kind));
    const auto batch = planted<float>(kind, {batch_size(2), 6, 1, 7}, 41);
    const Result<float> result = solve_in_warps(batch);
    EXPECT_TRUE(is_right(batch, result));
    EXPECT_TRUE(is_bit_close(batch, result, reference_for(batch.problem())));
  }
}

TEST(Warps, StartFromTheirLastAnswer) {
  const auto batch = planted<float>(Kind::feasible, {batch_size(3), 6, 1, 7}, 42);
  const Result<float> result = solve_in_warps(batch, /*again=*/true);
  EXPECT_TRUE(is_right(batch, result));
  EXPECT_EQ(std::ranges::max(result.iterations), 1);
}

TEST(Warps, GiveBadProblemsTheirStatus) {
  const float infinity = std::numeric_limits<float>::infinity();
  auto batch = planted<float>(Kind::feasible, {3, 6, 1, 7}, 43);
  batch.c[0] = infinity;
  batch.Q[1 * 36] = -10;
  std::fill_n(&batch.Q[2 * 36], 36, 0);
  std::fill_n(&batch.G[2 * 42], 42, 0);
  std::fill_n(&batch.lb[2 * 6], 6, -infinity);
  std::fill_n(&batch.ub[2 * 6], 6, infinity);
  EXPECT_EQ(solve_in_warps(batch).status,
            (std::vector{Status::INVALID_INPUT, Status::NONCONVEX, Status::UNBOUNDED}));
}

}  // namespace
}  // namespace pliant::cuda::testing
