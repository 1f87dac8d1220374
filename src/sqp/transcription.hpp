// One problem's stages, seen as a nonlinear program in the whole trajectory w:
//
//     minimise J(w)   subject to   lower ≤ r(w) ≤ upper,   and the bounds on w
#pragma once

#include <Eigen/Core>
#include <string>
#include <vector>

#include "pliant/sqp/result.hpp"
#include "src/sqp/layout.hpp"

namespace pliant::sqp {

using Vector = Eigen::VectorXd;
using Matrix = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

template <class V>
auto segment(V& vector, Range range) {
  return vector.segment(range.start, range.size);
}

inline double largest(const Vector& vector) { return vector.lpNorm<Eigen::Infinity>(); }

/// A stage's blocks in the vectors that hold every stage's.
inline auto hessian_of(const Slot& slot, auto& hessians) {
  return Matrix::Map(hessians.data() + slot.hessian.start, slot.step().size, slot.step().size);
}
inline auto jacobian_of(const Slot& slot, auto& jacobians) {
  return Matrix::Map(jacobians.data() + slot.jacobian.start, slot.rows(), slot.step().size);
}
inline auto defect_next_of(const Slot& slot, auto& jacobians) {
  const Index size = slot.defect_next.size > 0 ? slot.defect.size : 0;
  return Matrix::Map(jacobians.data() + slot.defect_next.start, size, size);
}

/// A trajectory with its values.
struct Point {
  Vector w{};
  double cost = 0;
  Vector rows{};   ///< r(w)
  Vector costs{};  ///< By stage.
  Vector next{};   ///< f(xₖ, uₖ), where w has xₖ₊₁.
};

/// The derivatives at a point.
struct Linearization {
  Vector gradient;
  Vector hessians;  ///< The stages' own, of the cost alone.
  Vector jacobians;
};

class Transcription {
 public:
  Transcription(const Layout& layout, const Problem& problem, Index index);

  /// Asks the stages for their limits. Throws WrongShape if one does not fit.
  void read_limits(const ByCategory& compliance);

  [[nodiscard]] const Layout& layout() const { return *layout_; }
  [[nodiscard]] const Problem& problem() const { return *problem_; }
  [[nodiscard]] Index index() const { return index_; }
  [[nodiscard]] const Stage& stage(Index k) const { return *problem_->stages[k]; }
  [[nodiscard]] Output::Label label(Index k, const char* what) const { return {k, what, index_}; }

  [[nodiscard]] const Vector& lower() const { return lower_; }
  [[nodiscard]] const Vector& upper() const { return upper_; }
  [[nodiscard]] const Vector& compliance() const { return compliance_; }

  /// Names the first limits that cross, or limit or compliance that makes no sense. Empty if none.
  [[nodiscard]] std::string senseless_limit() const;

  /// The trajectory of a guess. Missing controls are zero, and so are missing states but x0.
  [[nodiscard]] Vector read(const Guess& guess) const;

  /// Moves a part of w inside its bounds.
  void clip(Vector& w, Range part) const;

  /// out = w ⊕ step, inside the bounds.
  void advance(const Vector& w, const Vector& step, Vector& out) const;

  /// The limits that the bounds put on a step from w.
  void limit_step(const Vector& w, Vector& lower, Vector& upper) const;

  /// How far each row lies outside its limits, with its sign.
  [[nodiscard]] Vector violation(const Vector& rows) const {
    return rows - rows.cwiseMax(lower_).cwiseMin(upper_);
  }

 private:
  /// An entry of w that has a bound, and the entry of a step that moves it.
  struct Bounded {
    Index entry, direction;
  };

  void read_stage_limits(Index k, const ByCategory& compliance);
  void repeat_limits(const Slot& from, const Slot& to);
  void find_bounded_states(Index k);

  const Layout* layout_;
  const Problem* problem_;
  Index index_;
  Vector lower_, upper_, compliance_;  // by row
  Vector w_lower_, w_upper_;
  std::vector<Bounded> bounded_;
};

/// The change of the rows along a step: ∇r · step.
Vector multiply(const Layout& layout, const Vector& jacobians, const Vector& step);

/// The gradient of each stage's terms of the Lagrangian, in its own (dx, du).
Vector lagrangian_gradient(const Layout& layout, const Linearization& at,
                           const Vector& multipliers);

/// The size of the top left corner outside which a square matrix is `diagonal` times the identity.
/// A robot's Jacobians of ⊖ are, but for its base.
Index corner_size(const Eigen::Ref<const Matrix>& matrix, double diagonal);

/// dᵀHd.
double quadratic_form(const Layout& layout, const Vector& hessians, const Vector& step);

}  // namespace pliant::sqp
