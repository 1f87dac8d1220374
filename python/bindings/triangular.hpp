#pragma once

#include "pliant/views.hpp"

namespace pliant::python {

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
  // Only diagonal or triangular matrices are read to their end. A large batch of them would take
  // a tenth of its solve, so it is sampled.
  constexpr Index kMostEntries = 100'000;
  const Index skipped =
      distinct * (q.sparse() ? q.pattern.entries : q.rows * q.cols) / kMostEntries;
  for (Index problem = 0; problem < distinct; problem += 1 + skipped) {
    const T* data = q.data + problem * q.batch_stride;
    for (Index i = 0; i < q.rows; ++i) {
      if (q.sparse()) {
        for (Index k = q.pattern.starts[i]; k < q.pattern.starts[i + 1]; ++k) {
          see(i, q.pattern.indices[k], data[k]);
        }
      } else {
        for (Index j = 0; j < q.cols; ++j) see(i, j, data[i * q.row_stride + j * q.col_stride]);
      }
      if (above && below) return false;
    }
  }
  return above || below;
}

}  // namespace pliant::python
