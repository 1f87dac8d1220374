// From what a caller passes to what an executor receives. Sizes, strides and sparse patterns are
// read here, but never values, which may lie in device memory.
#pragma once

#include "kernels/core/task.hpp"
#include "pliant/settings.hpp"

namespace pliant {

/// Throws std::invalid_argument, naming the setting that is out of range.
void check(const Settings& settings);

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
