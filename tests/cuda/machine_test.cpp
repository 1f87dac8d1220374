// What only the emulator can arrange or count.
#include <gmock/gmock.h>

#include <cstdlib>
#include <numeric>
#include <optional>

#include "tests/cuda/emulator/emulator.hpp"
#include "tests/cuda/on_device.hpp"
#include "tests/support/sparse.hpp"

namespace pliant::cuda::testing {
namespace {

using ::testing::HasSubstr;
using ::testing::ThrowsMessage;

class Machine : public ::testing::Test {
 protected:
  void TearDown() override {
    emulator::faults() = {};
    EXPECT_EQ(emulator::counters().live_allocations, before_.live_allocations);
  }

  emulator::Counters before_ = emulator::counters();
  Batch<double> batch_ = planted<double>(Kind::feasible, {3, 2, 0, 2}, 1);
};

TEST_F(Machine, SaysWhatIsMissing) {
  const auto lacks = [](const char* words) {
    EXPECT_THAT([] { pliant::Solver({.backend = Backend::cuda}); },
                ThrowsMessage<std::runtime_error>(HasSubstr(words)));
    EXPECT_EQ(device_count(), 0);
  };
  emulator::faults().devices = 0;
  lacks("needs a device");
  emulator::faults().driver_version = 11020;
  lacks("this one is for 11.2");
  emulator::faults().driver_version = 0;
  lacks("needs an NVIDIA driver");
}

TEST_F(Machine, HasEveryFailedCallReportedByName) {
  const SparseForm<double> sparse(batch_.problem());
  for (const auto& [path, problem] : {std::pair(CudaPath::fused, batch_.problem()),
                                      std::pair(CudaPath::library, batch_.problem()),
                                      std::pair(CudaPath::library, sparse.problem())}) {
    // The library path makes thousands of calls, most of them the same few.
    for (int call = 0;; call += 1 + (call / 80 * 7)) {
      emulator::faults() = {.failing_call = call};
      try {
        const auto result = pliant::solve(problem, {.backend = Backend::cuda, .cuda_path = path});
        EXPECT_TRUE(is_right(batch_, result)) << emulator::faults().failed_call;
        if (emulator::faults().failed_call.empty()) break;
      } catch (const std::runtime_error& error) {
        EXPECT_THAT(error.what(), HasSubstr(emulator::faults().failed_call));
      }
    }
  }
}

TEST_F(Machine, WithLittleMemoryGetsChunksAndWaves) {
  const auto batch = planted<double>(Kind::feasible, {21, 6, 1, 7}, 2);
  emulator::faults().memory = 48 << 10;
  for (const CudaPath path : {CudaPath::fused, CudaPath::library}) {
    const int launches = emulator::counters().launches;
    EXPECT_TRUE(is_right(
        batch, pliant::solve(batch.problem(), {.backend = Backend::cuda, .cuda_path = path})));
    EXPECT_GT(emulator::counters().launches, launches + 1);
  }
}

TEST_F(Machine, GetsNoContextOnADeviceThatIsNotUsed) {
  std::optional<DeviceScope> scope(1);
  const OnDevice<double> on_device(batch_.problem());
  const OwnedStream stream = make_stream();
  scope.reset();
  emulator::counters().contexts = 0;
  for (const CudaPath path : {CudaPath::fused, CudaPath::library}) {
    Solver({.cuda_path = path}, 1).solve(on_device.problem, on_device.result, stream.get());
  }
  EXPECT_EQ(emulator::counters().contexts, 0b10);
}

TEST_F(Machine, LendsAWorkspaceNoMoreThanItsLimit) {
  const Batch<double> batch = planted<double>(Kind::feasible, {1, 40, 4, 40}, 3);
  Problem<double> many = batch.problem();
  many.c.count = 30'000;
  const auto workspace = [&] {
    return Solver({.cuda_path = CudaPath::library}).prepare(many).global_bytes;
  };
  emulator::faults().memory = std::size_t{8} << 30;
  setenv("PLIANT_CUDA_WORKSPACE_MIB", "2", 1);  // NOLINT(concurrency-mt-unsafe)
  EXPECT_THAT(workspace(), ::testing::AllOf(::testing::Gt(1 << 20), ::testing::Le(2 << 20)));
  setenv("PLIANT_CUDA_WORKSPACE_MIB", "2 GB", 1);  // NOLINT(concurrency-mt-unsafe)
  EXPECT_THAT(workspace, ThrowsMessage<std::invalid_argument>(HasSubstr("whole number of MiB")));
  unsetenv("PLIANT_CUDA_WORKSPACE_MIB");  // NOLINT(concurrency-mt-unsafe)
  EXPECT_EQ(workspace_allowed(0), 512 << 20);
}

TEST_F(Machine, WithoutACompilerTakesTheGenericKernel) {
  const auto batch = planted<double>(Kind::feasible, {16, 2, 0, 2}, 4);
  Solver solver;
  EXPECT_FALSE(solver.prepare(batch.problem()).specialised);
  EXPECT_TRUE(is_right(batch, OnDevice<double>(batch.problem()).solve(solver)));
  EXPECT_THROW(Solver({.cuda_path = CudaPath::specialised}).prepare(batch.problem()),
               std::runtime_error);
}

TEST_F(Machine, GivesEachSparseFactorisationABlockOfItsOwn) {
  const Result<double> result = solve_on_device(SparseForm<double>(batch_.problem()).problem(),
                                                {.cuda_path = CudaPath::library});
  EXPECT_GT(emulator::counters().blocks_of_one_thread - before_.blocks_of_one_thread,
            std::reduce(result.iterations.begin(), result.iterations.end()));
}

TEST_F(Machine, GetsOnlyLaunchesFromAPreparedSolve) {
  const OnDevice<double> on_device(batch_.problem());
  Solver solver;
  solver.prepare(on_device.problem);
  const emulator::Counters prepared = emulator::counters();
  solver.solve(on_device.problem, on_device.result, nullptr);
  EXPECT_EQ(emulator::counters().launches, prepared.launches + 2);
  EXPECT_EQ(emulator::counters().allocations, prepared.allocations);
  EXPECT_EQ(emulator::counters().synchronisations, prepared.synchronisations);
}

TEST_F(Machine, FactorisesOnlyProblemsThatAreStillRunning) {
  batch_.c.front() = std::numeric_limits<double>::quiet_NaN();
  const Result<double> result = solve_on_device(batch_.problem(), {.cuda_path = CudaPath::library});
  const int checks_of_convexity = 2;
  EXPECT_EQ(emulator::counters().factorised_matrices - before_.factorised_matrices,
            result.iterations[1] + result.iterations[2] + checks_of_convexity);
}

TEST_F(Machine, MultipliesSparseMatricesWithCusparse) {
  solve_on_device(SparseForm<double>(batch_.problem()).problem(), {.cuda_path = CudaPath::library});
  EXPECT_GT(emulator::counters().sparse_products, before_.sparse_products);
}

}  // namespace
}  // namespace pliant::cuda::testing
