// Included ahead of a .cu file, this lets the host compiler build it for the emulator.
#pragma once

#include <cuda_runtime.h>

#include <algorithm>
#include <array>
#include <bit>
#include <cstring>
#include <type_traits>

#include "tests/cuda/emulator/emulator.hpp"

// NOLINTBEGIN(bugprone-reserved-identifier, readability-identifier-naming): CUDA chose the names.
extern uint3 threadIdx;
extern uint3 blockIdx;
extern uint3 blockDim;
extern uint3 gridDim;

inline void __syncthreads() { emulator::sync_block(); }
inline void __syncwarp(unsigned mask) { emulator::sync_warp(mask); }

inline int __any_sync(unsigned mask, bool truth) { return emulator::vote_any(mask, truth) ? 1 : 0; }

inline int __float_as_int(float value) { return std::bit_cast<int>(value); }
inline float __int_as_float(int bits) { return std::bit_cast<float>(bits); }
inline long long __double_as_longlong(double value) { return std::bit_cast<long long>(value); }
inline double __longlong_as_double(long long bits) { return std::bit_cast<double>(bits); }

template <class T>
T __shfl_xor_sync(unsigned mask, T value, int lane_mask) {
  std::uint64_t bits = 0;
  std::memcpy(&bits, &value, sizeof(T));
  bits = emulator::shuffle_xor(mask, bits, lane_mask);
  std::memcpy(&value, &bits, sizeof(T));
  return value;
}

namespace emulator {

/// Every kernel of ours takes one struct.
template <class Parameters>
cudaError_t launch_kernel(const cudaLaunchConfig_t* config, void (*kernel)(Parameters),
                          std::type_identity_t<Parameters> parameters) {
  static_assert(std::is_trivially_copyable_v<Parameters>, "parameters are copied as bytes");
  static_assert(sizeof(Parameters) <= 4096, "older drivers take 4 KiB of parameters");
#if __has_builtin(__builtin_clear_padding)
  __builtin_clear_padding(&parameters);
#endif
  return launch(*config, reinterpret_cast<const void*>(kernel),
                std::as_bytes(std::span(&parameters, 1)), [=] { kernel(parameters); });
}

}  // namespace emulator

#define __launch_bounds__(...)
#define cudaLaunchKernelEx emulator::launch_kernel

// This turns `extern __shared__ double block_memory[];` into the declaration of a function.
#define block_memory (*memory_of_this_block())
// NOLINTEND(bugprone-reserved-identifier, readability-identifier-naming)

namespace pliant::cuda {

using BlockMemory = double[];  // NOLINT(modernize-avoid-c-arrays)

inline BlockMemory* memory_of_this_block() {
  return static_cast<BlockMemory*>(emulator::shared_memory());
}

}  // namespace pliant::cuda
