// The two shapes of kernel: a team for each problem, and a thread for each entry.
#pragma once

#include <cuda_runtime.h>

#include <algorithm>
#include <cstddef>

#include "src/cuda/layout.hpp"
#include "src/cuda/runtime.hpp"
#include "src/cuda/team.cuh"

namespace pliant::cuda {

/// A grid never needs more blocks than this: each one strides over what is left.
inline constexpr Index kMaxBlocks = Index{1} << 30;

template <class Parameters>
void launch(void (*kernel)(Parameters), const Parameters& parameters, Index blocks, int block_size,
            std::size_t shared_bytes, cudaStream_t stream) {
  cudaLaunchConfig_t config{};
  config.gridDim = dim3(static_cast<unsigned>(std::min(blocks, kMaxBlocks)));
  config.blockDim = dim3(block_size);
  config.dynamicSmemBytes = shared_bytes;
  config.stream = stream;
  check(cudaLaunchKernelEx(&config, kernel, parameters), "cudaLaunchKernelEx");
}

template <class Parameters>
void allow_all_shared_memory(void (*kernel)(Parameters), const Limits& limits) {
  allow_all_shared_memory(reinterpret_cast<const void*>(kernel), limits);
}

template <class Job>
struct Entries {
  Job job;
  Index count;
};

template <class Job>
__global__ void __launch_bounds__(kMaxBlockSize)
    for_entries(const __grid_constant__ Entries<Job> entries) {
  const Index stride = Index{gridDim.x} * blockDim.x;
  for (Index i = (Index{blockIdx.x} * blockDim.x) + threadIdx.x; i < entries.count; i += stride) {
    entries.job(i);
  }
}

/// Queues job(i) for each i below `count`, on one thread each.
template <class Job>
void launch_entries(const Job& job, Index count, cudaStream_t stream, int widest = kMaxBlockSize) {
  if (count == 0) return;
  const auto block_size = static_cast<int>(std::min<Index>(round_up(count, kWarpSize), widest));
  launch(for_entries<Job>, {job, count}, (count + block_size - 1) / block_size, block_size, 0,
         stream);
}

template <class Job>
struct Teams {
  Job job;
  Index count;
  Layout layout;
  std::byte* global_arenas;
};

template <class Job>
__global__ void __launch_bounds__(kMaxBlockSize, 1)
    for_teams(const __grid_constant__ Teams<Job> teams) {
  const Layout& layout = teams.layout;
  const Team team(layout.team_size);
  const unsigned in_block = threadIdx.x / layout.team_size;
  const Index in_grid = (Index{blockIdx.x} * layout.teams_per_block()) + in_block;
  std::byte* arena = layout.in_shared_memory
                         ? reinterpret_cast<std::byte*>(shared_memory()) + kReductionBytes +
                               (in_block * layout.arena_stride)
                         : teams.global_arenas + (in_grid * layout.arena_stride);
  for (Index i = in_grid; i < teams.count; i += Index{gridDim.x} * layout.teams_per_block()) {
    teams.job(team, i, arena);
    team.sync();  // The arena passes to the next problem.
  }
}

/// Queues job(team, i, arena) for each i below `count`. Unless the arenas are in shared memory,
/// there are as many teams as `arenas` has room for.
template <class Job>
void launch_teams(const Job& job, Index count, const Layout& layout, std::span<std::byte> arenas,
                  cudaStream_t stream) {
  if (count == 0) return;
  Index blocks = (count + layout.teams_per_block() - 1) / layout.teams_per_block();
  if (!layout.in_shared_memory) {
    blocks = std::min(blocks, static_cast<Index>(arenas.size() / layout.arena_stride));
  }
  launch(for_teams<Job>, {job, count, layout, arenas.data()}, blocks, layout.block_size,
         layout.shared_bytes(), stream);
}

}  // namespace pliant::cuda
