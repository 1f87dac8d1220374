// The threads that share one problem.
#pragma once

#include "kernels/core/team.hpp"
#include "src/cuda/layout.hpp"

namespace pliant::cuda {

/// The block's dynamic shared memory: the partial results of reductions, then the arenas.
__device__ inline double* shared_memory() {
  extern __shared__ __align__(16) double block_memory[];  // NOLINT(modernize-avoid-c-arrays)
  return block_memory;
}

/// One thread, an aligned part of a warp, a warp, or a whole block. The size is a run-time value,
/// so one compiled kernel serves every tier; the branches on it never diverge.
///
/// Every member of the team must make every call. A reduction gives each of them the same bits,
/// and orders no memory.
class Team {
 public:
  /// Neighbouring members take neighbouring columns of a tile, and so different banks.
  static constexpr int kStrip = 1;

  Team() = default;
  __host__ __device__ explicit Team(int size) : size_(size) {}

  [[nodiscard]] __device__ int size() const { return size_; }
  [[nodiscard]] __device__ int rank() const { return thread() & (size_ - 1); }

  __device__ void sync() const {
    if (size_ > kWarpSize) {
      __syncthreads();
    } else {
      __syncwarp(lanes());
    }
  }

  template <class T>
  [[nodiscard]] __device__ T sum(T value) const {
    return reduce(value, [](T a, T b) { return a + b; });
  }

  // Both sides of an exchange must pick the same operand, so a NaN wins whichever side it is on.
  template <class T>
  [[nodiscard]] __device__ T max(T value) const {
    return reduce(value, [](T a, T b) { return a > b || is_nan(a) ? a : b; });
  }

  template <class T>
  [[nodiscard]] __device__ T min(T value) const {
    return reduce(value, [](T a, T b) { return a < b || is_nan(a) ? a : b; });
  }

 private:
  __device__ static int thread() { return static_cast<int>(threadIdx.x); }

  template <class T>
  __device__ static bool is_nan(T value) {
    return value != value;  // NOLINT(misc-redundant-expression)
  }

  [[nodiscard]] __device__ int width() const { return size_ < kWarpSize ? size_ : kWarpSize; }

  /// The team's lanes in this thread's warp.
  [[nodiscard]] __device__ unsigned lanes() const {
    return ~0U >> (kWarpSize - width()) << (thread() & (kWarpSize - width()));
  }

  template <class T, class Combine>
  [[nodiscard]] __device__ T reduce(T value, Combine combine) const {
#pragma unroll 1
    for (int distance = width() / 2; distance > 0; distance /= 2) {
      value = combine(value, __shfl_xor_sync(lanes(), value, distance));
    }
    if (size_ <= kWarpSize) return value;

    double* partial = shared_memory();  // A double holds any float or int exactly.
    if (thread() % kWarpSize == 0) partial[thread() / kWarpSize] = value;
    __syncthreads();
    value = static_cast<T>(partial[0]);
#pragma unroll 1
    for (int warp = 1; warp < size_ / kWarpSize; ++warp) {
      value = combine(value, static_cast<T>(partial[warp]));
    }
    __syncthreads();
    return value;
  }

  int size_ = 1;
};

/// kernels::share without its divisions, since a team's size is a power of two.
__device__ inline kernels::Share share(const Team& team, int begin, int end) {
  return {begin + ((team.rank() - begin) & (team.size() - 1)), end, team.size()};
}

}  // namespace pliant::cuda
