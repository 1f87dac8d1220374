// How a kernel for fixed sizes lays its problems on a device.
#pragma once

#include <algorithm>

#include "src/cuda/fixed/workspace.hpp"

namespace pliant::cuda::fixed {

/// How many of its blocks a multiprocessor holds.
constexpr int resident_blocks(const Recipe& recipe, const Limits& limits) {
  return std::min(blocks_that_fit(recipe.shared_bytes(), limits), recipe.most_blocks());
}

/// The narrowest team that gives each scheduler a warp, since wider ones idle more. If shared
/// memory holds too few problems for that, their matrices move out of it, and then everything.
constexpr Recipe best_layout(Recipe recipe, const Limits& limits) {
  constexpr int kNarrowest = kPanel;
  constexpr int kEnoughThreads = 4 * kWarpSize;
  const int widest = recipe.family.banded ? kWarpSize : 2 * kWarpSize;  // A band has few columns.
  for (const Resident resident : {Resident::all, Resident::all_but_matrices}) {
    for (int team_size = kNarrowest; team_size <= widest; team_size *= 2) {
      const Recipe tried = laid_out(recipe, resident, team_size);
      if (resident_blocks(tried, limits) * tried.block_size() >= kEnoughThreads) return tried;
    }
  }
  return laid_out(recipe, Resident::none, kWarpSize);
}

}  // namespace pliant::cuda::fixed
