// Makes a subproblem convex while changing its solution as little as possible.
//
// The Lagrangian's Hessian is indefinite in most stages, even at a strict minimum. Dropping each
// block's negative part damps the steps so much that they may take hundreds of iterations. But two
// kinds of terms are constant where the active rows hold, and can be added for free:
//
//     ½ρ·(∇rᵢ·d − tᵢ)²                            for an active row, which will change by tᵢ
//     ½(∇f·d − t)ᵀP(∇f·d − t) − ½dx⁺ᵀP·dx⁺        for a stage's dynamics
//
// With P from the Riccati recursion, they make every block convex if the problem is convex along
// its constraints. Only the multipliers change, and they are easily put back.
#pragma once

#include <vector>

#include "src/sqp/subproblems.hpp"

namespace pliant::sqp {

class Convexification {
 public:
  explicit Convexification(const Layout& layout) : layout_(&layout) {}

  /// Sets the QP's objective from `hessians`. `targets` is t, by row; if it is empty the active
  /// rows are not known, and the blocks simply lose their negative parts.
  void apply(const Vector& hessians, const Vector& gradient, const Vector& targets, Subproblem& qp);

  /// Turns the solved QP's multipliers into the original's. `change` is ∇r·d.
  void restore(const Vector& change, Subproblem& qp) const;

  /// dᵀHd, for the Hessian that the QP stands for.
  [[nodiscard]] double curvature(const Vector& step) const {
    return quadratic_form(*layout_, kept_, step);
  }

  /// Sets `convex` to `hessians` less their negative parts. False if they have none.
  static bool project(const Layout& layout, const Vector& hessians, Vector& convex);

 private:
  void stiffen_active_rows(double stiffness, const Subproblem& qp);
  bool sweep(const Vector& gradient, Subproblem& qp);

  const Layout* layout_;
  Vector kept_;  // the Hessians that the QP stands for
  bool swept_ = false;
  Vector targets_;
  Vector row_stiffness_, bound_stiffness_;  // ρ
  std::vector<Matrix> cost_to_go_;          // P, of the next stage
};

}  // namespace pliant::sqp
