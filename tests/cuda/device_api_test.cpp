// Streams, graphs, devices, host data and misuse.
#include <gmock/gmock.h>

#include <stdexcept>

#include "tests/cuda/families.hpp"
#include "tests/cuda/on_device.hpp"

namespace pliant::cuda::testing {
namespace {

using ::testing::HasSubstr;
using ::testing::ThrowsMessage;

Batch<double> small_batch(std::uint64_t seed = 1) {
  return planted<double>(Kind::feasible, {batch_size(3), 3, 1, 3}, seed);
}

auto refuses(const char* words) { return ThrowsMessage<std::invalid_argument>(HasSubstr(words)); }

/// Captures what `queue` puts on a stream.
class Graph {
 public:
  Graph(cudaStream_t stream, const std::function<void()>& queue) {
    PLIANT_CUDA_CALL(cudaStreamBeginCapture, stream, cudaStreamCaptureModeGlobal);
    queue();
    PLIANT_CUDA_CALL(cudaStreamEndCapture, stream, &graph_);
    PLIANT_CUDA_CALL(cudaGraphInstantiate, &executable_, graph_, 0);
  }
  Graph(const Graph&) = delete;
  Graph& operator=(const Graph&) = delete;
  ~Graph() {
    cudaGraphExecDestroy(executable_);
    cudaGraphDestroy(graph_);
  }

  void launch(cudaStream_t stream) const { PLIANT_CUDA_CALL(cudaGraphLaunch, executable_, stream); }

  [[nodiscard]] std::size_t nodes() const {
    std::size_t count = 0;
    PLIANT_CUDA_CALL(cudaGraphGetNodes, graph_, nullptr, &count);
    return count;
  }

 private:
  cudaGraph_t graph_ = nullptr;
  cudaGraphExec_t executable_ = nullptr;
};

TEST(Graphs, HoldASolveAsTwoNodesAndReadNewValues) {
  const Batch<double> batch = small_batch();
  const OnDevice<double> on_device(batch.problem());
  const OwnedStream stream = make_stream();
  Solver solver({.cuda_path = CudaPath::generic});
  solver.prepare(on_device.problem);
  const Graph graph(stream.get(),
                    [&] { solver.solve(on_device.problem, on_device.result, stream.get()); });
  EXPECT_EQ(graph.nodes(), 2);

  for (Index n = 1; n < 8; ++n) {  // Other shapes must not push the graph's tables out.
    OnDevice<double>(planted<double>(Kind::feasible, {1, n, 0, 1}, 2).problem()).solve(solver);
  }
  graph.launch(stream.get());
  EXPECT_TRUE(is_right(batch, on_device.read(stream.get())));

  Batch<double> moved = batch;
  moved.c.front() += 1;
  PLIANT_CUDA_CALL(cudaMemcpyAsync, const_cast<double*>(on_device.problem.c.data), moved.c.data(),
                   sizeof(double), cudaMemcpyHostToDevice, stream.get());
  graph.launch(stream.get());
  EXPECT_TRUE(have_same_bits(on_device.read(stream.get()),
                             solve_on_device(moved.problem(), solver.settings())));
}

TEST(Graphs, HoldSpecialisedKernelsForABatchOfAnySize) {
  const auto batch = planted<float>(Kind::conflicting, {16, 6, 1, 7}, 5);
  const OwnedStream stream = make_stream();
  Solver solver = solver_for(kSmall, CudaPath::automatic);
  ASSERT_TRUE(solver.prepare(batch.problem()).specialised);

  const auto few = batch.reordered({3, 1});
  const OnDevice<float> on_device(few.problem());
  const Graph graph(stream.get(),
                    [&] { solver.solve(on_device.problem, on_device.result, stream.get()); });
  EXPECT_EQ(graph.nodes(), 5);
  graph.launch(stream.get());
  EXPECT_TRUE(is_right(few, on_device.read(stream.get())));
}

TEST(Streams, MayOutliveTheirSolver) {
  const auto batch = planted<double>(Kind::feasible, {2, 3, 1, 3}, 6);
  const OnDevice<double> on_device(batch.problem());
  const OwnedStream stream = make_stream();
  Solver().solve(on_device.problem, on_device.result, stream.get());
  EXPECT_TRUE(is_right(batch, on_device.read(stream.get())));
}

TEST(Graphs, SurviveASolveThatCannotBeCaptured) {
  const OnDevice<double> on_device(small_batch().problem());
  const OwnedStream stream = make_stream();
  Solver unprepared;
  Solver library({.cuda_path = CudaPath::library});
  library.prepare(on_device.problem);
  const Graph graph(stream.get(), [&] {
    EXPECT_THAT([&] { unprepared.solve(on_device.problem, on_device.result, stream.get()); },
                refuses("call prepare"));
    EXPECT_THAT([&] { library.solve(on_device.problem, on_device.result, stream.get()); },
                refuses("set cuda_path to fused"));
  });
  EXPECT_EQ(graph.nodes(), 0);
}

TEST(Streams, TakeTurnsWithTheWorkspace) {
  const std::array batches{small_batch(3), small_batch(4)};
  const auto sharing_q = [](const Batch<double>& batch) {
    Problem<double> problem = batch.problem();
    problem.Q = {problem.Q.data, 3, 3};
    return problem;
  };
  const OnDevice<double> first(sharing_q(batches[0]));
  const OnDevice<double> second(sharing_q(batches[1]));
  const std::array streams{make_stream(), make_stream()};
  Solver solver;
  solver.solve(first.problem, first.result, streams[0].get());
  solver.solve(second.problem, second.result, streams[1].get());
  EXPECT_TRUE(
      have_same_bits(second.read(streams[1].get()), solve_on_device(sharing_q(batches[1]))));
  EXPECT_TRUE(have_same_bits(first.read(streams[0].get()), solve_on_device(sharing_q(batches[0]))));
}

TEST(Devices, OtherThanTheCurrentOneCanBeUsed) {
  const int last = device_count() - 1;
  if (last == 0) GTEST_SKIP() << "there is only one device";
  const Batch<double> batch = small_batch();
  std::optional<DeviceScope> scope(last);
  const OnDevice<double> on_device(batch.problem());
  const OwnedStream stream = make_stream();
  for (const CudaPath path : {CudaPath::fused, CudaPath::library}) {
    scope.reset();
    Solver({.cuda_path = path}, last).solve(on_device.problem, on_device.result, stream.get());
    EXPECT_EQ(usable_device(kCurrentDevice), 0);
    EXPECT_THAT([&] { Solver().solve(on_device.problem, on_device.result, nullptr); },
                refuses("expected it on device 0"));
    scope.emplace(last);
    EXPECT_TRUE(is_right(batch, on_device.read(stream.get())));
  }
}

TEST(HostData, AreCopiedInAndOut) {
  const Batch<double> batch = small_batch();
  pliant::Solver solver({.backend = Backend::cuda});
  Result<double> result = solver.solve(batch.problem());
  EXPECT_TRUE(have_same_bits(result, solve_on_device(batch.problem())));

  Problem<double> transposed = batch.problem();
  std::swap(transposed.Q.row_stride, transposed.Q.col_stride);
  solver.solve(transposed, result, result.warm_start());
  EXPECT_TRUE(is_right(batch, result));
}

TEST(Misuse, IsRefusedByName) {
  const Batch<double> batch = small_batch();
  const OnDevice<double> on_device(batch.problem());
  const auto solving = [&](auto change) {
    return [&on_device, change] {
      Problem<double> problem = on_device.problem;
      change(problem);
      Solver().solve(problem, on_device.result, nullptr);
    };
  };
  EXPECT_THAT(solving([&](auto& problem) { problem.h = batch.problem().h; }),
              refuses("h is in host memory"));
  EXPECT_THAT(solving([&](auto& problem) { problem.c = on_device.start().x; }),
              refuses("c overlaps result.x"));
  EXPECT_THAT(solving([](auto& problem) { problem.c.size = 2; }), refuses("c has 2 entries"));
  EXPECT_THAT([] { Solver({}, device_count()); }, refuses("device is"));
  EXPECT_THAT([] { Solver({.backend = Backend::cpu}); }, refuses("backend"));
}

}  // namespace
}  // namespace pliant::cuda::testing
