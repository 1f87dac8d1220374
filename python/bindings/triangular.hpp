#pragma once

#include <bit>
#include <cstdint>
#include <type_traits>

#include "pliant/views.hpp"

namespace pliant::python {

/// It joins the entries' bits, which the compiler vectorises: diagonal matrices are read whole.
template <Scalar T>
bool has_nonzero(const T* row, Index stride, Index first, Index last) {
  using Bits = std::conditional_t<std::is_same_v<T, float>, std::uint32_t, std::uint64_t>;
  Bits joined = 0;
  for (Index j = first; j < last; ++j) joined |= std::bit_cast<Bits>(row[j * stride]);
  return (joined << 1) != 0;  // Without the sign, as −0 is zero.
}

/// Whether all the batch's nonzeros off the diagonal lie on one side of it, and there are some:
/// the form in which other solvers take a symmetric matrix.
template <Scalar T>
bool is_triangular(const MatrixView<T>& q) {
  bool above = false;
  bool below = false;
  const auto see = [&](Index i, Index j, T value) {
    above |= value != 0 && j > i;
    below |= value != 0 && j < i;
  };
  const Index distinct = q.batch_stride == 0 && q.count > 1 ? 1 : q.count;
  for (Index problem = 0; problem < distinct; ++problem) {
    const T* data = q.data + problem * q.batch_stride;
    for (Index i = 0; i < q.rows; ++i) {
      if (q.sparse()) {
        for (Index k = q.pattern.starts[i]; k < q.pattern.starts[i + 1]; ++k) {
          see(i, q.pattern.indices[k], data[k]);
        }
      } else {
        const T* row = data + (i * q.row_stride);
        below |= has_nonzero(row, q.col_stride, 0, i);
        above |= has_nonzero(row, q.col_stride, i + 1, q.cols);
      }
      if (above && below) return false;
    }
  }
  return above || below;
}

}  // namespace pliant::python
