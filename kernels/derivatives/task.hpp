#pragma once

#include "pliant/derivatives.hpp"

namespace pliant {

/// How many values one problem's matrix holds.
template <Scalar T>
constexpr Index stored_entries(const MatrixView<T>& matrix) {
  return matrix.sparse() ? matrix.pattern.entries : matrix.rows * matrix.cols;
}

/// A solved batch, checked and completed as in Task: the point at which derivatives are taken.
template <Scalar T>
struct SolvedBatch {
  Shape shape;
  Problem<T> problem;
  VectorView<T> x, y, z, z_box, eq_violation, ineq_violation;
  const Status* status = nullptr;
  double data_eps = 0;
  VectorView<T> smoothing{};
};

/// Where one array of a derivative goes: `items` contiguous items of `size` entries.
template <Scalar T>
struct Target {
  T* data = nullptr;  ///< Null if it was not asked for.
  Index items = 0;    ///< One a problem, or 1 for the sum over the batch.
  Index size = 0;     ///< That of the input, or 1 for the sum over a vector's entries.
};

/// One vector-Jacobian product. Absent cotangents are filled with zero.
template <Scalar T>
struct AdjointTask : SolvedBatch<T> {
  Cotangent<T> cotangent;
  struct {
    Target<T> Q, c, A, b, G, h, l, lb, ub, gamma, eq_compliance, ineq_compliance, eq_cap, ineq_cap;
  } gradient;
};

/// One Jacobian-vector product. Absent vectors of `direction` are filled with zero, and its absent
/// matrices have null data.
template <Scalar T>
struct TangentTask : SolvedBatch<T> {
  Problem<T> direction;
  struct {
    Target<T> x, y, z, z_box, eq_violation, ineq_violation, objective;
  } tangent;
  struct {
    Target<T> x, z, w, held, upper, lower, over, under;
  } base;
};

}  // namespace pliant
