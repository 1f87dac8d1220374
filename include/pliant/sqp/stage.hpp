#pragma once

#include <memory>
#include <optional>
#include <span>
#include <vector>

#include "pliant/sqp/batch.hpp"   // IWYU pragma: export
#include "pliant/sqp/output.hpp"  // IWYU pragma: export

namespace pliant::sqp {

struct Sizes {
  Index nx = 0;                ///< Entries of the state.
  Index nu = 0;                ///< Controls. The last stage has none.
  Index nh = 0;                ///< Equalities.
  Index ng = 0;                ///< Inequalities.
  std::optional<Index> ndx{};  ///< Entries of a change of state, if the state is on a manifold.

  friend bool operator==(const Sizes&, const Sizes&) = default;
};

/// What does not depend on x and u. Bounds on u and x always hold. A compliance of 0 makes a row
/// hard; each starts as that of its category in the solver's settings.
struct Limits {
  Output u_lb, u_ub;  ///< Start infinite.
  Output g_lb, g_ub;  ///< Start as −∞ and 0.
  Output dynamics_compliance, eq_compliance, ineq_compliance;
  Output x_lb{{}, {}}, x_ub{{}, {}};  ///< Start infinite. They do not apply to x0.
};

/// A stage's functions. Every entry must be written, except a cost of zero.
struct Values {
  double cost = 0;
  Output next;  ///< f(x, u): the next stage's state. Empty at the last stage.
  Output h;     ///< Held at zero.
  Output g;     ///< Held between g_lb and g_ub.
};

/// Their derivatives, in tangent spaces. Every entry starts as zero.
struct Derivatives {
  Output lx, lu;         ///< The cost's gradient,
  Output lxx, lxu, luu;  ///< and its Hessian, exact or Gauss–Newton.
  Output fx, fu;
  Output hx, hu;
  Output gx, gu;
};

/// The model of one step in time. One object may serve many stages and problems. Unless it is
/// thread_safe(), it is only called on the thread that called solve().
class Stage {
 public:
  virtual ~Stage() = default;

  [[nodiscard]] virtual Sizes sizes() const = 0;
  virtual void limits(Limits& /*out*/) const {}
  virtual void evaluate(Input x, Input u, Values& out) const = 0;
  virtual void differentiate(Input x, Input u, Derivatives& out) const = 0;

  /// True if its methods may run on several threads at once. The solver then uses all of its own.
  [[nodiscard]] virtual bool thread_safe() const { return false; }

  /// True if it defines lagrangian_hessian(). Otherwise that is measured by differences if needed.
  [[nodiscard]] virtual bool has_lagrangian_hessian() const { return false; }

  /// The Hessian in (x, u) of the cost plus the multipliers' products with f, h and g.
  virtual void lagrangian_hessian(Input x, Input u, const StageMultipliers& multipliers,
                                  Output& out) const;

  // What the solver calls, with the nodes of all running problems that share a model. These go
  // through the nodes one by one; see BatchStage.

  virtual void evaluate_batch(const Batch<Values>& batch) const;
  virtual void differentiate_batch(const Batch<Derivatives>& batch) const;
  virtual void lagrangian_hessian_batch(const Batch<Output>& batch) const;

  /// The stage that evaluates this one's nodes. Stages that differ only in their limits can name
  /// the same one, and so share its batches.
  [[nodiscard]] virtual const Stage& model() const { return *this; }

  // A state on a manifold sets Sizes::ndx and overrides these.

  /// x ⊕ dx.
  virtual void integrate(Input x, Input dx, Output& out) const;

  /// to ⊖ from: the dx for which from ⊕ dx = to.
  virtual void difference(Input from, Input to, Output& out) const;

  /// The Jacobians of difference(). They start as −I and I, which is exact once the dynamics hold.
  virtual void difference_jacobians(Input /*from*/, Input /*to*/, Output& /*d_from*/,
                                    Output& /*d_to*/) const {}
};

/// A model that evaluates many nodes in one call, as vector units and accelerators prefer. Its
/// nodes also say which stage of which problem they are, and carry that problem's parameters.
class BatchStage : public Stage {
 public:
  void evaluate_batch(const Batch<Values>& batch) const override = 0;
  void differentiate_batch(const Batch<Derivatives>& batch) const override = 0;

  // Batches of one node, with no parameters.
  void evaluate(Input x, Input u, Values& out) const final;
  void differentiate(Input x, Input u, Derivatives& out) const final;
};

/// minimise Σ costₖ(xₖ, uₖ)   subject to   x₀ = x0,   xₖ₊₁ = fₖ(xₖ, uₖ),   hₖ(xₖ, uₖ) = 0,
///                           g_lb ≤ gₖ(xₖ, uₖ) ≤ g_ub,   u_lb ≤ uₖ ≤ u_ub,   x_lb ≤ xₖ ≤ x_ub
struct Problem {
  std::vector<double> x0;
  std::vector<std::shared_ptr<const Stage>> stages;  ///< The last is the terminal stage.
  std::vector<double> parameters{};  ///< Handed to the stages' batches, in each node.
};

}  // namespace pliant::sqp
