// How a step that is not inlined reads and writes no more of a state than it uses.
#pragma once

#include <cstdint>
#include <cstring>
#include <type_traits>

#include "kernels/core/run.hpp"

namespace pliant::cuda {

/// Keeps nvcc from passing a copy of the whole state to a function that only reads it.
template <class T>
__device__ __forceinline__ T* opaque(T* pointer) {
#ifdef __CUDA_ARCH__
  asm volatile("" : "+l"(pointer));
#endif
  return pointer;
}

/// A struct as plain words, each the size of a `Real`.
template <class Real, class Plain>
class Words {
 public:
  __device__ explicit Words(const Plain& plain) { std::memcpy(at_, &plain, kCount * kBytes); }

  /// The compiler sees which words cannot differ, and keeps no register for them.
  __device__ void write_changes(const Words& before, Plain* to) const {
    PLIANT_UNROLL
    for (int i = 0; i < kCount; ++i) {
      if (at_[i] != before.at_[i]) std::memcpy(reinterpret_cast<Word*>(to) + i, &at_[i], kBytes);
    }
  }

 private:
  static constexpr int kBytes = sizeof(Real);
  static constexpr int kCount = sizeof(Plain) / kBytes;
  using Word = std::conditional_t<kBytes == 4, std::uint32_t, std::uint64_t>;

  Word at_[kCount > 0 ? kCount : 1];
};

/// A step's mask, or false if it has none.
template <class Qp, class Stages, class Step>
__device__ __forceinline__ bool take_on(Qp& qp, Stages& stages, const Step& step) {
  if constexpr (std::is_same_v<decltype(kernels::take(step, qp, stages)), void>) {
    kernels::take(step, qp, stages);
    return false;
  } else {
    return kernels::take(step, qp, stages);
  }
}

}  // namespace pliant::cuda
