// The matrices of the direct pass: their products, as `Newton` describes them, and the inverse
// factor of the free variables' part of H = Q + Jᵀ diag(weight) J, where only springs have a
// weight.
#pragma once

#include "kernels/direct/convexity.hpp"
#include "kernels/direct/free_variables.hpp"
#include "kernels/direct/tiled_rows.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

template <class Wide>
class DirectSystem {
 public:
  Matrix<Wide> q;  ///< Symmetric, and padded with the identity.
  TiledRows<Wide> j;
  FreeVariables<Wide> free;
  bool has_springs = false;
  Wide* leverage = nullptr;  ///< (Qⱼⱼ Q⁻¹ⱼⱼ)^−½ of the free variables, which is at most one,
  double mean_leverage = 0;  ///< and the same for a row on all of them.
  Matrix<Wide> inverse;      ///< The W of the last factorisation.

  /// If it `keeps`, what is known of Q serves every problem.
  void carve(Arena& arena, const Sizes& sizes, int n, bool keeps) {
    n_ = n;
    q = Matrix<Wide>::square(arena, sizes.n);
    j.carve(arena, sizes.rows, sizes.n);
    free.carve(arena, n);
    factor_.carve(arena, sizes.n);
    h_ = Matrix<Wide>::square(arena, sizes.n);
    for (Wide** part : {&part_of_q_, &part_of_h_}) {
      *part = FreeVariables<Wide>::take_matrix(arena, sizes.n);
    }
    convexity_.carve(arena, n, keeps);
    kept_ = keeps ? Matrix<Wide>::square(arena, sizes.n).values : nullptr;
    for (Wide** vector : {&leverage, &variables_, &part_}) {
      *vector = FreeVariables<Wide>::take_vector(arena, sizes.n);
    }
    rows_ = arena.take<Wide>(sizes.rows);
  }

  template <class Qp>
  void read_diagonal(Qp& qp) const {
    Lane<Wide>* diagonal = entries(qp.newton.q_diagonal);
    for (int c = 0; c < n_; ++c) diagonal[c] = entries(q[c])[c];
    for (int c = n_; c < Wide::kLanes * q.width; ++c) diagonal[c] = diagonal[0];  // No new scale.
  }

  /// Factorises Q. True if it is convex, and curves by more than rounding in the free variables.
  template <class Qp>
  bool factorise_objective(const Qp& qp, Wide* storage, auto& pace) {
    const int first = qp.sizes.rows;
    const bool same =
        !qp.sizes.bounded || free.find(qp.stated.lower + first, qp.stated.upper + first);
    inverse = {kept_ != nullptr ? kept_ : storage, free.width()};
    if (kept_ != nullptr && same && is_known_) return is_curved_;

    free_q_ = free.restricted(q, part_of_q_);
    is_curved_ = factor_.factorise(free_q_, inverse, pace) && curves_enough(qp) &&
                 (free.all() || convexity_.holds(qp, q, pace));
    is_known_ = true;
    return is_curved_;
  }

  /// Factorises H.
  template <class Qp>
  bool factorise(const Qp& qp, Wide* storage, auto& pace) {
    h_.assign_upper(q);
    j.add_square(qp.newton.weight, h_);
    inverse = {storage, free.width()};
    return factor_.factorise(free.restricted(h_, part_of_h_), inverse, pace);
  }

  /// out = Hv, in the free variables.
  template <class Qp>
  PLIANT_INLINE void times_h(const Qp& qp, const Wide* v, Wide* out) const {
    free_q_.combine(0, free.count(), free.width(), v, out);
    if (!has_springs) return;
    j.template times<Sum>(free.extended(v, variables_), rows_);
    for (int i = 0; i < qp.sizes.rows; ++i) rows_[i] = qp.newton.weight[i] * rows_[i];
    j.template transpose_times<Sum>(rows_, variables_);
    const Wide* of_springs = free.restricted(variables_, part_);
    for (int k = 0; k < free.width(); ++k) out[k] = out[k] + of_springs[k];
  }

  /// For each row of J, in units, over the free variables. It lasts until the next product with H.
  template <class Qp>
  const Wide* largest_free_terms(const Qp& qp) const {
    const Wide* units = free.restricted(qp.unit + qp.sizes.rows, part_);
    j.template times<Largest>(free.extended(units, variables_), rows_);
    return rows_;
  }

  /// Jx, the bounds' rows included.
  template <class Qp>
  PLIANT_INLINE void find_values(const Qp& qp, const Wide* x, Wide* out) const {
    j.template times<Sum>(x, out);
    if (!qp.sizes.bounded) return;
    for (const int c : qp.each_variable()) out[qp.bound_row(c)] = x[c];
  }

  /// Qx and Jᵀz.
  template <class Qp>
  PLIANT_INLINE void find_forces(const Qp& qp, const Wide* x, const Wide* z) const {
    q.combine(0, n_, q.width, x, qp.newton.qx);
    j.template transpose_times<Sum>(z, qp.newton.reaction);
  }

  template <class Qp>
  void multiply(const Qp& qp, Operand operand) const {
    const Wide* x = operand == Operand::iterate ? qp.x : qp.newton.dx;
    const Wide* z = operand == Operand::iterate ? qp.z : qp.newton.dz;
    Mask<Wide> moved = everywhere<Wide>(false);
    for (const int c : qp.each_variable()) moved = moved || x[c] != Wide(0);
    if (any(moved)) {
      find_values(qp, x, qp.newton.value);
      return find_forces(qp, x, z);
    }
    // Most solves start from zero.
    fill(qp.newton.value, qp.sizes.limited_rows(), Wide(0));
    fill(qp.newton.qx, qp.sizes.n, Wide(0));
    j.template transpose_times<Sum>(z, qp.newton.reaction);
  }

  template <class Qp>
  void measure(const Qp& qp) const {
    j.template times<Largest>(qp.newton.dx, qp.newton.push);
    j.template transpose_times<Largest>(qp.newton.dz, qp.newton.force);
  }

 private:
  /// Sets the leverages. In units, the trace of Q⁻¹ = WᵀW is at least the reciprocal of the least
  /// curvature.
  template <class Qp>
  bool curves_enough(const Qp& qp) {
    const Wide* diagonal = free.restricted(qp.newton.q_diagonal, part_);
    Wide trace(0);
    for (int c = 0; c < inverse.width; ++c) {
      Wide squares[Wide::kLanes] = {};
      for (int p = c; p < inverse.width; ++p) {
        unrolled<Wide::kLanes>([&](int a) {
          squares[a] = fma(inverse.tile(p, c, a), inverse.tile(p, c, a), squares[a]);
        });
      }
      Wide sum(0);
      unrolled<Wide::kLanes>([&](int a) { sum = fma(squares[a], diagonal[c], sum); });
      trace = trace + where(indices<Wide>(c) < Wide(free.count()), sum);
      leverage[c] = reciprocal(sqrt(sum));
    }
    const double total = Abreast::sum(trace).lane(0);
    mean_leverage = sqrt(free.count() / total);
    return total * least_curvature(qp) < 1;
  }

  int n_ = 0;
  InverseFactor<Wide> factor_;
  Convexity<Wide> convexity_;
  Matrix<Wide> h_;
  Matrix<Wide> free_q_;

  // Room.
  Wide* part_of_q_ = nullptr;
  Wide* part_of_h_ = nullptr;
  Wide* variables_ = nullptr;
  Wide* part_ = nullptr;
  Wide* rows_ = nullptr;

  // Of a Q that is kept, for the last problem's free variables.
  Wide* kept_ = nullptr;  ///< Its W.
  bool is_known_ = false;
  bool is_curved_ = false;
};

}  // namespace pliant::kernels::inline PLIANT_TARGET
