// How blocks and their memory fit a device. All of it serves in constant expressions.
#pragma once

#include <cstddef>

namespace pliant::cuda {

inline constexpr int kWarpSize = 32;

/// The largest team, and the largest block.
inline constexpr int kMaxBlockSize = 256;

/// The start of a block's shared memory holds one partial result for each of its warps.
inline constexpr std::size_t kReductionBytes = kMaxBlockSize / kWarpSize * sizeof(double);

/// The alignment of an allocation, which is enough for every vendor routine.
inline constexpr std::size_t kAlignment = 256;

/// What a device offers to a launch.
struct Limits {
  int multiprocessors = 0;
  int threads_per_multiprocessor = 0;
  int blocks_per_multiprocessor = 0;
  std::size_t shared_per_multiprocessor = 0;
  std::size_t shared_per_block = 0;  ///< With the opt-in.
  std::size_t reserved_shared = 0;   ///< What the driver adds to each block.
};

constexpr std::size_t round_up(std::size_t size, std::size_t multiple) {
  return (size + multiple - 1) / multiple * multiple;
}

/// The teams of a warp read the same entries of their arenas at once. With this stride each arena
/// starts one team's width of banks after the last, so that together they touch every bank once.
constexpr std::size_t staggered(std::size_t arena_bytes, int team_size, std::size_t entry_bytes) {
  constexpr std::size_t kAllBanks = kWarpSize * sizeof(float);
  constexpr std::size_t kWidestLoad = 16;
  const std::size_t shift = round_up(team_size * entry_bytes, kWidestLoad);
  if (shift >= kAllBanks) return round_up(arena_bytes, kWidestLoad);
  return round_up(arena_bytes + kAllBanks - shift, kAllBanks) - kAllBanks + shift;
}

/// How many blocks that take so much shared memory a multiprocessor holds.
constexpr int blocks_that_fit(std::size_t shared_bytes, const Limits& limits) {
  constexpr std::size_t kAllocationUnit = 256;
  if (shared_bytes > limits.shared_per_block) return 0;
  const std::size_t taken = round_up(shared_bytes + limits.reserved_shared, kAllocationUnit);
  const auto blocks = static_cast<int>(limits.shared_per_multiprocessor / taken);
  return blocks < limits.blocks_per_multiprocessor ? blocks : limits.blocks_per_multiprocessor;
}

}  // namespace pliant::cuda
