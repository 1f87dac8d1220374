#pragma once

#include <cstdint>
#include <functional>
#include <span>
#include <utility>
#include <vector>

#include "pliant/solver.hpp"
#include "src/sqp/transcription.hpp"

namespace pliant::sqp {

/// The QP of one iteration, in the step d:
///
///     minimise ½ dᵀHd + gradientᵀd
///     subject to   row_lower ≤ ∇r·d ≤ row_upper,   lower ≤ d ≤ upper
struct Subproblem {
  const Vector* jacobians = nullptr;  ///< ∇r
  Vector hessians;
  Vector gradient;
  Vector row_lower, row_upper, compliance;
  Vector lower, upper;
  double gamma = 0;

  // The answer, and before the solve its warm start.
  Vector step, multipliers, bound_multipliers;
  pliant::Status status = pliant::Status::SOLVED;
  int iterations = 0;

  [[nodiscard]] bool is_equality(Index row) const { return row_lower[row] == row_upper[row]; }
  [[nodiscard]] bool is_active(Index row) const {
    return multipliers[row] != 0 || is_equality(row);
  }
};

/// One sparse matrix for each problem of a batch. Models give dense blocks that are mostly zero, so
/// the pattern is every entry that has been nonzero so far; it soon stops growing.
class SparseBlocks {
 public:
  /// Entries side by side in a row, and where the first lies among the blocks.
  struct Run {
    Index row, col, size, source;
  };
  static constexpr Index kMinusOne = -1;  ///< The source of an entry that is always −1.

  SparseBlocks(Index rows, Index cols) : rows_(rows), cols_(cols) {}

  /// Runs come in the order of the matrix. Whatever lies before row or column 0 is left out.
  void add(Run run);

  MatrixView<double> pack(std::span<const Vector* const> blocks);

 private:
  void find_pattern();

  Index rows_, cols_;
  std::vector<Run> runs_;
  std::vector<Index> sources_;  // of the entries in the pattern
  std::vector<Index> unseen_;   // and of the others
  Vector seen_;                 // among the blocks: not 0 for those in the pattern
  std::vector<std::int32_t> starts_, indices_;
  std::vector<double> values_;
};

/// Solves the subproblems of a batch in one call of the QP solver.
class SubproblemBatch {
 public:
  using Solve = std::function<void(const pliant::Problem<double>&, pliant::Result<double>&,
                                   const WarmStart<double>&)>;

  SubproblemBatch(const Layout& layout, Solve solve);

  void solve(std::span<Subproblem* const> batch, bool warm);

 private:
  const Layout* layout_;
  Solve solve_;
  SparseBlocks hessian_, equalities_, inequalities_;
  pliant::Result<double> result_;
};

}  // namespace pliant::sqp
