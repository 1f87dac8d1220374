// What the compiler is told about a kernel for fixed sizes.
#pragma once

#include "kernels/core/pass.hpp"
#include "src/cuda/geometry.hpp"

namespace pliant::cuda::fixed {

/// What the problems of a batch have in common.
struct Family {
  int n = 0;
  int m = 0;
  int p = 0;
  bool bounded = false;
  bool capped = false;
  bool single_precision = false;
  bool has_objective = true;
  bool shares_q = false;
  bool shares_j = false;
  double data_eps = 0;

  /// A banded family reads its panels from tables. A dense one needs none.
  bool banded = false;
  int q_slots = 0;
  int j_slots = 0;
  int factor_slots = 0;

  [[nodiscard]] constexpr Sizes sizes() const { return {n, m + p, bounded, capped}; }
};

/// Which of a team's arrays are in shared memory. The others are in global memory.
enum class Resident : std::uint8_t { all, all_but_matrices, none };

/// `finish` also serves the stages `free` and `resume`, and `rescue` the precise one.
enum class Job : std::uint8_t { follow, finish, settle, rescue, adjoint, tangent };

constexpr Stage stage_of(Job job) {
  return static_cast<Stage>(static_cast<int>(Stage::follow) + static_cast<int>(job));
}

/// Whether a pass takes the problem that has this status. In float32, `settle` tries only a
/// conflict whose active set has been guessed.
constexpr bool is_taken(Pass pass, bool in_float, const Status* status) {
  if (pass.first) return true;
  if (pass.stage != Stage::settle || !in_float) return waits_for(pass.stage, *status);
  return Handoff::number(*status) ==
         Handoff::number(Stage::settle) + Handoff::kGuessed + Handoff::kSuspect;
}

struct Recipe {
  Family family;
  Job job = Job::follow;
  bool in_float = true;
  Resident resident = Resident::all;
  int team_size = kWarpSize;
  std::size_t shared_stride = 0;  ///< Bytes from one team's arrays to the next's.
  std::size_t global_stride = 0;

  [[nodiscard]] constexpr int block_size() const {
    return team_size > kWarpSize ? team_size : kWarpSize;
  }
  [[nodiscard]] constexpr int teams() const { return block_size() / team_size; }

  [[nodiscard]] constexpr std::size_t shared_bytes() const {
    return kReductionBytes + (shared_stride * teams());
  }

  /// The blocks that a multiprocessor must have registers for. Global memory needs more to hide its
  /// latency, and is worth some spills.
  [[nodiscard]] constexpr int most_blocks() const {
    return (resident == Resident::none ? 512 : 256) / block_size();
  }
};

/// How many kernels a solve takes before the rescue. Float32 data are finished and settled in
/// float32 first, and float64 takes what that leaves.
constexpr int kernels_of(const Family& family) { return family.single_precision ? 4 : 3; }

/// The k-th of them, not yet laid out.
constexpr Recipe recipe_of(const Family& family, int k) {
  const Job job = k == 0 ? Job::follow : k == 1 ? Job::finish : Job::settle;
  return {family, job, /*in_float=*/k == 0 || (family.single_precision && k < 3)};
}

}  // namespace pliant::cuda::fixed
