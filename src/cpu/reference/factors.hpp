// The orthogonal factors of a working set. Plane rotations update them in O(n²) when a row joins
// or leaves it.
#pragma once

#include <Eigen/SparseCore>
#include <optional>
#include <vector>

#include "src/cpu/reference/numbers.hpp"

namespace pliant::reference {

using Sparse = Eigen::SparseMatrix<Real, Eigen::RowMajor>;

/// A *held* row stops movement, and a *spring* adds curvature: the Hessian is SᵀS, where S stacks
/// the springs times their weights. An orthogonal basis W = [flat | curved | normal] has
///
///     held·W = [0 0 T],    S·W = U·R,    R·[I 0 0]ᵀ = 0,
///
/// with T and R upper triangular and U orthonormal. Whether a direction is flat does not depend on
/// the weights: it is, if it moves no row by more than `resolution`.
class Factors {
 public:
  /// An empty working set, to be filled from `rows`, which have unit length or none. If the springs
  /// will always be `definite`, no direction counts as flat.
  Factors(const Sparse& rows, const Vector& weights, Real resolution, bool definite);

  /// Holds the candidates, the most independent first, and returns those that depend on the others.
  /// For an empty working set.
  std::vector<Index> hold_independent(std::vector<Index> candidates);
  void hold(Index row);
  void release(Index row);

  /// An earlier held row that the latest one has brought within `resolution` of the others' span.
  [[nodiscard]] std::optional<Index> most_dependent() const;

  /// Those that are `permanent` cost less to carry, and must come before any others.
  void add_springs(std::vector<Index> candidates, bool permanent);
  void add_spring(Index row, bool permanent = false);
  void remove_spring(Index row);

  /// The projection of v on the flat directions.
  [[nodiscard]] Vector flat_part(const Vector& v) const;

  /// The coordinates of v in the curved directions.
  [[nodiscard]] Vector reduced(const Vector& v) const;

  /// The curved direction d with reduced(SᵀS·d) = v.
  [[nodiscard]] Vector solve(const Vector& v) const;

  /// For each row, its share in the held rows' sum that is nearest to v.
  [[nodiscard]] Vector shares(const Vector& v) const;

 private:
  using ByRows = Eigen::Matrix<Real, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

  [[nodiscard]] Index size() const { return w_.cols(); }
  [[nodiscard]] Vector coordinates(Index row) const;
  [[nodiscard]] Vector solve_reduced(const Vector& v) const;

  std::optional<Vector> claim_flat_direction(Vector& row, Real negligible);
  void find_flat_direction(const Vector& hint);
  void gather(Vector& v, Index from, Index to);
  void fold(Index row, Index first);
  void mix(Index to, Index from, Index first, Real kept, Real cancelled);

  const Sparse& rows_;
  const Vector& weights_;
  Real resolution_;
  bool definite_;

  Matrix w_;
  Index curved_;  ///< W's first curved column,
  Index normal_;  ///< and its first normal one.
  Matrix t_;      ///< T is its bottom right corner.
  ByRows r_;      ///< R, and a spare row of zeros.
  ByRows u_;  ///< Uᵀ, completed by rows that meet zeros of R. A column for each of `removable_`.
  std::vector<Index> held_;  ///< In the order of T's rows.
  std::vector<Index> permanent_, removable_;
};

}  // namespace pliant::reference
