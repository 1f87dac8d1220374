#pragma once

#include <cstddef>

#include "kernels/core/number.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

/// Carves arrays out of the executor's memory. Without memory it only measures.
class Arena {
 public:
  Arena() = default;
  PLIANT_FN constexpr explicit Arena(std::byte* memory) : memory_(memory) {}

  template <class T>
  PLIANT_FN constexpr T* take(std::size_t count) {
    constexpr std::size_t kAlignment = alignof(T) > 16 ? alignof(T) : 16;
    const std::size_t start = (used_ + kAlignment - 1) / kAlignment * kAlignment;
    used_ = start + count * sizeof(T);
    return memory_ ? reinterpret_cast<T*>(memory_ + start) : nullptr;
  }

  [[nodiscard]] PLIANT_FN constexpr std::size_t used() const { return used_; }

 private:
  std::byte* memory_ = nullptr;
  std::size_t used_ = 0;
};

}  // namespace pliant::kernels::inline PLIANT_TARGET
