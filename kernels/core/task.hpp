#pragma once

#include "pliant/problem.hpp"
#include "pliant/result.hpp"

namespace pliant {

/// When a solve may stop.
struct Criteria {
  double eps_abs = 0;
  double eps_rel = 0;
  int max_iterations = 0;
  double data_eps = 0;  ///< The relative rounding of the inputs.

  /// Whether that is more than the solver's own errors.
  [[nodiscard]] constexpr bool coarse() const { return data_eps > 1e-13; }
};

/// One call, checked and completed, as every executor receives it.
///
/// Every vector of `problem` can be read at any problem and entry: an absent one is filled with
/// its default, and a shared input has a batch stride of zero. An absent A or G has no rows; an
/// absent Q is n × n with null data. If `warm`, the same holds for `start`, absent parts being
/// zero, and `start` may be the memory of `result`. The batch is not empty.
template <Scalar T>
struct Task {
  Shape shape;
  Problem<T> problem;
  WarmStart<T> start;
  bool warm = false;
  ResultView<T> result;
  Criteria criteria;

  [[nodiscard]] constexpr bool coarse() const {
    return sizeof(T) < sizeof(double) || criteria.coarse();
  }
};

}  // namespace pliant
