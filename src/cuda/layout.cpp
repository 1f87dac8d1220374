#include "src/cuda/layout.hpp"

#include <algorithm>
#include <bit>

namespace pliant::cuda {
namespace {

/// The most threads that a problem's longest loops, over its rows and variables, can keep busy. A
/// problem smaller than a tile would spend longer on reductions than on its loops.
int widest_team(const Sizes& sizes) {
  if (sizes.all_rows() < kPanel) return 1;
  const int width = std::min(2 * sizes.all_rows(), kMaxBlockSize);
  return static_cast<int>(std::bit_ceil(static_cast<unsigned>(width)));
}

/// A block's memory is free again only when its last problem ends, so blocks are as small as the
/// limit on resident blocks allows. A warp of single threads would not leave room for their arenas.
Layout in_shared_memory(int team_size, std::size_t arena_bytes) {
  constexpr int kMostTeams = 8;
  return {.team_size = team_size,
          .block_size = std::clamp(kWarpSize, team_size, kMostTeams * team_size),
          .arena_stride = staggered(arena_bytes, team_size, sizeof(float))};
}

}  // namespace

Layout lay_out(const Sizes& sizes, std::size_t arena_bytes, const Limits& limits) {
  const int widest = widest_team(sizes);
  for (int team_size = 1; team_size <= kMaxBlockSize; team_size *= 2) {
    const Layout layout = in_shared_memory(team_size, arena_bytes);
    const int resident = blocks_that_fit(layout.shared_bytes(), limits) * layout.block_size;
    if (resident >= kResidentThreads || (resident > 0 && team_size >= widest)) return layout;
  }
  return lay_out_in_global_memory(sizes, arena_bytes);
}

Layout lay_out_in_global_memory(const Sizes& sizes, std::size_t arena_bytes) {
  const int team_size = std::clamp(widest_team(sizes) / 2, kWarpSize, kMaxBlockSize);
  return {.team_size = team_size,
          .block_size = team_size,
          .arena_stride = round_up(arena_bytes, kAlignment),
          .in_shared_memory = false};
}

Layout lay_out_for_one_thread(std::size_t arena_bytes) {
  return {.team_size = 1,
          .block_size = 1,
          .arena_stride = round_up(arena_bytes, kAlignment),
          .in_shared_memory = false};
}

void reserve_arenas(Buffer& arenas, const Layout& layout, Index count, const Limits& limits) {
  if (layout.in_shared_memory) return;
  const Index resident =
      Index{limits.multiprocessors} *
      std::min(kResidentThreads / layout.team_size, limits.blocks_per_multiprocessor);
  arenas.reserve_items(std::min(count, resident), layout.arena_stride);
}

}  // namespace pliant::cuda
