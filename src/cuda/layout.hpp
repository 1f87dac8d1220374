// How problems are laid on a device: the size of a team, and where its workspace lives.
#pragma once

#include <cstddef>

#include "kernels/core/structure.hpp"
#include "pliant/views.hpp"
#include "src/cuda/geometry.hpp"
#include "src/cuda/runtime.hpp"

namespace pliant::cuda {

/// Two warps for each scheduler. More would take wide teams of idle threads.
inline constexpr int kResidentThreads = 256;

struct Layout {
  int team_size = 1;  ///< A power of two.
  int block_size = kWarpSize;
  std::size_t arena_stride = 0;  ///< Bytes from one team's workspace to the next.
  bool in_shared_memory = true;

  [[nodiscard]] constexpr int teams_per_block() const { return block_size / team_size; }
  [[nodiscard]] constexpr std::size_t shared_bytes() const {
    return kReductionBytes + (in_shared_memory ? teams_per_block() * arena_stride : 0);
  }
};

/// The narrowest team that keeps that many threads resident, as far as the problem has work for it,
/// with its `arena_bytes` in shared memory if they fit.
Layout lay_out(const Sizes& sizes, std::size_t arena_bytes, const Limits& limits);

/// Teams whose workspaces are in global memory.
Layout lay_out_in_global_memory(const Sizes& sizes, std::size_t arena_bytes);

/// The same, for work that only one thread can do.
Layout lay_out_for_one_thread(std::size_t arena_bytes);

/// Grows `arenas`, if they are in global memory, towards one for each team that a batch keeps busy.
void reserve_arenas(Buffer& arenas, const Layout& layout, Index count, const Limits& limits);

}  // namespace pliant::cuda
