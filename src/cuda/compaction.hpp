#pragma once

#include <cstdint>

#include "kernels/core/number.hpp"
#include "pliant/views.hpp"
#include "src/cuda/runtime.hpp"

namespace pliant::cuda {

/// Some of the indices of a batch.
struct Selection {
  const int* indices = nullptr;  ///< In device memory. Null for the first `count`.
  int count = 0;

  PLIANT_FN int operator[](Index i) const { return indices ? indices[i] : static_cast<int>(i); }
};

/// Flags in device memory, and the list of those that are set.
class Compaction {
 public:
  void reserve(int capacity) {
    flags_.reserve(capacity);
    list_.reserve(capacity * sizeof(int));
  }

  [[nodiscard]] std::uint8_t* flags() const { return flags_.as<std::uint8_t>(); }

  /// Which of the first `count` flags are set, in rising order. It waits for the stream, and the
  /// list lasts until the next call.
  Selection select(int count, cudaStream_t stream);

 private:
  Buffer flags_;
  Buffer list_;
  Buffer scratch_;
};

}  // namespace pliant::cuda
