// A user's kernel, which solves with pliant::cuda::WarpSolver.
#include "pliant/warp.cuh"

#include "tests/cuda/in_warps.hpp"

namespace pliant::cuda::testing {
namespace {

using Warp = WarpSolver<float, 6, 1, 7, /*kBounded=*/true, /*kCapped=*/true>;

/// Two warps share a block.
__global__ void solve_in_warps(WarpJob job) {
  Warp& solver = reinterpret_cast<Warp*>(shared_memory())[threadIdx.x / kWarpSize];
  const Index i = ((blockIdx.x * blockDim.x) + threadIdx.x) / kWarpSize;
  if (i >= job.count) return;
  const auto copy = [&](const auto* from, auto* to, int size) {
    for (int k = static_cast<int>(threadIdx.x) % kWarpSize; k < size; k += kWarpSize)
      to[k] = from[k];
  };
  const auto read = [&]<class Held>(const auto& view, Held& held) {
    constexpr int kSize = fixed::kEntries<float, Held>;
    copy(view.data + (i * kSize), reinterpret_cast<float*>(&held), kSize);
  };
  const auto write = [&]<class Entry, class Held>(const Held& held, Entry* array) {
    constexpr int kSize = fixed::kEntries<Entry, Held>;
    copy(reinterpret_cast<const Entry*>(&held), array + (i * kSize), kSize);
  };
  auto& p = solver.problem;
  const Problem<float>& given = job.problem;
  solver.clear();
  read(given.Q, p.Q), read(given.c, p.c), read(given.A, p.A), read(given.b, p.b);
  read(given.G, p.G), read(given.h, p.h), read(given.l, p.l), read(given.gamma, p.gamma);
  read(given.lb, p.lb), read(given.ub, p.ub);
  read(given.eq_compliance, p.eq_compliance), read(given.ineq_compliance, p.ineq_compliance);
  read(given.eq_cap, p.eq_cap), read(given.ineq_cap, p.ineq_cap);
  solver.solve();
  if (job.again) solver.solve_warm();

  const auto& r = solver.result;
  const ResultView<float>& to = job.result;
  write(r.x, to.x), write(r.y, to.y), write(r.z, to.z), write(r.z_box, to.z_box);
  write(r.eq_violation, to.eq_violation), write(r.ineq_violation, to.ineq_violation);
  write(r.status, to.status), write(r.iterations, to.iterations), write(r.objective, to.objective);
  write(r.primal_residual, to.primal_residual), write(r.dual_residual, to.dual_residual);
  write(r.duality_gap, to.duality_gap);
}

}  // namespace

cudaError_t queue_in_warps(const WarpJob& job, cudaStream_t stream) {
  cudaLaunchConfig_t config{};
  config.gridDim = dim3((job.count + 1) / 2);
  config.blockDim = dim3(2 * kWarpSize);
  config.dynamicSmemBytes = 2 * sizeof(Warp);
  config.stream = stream;
  return cudaLaunchKernelEx(&config, solve_in_warps, job);
}

}  // namespace pliant::cuda::testing
