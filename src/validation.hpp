// From what a caller passes to what an executor receives. Sizes, strides and sparse patterns are
// read here, but never values, which may lie in device memory.
#pragma once

#include <algorithm>
#include <limits>

#include "kernels/core/task.hpp"
#include "pliant/settings.hpp"

namespace pliant {

/// Throws std::invalid_argument, naming the setting that is out of range.
void check(const Settings& settings);

/// Whether there is a finite time_limit.
inline bool limits_time(const Settings& settings) {
  return settings.time_limit && *settings.time_limit < std::numeric_limits<double>::infinity();
}

/// Throws std::invalid_argument if there is one, since `solver` cannot keep it.
void refuse_time_limit(const Settings& settings, const char* solver);

/// For an input that is one number a problem: a single vector of several holds one for each.
template <Scalar T>
VectorView<T> one_per_problem(VectorView<T> numbers) {
  if (numbers.data != nullptr && numbers.count == 1 && numbers.size != 1) {
    numbers.count = numbers.size;
    numbers.batch_stride = numbers.stride;
    numbers.size = 1;
  }
  return numbers;
}

/// visit(row, column, value) for the stored entries of one problem's matrix, in host memory.
template <Scalar T, class Visit>
void each_entry(const MatrixView<T>& matrix, Index problem, Visit visit) {
  if (matrix.data == nullptr) return;
  const T* data = matrix.data + problem * matrix.batch_stride;
  const Pattern& pattern = matrix.pattern;
  for (Index i = 0; i < (pattern.by_columns ? matrix.cols : matrix.rows); ++i) {
    if (matrix.sparse()) {
      for (Index k = pattern.starts[i]; k < pattern.starts[i + 1]; ++k) {
        const Index j = pattern.indices[k];
        visit(pattern.by_columns ? j : i, pattern.by_columns ? i : j, data[k]);
      }
    } else {
      for (Index j = 0; j < matrix.cols; ++j) {
        visit(i, j, data[i * matrix.row_stride + j * matrix.col_stride]);
      }
    }
  }
}

/// No input is known better than a double holds it.
template <Scalar T>
double data_eps_of(const Settings& settings) {
  return std::max(settings.data_eps.value_or(std::numeric_limits<T>::epsilon()),
                  std::numeric_limits<double>::epsilon());
}

/// The stopping criteria of `settings`, with the defaults that suit T.
template <Scalar T>
Criteria criteria_of(const Settings& settings);

/// `problem` as Task describes it: defaults filled in, shared inputs with a batch stride of zero.
/// `shape` is what shape_of returned for it.
template <Scalar T>
Problem<T> completed(const Problem<T>& problem, const Shape& shape);

/// The task for a batch whose `shape` shape_of has returned. Throws std::invalid_argument if an
/// array of `result` is missing. An empty batch gives a task that no executor may be handed.
template <Scalar T>
Task<T> make_task(const Shape& shape, const Problem<T>& problem, const ResultView<T>& result,
                  const WarmStart<T>& warm_start, const Settings& settings);

}  // namespace pliant
