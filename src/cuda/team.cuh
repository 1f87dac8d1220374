// The threads that share one problem.
#pragma once

#include "kernels/core/team.hpp"
#include "src/cuda/geometry.hpp"

#ifdef __CUDACC__
#define PLIANT_OUTLINED __device__ __noinline__
#else
#define PLIANT_OUTLINED __attribute__((noinline))
#endif

namespace pliant::cuda {

/// The block's dynamic shared memory: the partial results of reductions, then the arenas.
__device__ inline double* shared_memory() {
  extern __shared__ __align__(16) double block_memory[];  // NOLINT(modernize-avoid-c-arrays)
  return block_memory;
}

// A function that is not inlined cannot know where a pointer leads, and would take slower loads.
// These tell it. They hide the pointer's origin first: where nvcc 13.0 can follow that through a
// call, it takes a true assumption for false, and drops the whole function.

template <class T>
__device__ __forceinline__ T* in_shared_memory(T* pointer) {
#ifdef __CUDA_ARCH__
  asm("" : "+l"(pointer));
  __builtin_assume(__isShared(pointer));
  __builtin_assume(pointer != nullptr);
  return static_cast<T*>(__builtin_assume_aligned(pointer, 16));
#else
  return pointer;
#endif
}

template <class T>
__device__ __forceinline__ T* in_global_memory(T* pointer) {
#ifdef __CUDA_ARCH__
  asm("" : "+l"(pointer));
  __builtin_assume(__isGlobal(pointer));
  __builtin_assume(pointer != nullptr);
#endif
  return pointer;
}

inline constexpr unsigned kWholeWarp = ~0U;

/// One thread, an aligned part of a warp, a warp, or a whole block. Without a `Size`, that is a
/// run-time value, so one compiled kernel serves every tier; the branches on it never diverge.
///
/// Every member of the team must make every call. A reduction gives each of them the same bits,
/// and orders no memory. If all teams of a warp are `kInStep`, their barriers cost less.
template <int Size = 0, bool kInStep = false>
class BasicTeam {
 public:
  /// Neighbouring members take neighbouring columns of a tile, and so different banks.
  static constexpr int kStrip = 1;

  BasicTeam() = default;
  __host__ __device__ explicit BasicTeam(int size) : size_(size) {}

  [[nodiscard]] __device__ int size() const { return Size > 0 ? Size : size_; }
  [[nodiscard]] __device__ int rank() const { return thread() & (size() - 1); }

  __device__ void sync() const {
    if (size() > kWarpSize) {
      __syncthreads();
    } else {
      __syncwarp(lanes());
    }
  }

  template <class T>
  [[nodiscard]] __device__ T sum(T value) const {
    return reduce(value, [](T a, T b) { return a + b; });
  }

  template <class T>
  [[nodiscard]] __device__ T max(T value) const {
    return largest(value);
  }

  template <class T>
  [[nodiscard]] __device__ T min(T value) const {
    return -largest(-value);
  }

  [[nodiscard]] __device__ bool any(bool truth) const {
    return size() > kWarpSize ? largest(truth ? 1 : 0) != 0 : __any_sync(lanes(), truth) != 0;
  }

 private:
  __device__ static int thread() { return static_cast<int>(threadIdx.x); }

  [[nodiscard]] __device__ int width() const { return size() < kWarpSize ? size() : kWarpSize; }

  /// The team's lanes in this thread's warp.
  [[nodiscard]] __device__ unsigned lanes() const {
    if (kInStep) return kWholeWarp;
    return kWholeWarp >> (kWarpSize - width()) << (thread() & (kWarpSize - width()));
  }

  template <class Integer>
  [[nodiscard]] __device__ Integer largest(Integer value) const {
    return reduce(value, [](Integer a, Integer b) { return a > b ? a : b; });
  }

  // Numbers are compared by their bits, in an order in which NaN is the largest. That is total, so
  // every member picks the same one, and it spares the slow float64 unit.
  [[nodiscard]] __device__ float largest(float value) const {
    const auto ordered = [](int bits) { return bits < 0 ? bits ^ 0x7fffffff : bits; };
    const int bits = value == value ? ordered(__float_as_int(value)) : 0x7fffffff;  // NOLINT
    return __int_as_float(ordered(largest(bits)));
  }

  [[nodiscard]] __device__ double largest(double value) const {
    constexpr long long kNan = 0x7fffffffffffffff;
    const auto ordered = [](long long bits) { return bits < 0 ? bits ^ kNan : bits; };
    const long long bits = value == value ? ordered(__double_as_longlong(value)) : kNan;  // NOLINT
    return __longlong_as_double(ordered(largest(bits)));
  }

  /// Inlined and unrolled, the reductions would be half of a kernel's code.
  template <class T, class Combine>
  [[nodiscard]] __device__ T reduce(T value, Combine combine) const {
    return Size > 0 ? outlined(value, combine) : exchange(value, combine);
  }

  template <class T, class Combine>
  static PLIANT_OUTLINED T outlined(T value, Combine combine) {
    return BasicTeam().exchange(value, combine);
  }

  template <class T, class Combine>
  [[nodiscard]] __device__ T exchange(T value, Combine combine) const {
    [[maybe_unused]] constexpr int kUnrolled = Size > 0 ? 8 : 1;
#pragma unroll kUnrolled
    for (int distance = width() / 2; distance > 0; distance /= 2) {
      value = combine(value, __shfl_xor_sync(lanes(), value, distance));
    }
    if (size() <= kWarpSize) return value;

    T* partial = reinterpret_cast<T*>(shared_memory());
    if (thread() % kWarpSize == 0) partial[thread() / kWarpSize] = value;
    __syncthreads();
    value = partial[0];
#pragma unroll kUnrolled
    for (int warp = 1; warp < size() / kWarpSize; ++warp) value = combine(value, partial[warp]);
    __syncthreads();
    return value;
  }

  int size_ = 1;
};

using Team = BasicTeam<>;

/// kernels::share without its divisions, since a team's size is a power of two.
template <int Size, bool kInStep>
__device__ kernels::Share share(const BasicTeam<Size, kInStep>& team, int begin, int end) {
  return {begin + ((team.rank() - begin) & (team.size() - 1)), end, team.size()};
}

}  // namespace pliant::cuda
