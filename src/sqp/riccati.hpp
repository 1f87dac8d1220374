// The Riccati recursion of a subproblem whose active rows and bounds are taken as equalities.
//
// Each stage's controls first meet the active rows that they can move. The other rows bind the
// state, and go to the stage before. What is left of the controls minimises the cost to go. Vectors
// begin with a 1, as in (1, dx, du), so that matrices carry their affine terms in column 0.
#pragma once

#include <vector>

#include "src/sqp/subproblems.hpp"

namespace pliant::sqp {

class Riccati {
 public:
  explicit Riccati(const Layout& layout) : layout_(&layout) {}

  /// Runs backwards, with the active set of the QP's multipliers and with this objective. False if
  /// that is not strictly convex in the free controls.
  bool factor(const Subproblem& qp, const Vector& hessians, const Vector& gradient);

  /// Runs forwards. True, with the QP answered, if its active set was right.
  bool solve(Subproblem& qp, const Vector& hessians, const Vector& gradient) const;

  /// Writes the gains and the Hessians of the cost to go, and the feedforward part of `step`.
  void describe(const Vector& step, Result& result) const;

 private:
  struct Node {
    Matrix dynamics;         // (1, dx⁺) from (1, dx, du)
    Matrix untwist;          // on a manifold, the corner of −(∂defect/∂dx⁺)⁻¹ that is not I
    Matrix policy;           // du from (1, dx)
    Matrix value;            // the cost to go, in (1, dx)
    std::vector<Index> met;  // the active rows that the controls meet, among the stage's own
    Matrix inverse;          // a right inverse of those rows' part in du
  };

  void write_dynamics(const Subproblem& qp, Index k);
  bool choose_controls(const Subproblem& qp, Index k, Matrix& cost, Matrix& rows_to_go);

  const Layout* layout_;
  std::vector<Node> nodes_;
  bool handed_back_ = false;  // some row was beyond its own stage's controls
};

}  // namespace pliant::sqp
