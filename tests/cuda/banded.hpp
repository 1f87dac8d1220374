#pragma once

#include <algorithm>
#include <array>
#include <cstdlib>
#include <vector>

#include "tests/support/planted.hpp"

namespace pliant::cuda::testing {

/// A planted batch, cut down to a band and stored as sparse matrices. Its solution is no longer
/// the planted one, and its rows may conflict.
template <Scalar T>
class Banded {
 public:
  /// With `dense_row`, the first row of G keeps every entry, and so no band is left.
  Banded(pliant::testing::Kind kind, const Shape& shape, bool dense_row)
      : batch_(pliant::testing::planted<T>(kind, shape, 5)) {
    const Index n = shape.n;
    for (Index k = 0; k < shape.count * n; ++k) batch_.Q[(k * n) + (k % n)] *= 4;  // Still convex.
    std::ranges::fill(batch_.eq_compliance, 1);  // So that every problem has an answer.
    std::ranges::fill(batch_.ineq_compliance, 1);
    batch_.unique_multipliers = false;
    problem_ = batch_.problem();
    problem_.Q = stored_[0].keep(problem_.Q, false);
    problem_.A = stored_[1].keep(problem_.A, false);
    problem_.G = stored_[2].keep(problem_.G, dense_row);
  }
  Banded(const Banded&) = delete;
  Banded& operator=(const Banded&) = delete;

  [[nodiscard]] const pliant::testing::Batch<T>& batch() const { return batch_; }
  [[nodiscard]] const Problem<T>& problem() const { return problem_; }

 private:
  struct Stored {
    MatrixView<T> keep(const MatrixView<T>& dense, bool first_row_whole) {
      for (Index problem = 0; problem < dense.count; ++problem) {
        starts = {0};
        indices.clear();
        for (Index i = 0; i < dense.rows; ++i) {
          for (Index j = 0; j < dense.cols; ++j) {
            if (std::abs(j - (i * dense.cols / dense.rows)) > 1 && !(first_row_whole && i == 0)) {
              continue;
            }
            indices.push_back(static_cast<std::int32_t>(j));
            values.push_back(dense.data[(problem * dense.batch_stride) + (i * dense.cols) + j]);
          }
          starts.push_back(static_cast<std::int32_t>(indices.size()));
        }
      }
      return {{starts.data(), indices.data(), std::ssize(indices)},
              values.data(),
              dense.rows,
              dense.cols,
              dense.count};
    }

    std::vector<std::int32_t> starts, indices;
    std::vector<T> values;
  };

  pliant::testing::Batch<T> batch_;
  std::array<Stored, 3> stored_;
  Problem<T> problem_;
};

}  // namespace pliant::cuda::testing
