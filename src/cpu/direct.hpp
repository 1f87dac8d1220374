// What the executor knows of the direct pass, which kernels/direct/ describes.
#pragma once

#include <cstddef>

#include "src/cpu/passes.hpp"

namespace pliant::cpu {

/// What a worker lends to the pass.
struct DirectHost {
  Lookahead* lookahead = nullptr;
  const Watcher* deadline = nullptr;  ///< Null if there is none.
  double budget = 0;  ///< It leaves a problem for which it foresees more multiply-adds.

  PLIANT_INLINE void tick() const { lookahead->fetch_some(); }
  [[nodiscard]] PLIANT_INLINE bool is_late() const {
    return deadline != nullptr && cpu::is_late(*deadline);
  }
};

/// The code of one instruction set, for one type of data. Its workspace keeps what the problems
/// of a task share.
template <Scalar T>
struct DirectPass {
  std::size_t (*bytes)(const Task<T>& task, const Sizes& sizes);
  void (*begin)(const Task<T>& task, const Sizes& sizes, DirectHost host, std::byte* workspace);

  /// Writes a problem's answer, or else nothing and returns false.
  bool (*solve)(std::byte* workspace, Index problem);
};

struct DirectPasses {
  DirectPass<float> of_float;
  DirectPass<double> of_double;

  template <Scalar T>
  [[nodiscard]] const DirectPass<T>& of() const {
    if constexpr (std::is_same_v<T, float>) {
      return of_float;
    } else {
      return of_double;
    }
  }
};

namespace baseline {
extern const DirectPasses kDirect;
}
namespace avx2 {
extern const DirectPasses kDirect;
}
namespace avx512 {
// A small problem would leave wider numbers half empty.
#ifdef PLIANT_HAS_AVX2
using avx2::kDirect;
#else
using baseline::kDirect;
#endif
}  // namespace avx512

}  // namespace pliant::cpu
