// The Newton system of general sparse problems, in its quasi-definite augmented form:
//
//     [ Q + diag(damping)   Jᵀ        ] [dx]   [ force          ]
//     [ J                   −1/weight ] [dz] = [ −push / weight ]
//
// Any order of pivots will do, so one symbolic analysis serves the batch. A dense row does not
// fill it, and it keeps digits that the reduced form loses to large weights.
#pragma once

#include "kernels/core/qp.hpp"
#include "kernels/linear/panels.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

/// The operations are those of `Newton`, for a team of one, in float64.
template <class Real, class Entry = Real>
class AugmentedSystem {
 public:
  Values<Entry, Lane<Entry>> q;  ///< S, the upper half of Q.
  Values<Entry, Lane<Entry>> j;

  /// Places the arrays. A shared matrix takes no room, so set those first.
  PLIANT_FN void carve(Arena& arena, const Elimination& elimination, const Placement& placement,
                       const Sizes& sizes) {
    shape_ = elimination;
    order_ = sizes.all_rows();
    if (!q.shared) q.own = arena.take<Entry>(placement.q_storage.slots);
    if (!j.shared) j.own = arena.take<Entry>(placement.j_storage.slots);
    factor_ = arena.take<Real>(elimination.factor_slots);
    pivot_ = arena.take<Real>(order_);
    work_ = arena.take<Real>(order_);
    filled_ = arena.take<std::int32_t>(order_);
  }

  template <class Qp>
  PLIANT_FN void read_diagonal(Qp& qp) const {
    for (const int c : qp.each_variable()) qp.newton.q_diagonal[c] = Real(0);
    each_entry(shape_.q, q, qp.sizes.n, [&](int row, int column, Real entry) {
      if (row == column) qp.newton.q_diagonal[row] = Real(2) * entry;
    });
  }

  /// Row k of L comes from a sparse triangular solve with the rows above it.
  template <class Qp>
  PLIANT_FN void factorise(Qp& qp, Terms terms) {
    const Compressed& columns = shape_.l_columns;
    Mask<Real> definite = Real(0) == Real(0);
    for (int k = 0; k < order_; ++k) work_[k] = Real(0);
    for (int k = 0; k < order_; ++k) {
      scatter_row(k, terms);
      Real pivot = Real(2) * work_[k] + diagonal(qp, terms, shape_.unknown[k]);
      Real largest = abs(pivot);
      work_[k] = Real(0);
      for (int e = shape_.l_rows.starts[k]; e < shape_.l_rows.starts[k + 1]; ++e) {
        const int c = shape_.l_rows.columns[e];
        const Real entry = work_[c];
        const int end = filled_[c]++;
        work_[c] = Real(0);
        subtract_column(columns.starts[c], end, entry);
        factor_[end] = entry * pivot_[c];
        grow(largest, factor_[end] * entry);
        pivot = fma(-factor_[end], entry, pivot);
      }
      // The sign is known, and a pivot below its own rounding error is noise.
      const Real sign = shape_.unknown[k] < qp.sizes.n ? Real(1) : Real(-1);
      definite = definite && sign * pivot > Real(0);
      pivot_[k] = sign / max(Real(kEpsilon<Real>) * largest, abs(pivot));
      filled_[k] = columns.starts[k];
    }
    qp.definite = definite;
  }

  template <class Qp>
  PLIANT_FN void solve(Qp& qp) {
    const Newton<Real>& v = qp.newton;
    const Compressed& columns = shape_.l_columns;
    const int n = qp.sizes.n;
    for (int k = 0; k < order_; ++k) {
      const int u = shape_.unknown[k];
      if (u >= n) {
        work_[k] = -v.push[u - n] * compliance(v.weight[u - n]);
      } else {
        work_[k] = qp.sizes.bounded ? v.force[u] - v.push[qp.bound_row(u)] : v.force[u];
      }
    }
    for (int k = 0; k < order_; ++k) {
      subtract_column(columns.starts[k], columns.starts[k + 1], work_[k]);
    }
    for (int k = order_ - 1; k >= 0; --k) {
      Real total = work_[k] * pivot_[k];
      for (int e = columns.starts[k + 1] - 1; e >= columns.starts[k]; --e) {
        total = fma(-factor_[e], work_[columns.columns[e]], total);
      }
      work_[k] = total;

      const int u = shape_.unknown[k];
      (u < n ? v.dx[u] : v.dz[u - n]) = total;
      if (u < n && qp.sizes.bounded) {
        const int i = qp.bound_row(u);
        v.dz[i] = fma(v.weight[i], total, v.push[i]);
      }
    }
  }

  template <class Qp>
  PLIANT_FN void multiply(Qp& qp, Operand operand) const {
    const Newton<Real>& v = qp.newton;
    const Real* x = operand == Operand::iterate ? qp.x : v.dx;
    const Real* z = operand == Operand::iterate ? qp.z : v.dz;
    const int rows = qp.sizes.rows;
    for (const int c : qp.each_variable()) v.qx[c] = v.reaction[c] = Real(0);
    for (const int i : qp.each_row()) v.value[i] = i < rows ? Real(0) : x[i - rows];
    each_entry(shape_.q, q, qp.sizes.n, [&](int i, int c, Real entry) {
      v.qx[i] = PlainSum::add(i == c ? entry + entry : entry, x[c], v.qx[i]);
      if (i != c) v.qx[c] = PlainSum::add(entry, x[i], v.qx[c]);
    });
    gather_both<PlainSum>(shape_.j, j, rows, x, z, v.value, v.reaction);
  }

  template <class Qp>
  PLIANT_FN void measure(Qp& qp) const {
    const Newton<Real>& v = qp.newton;
    for (const int c : qp.each_variable()) v.force[c] = Real(0);
    for (int i = 0; i < qp.sizes.rows; ++i) v.push[i] = Real(0);
    gather_both<Largest>(shape_.j, j, qp.sizes.rows, v.dx, v.dz, v.push, v.force);
  }

 private:
  using Matrix = Values<Entry, Lane<Entry>>;

  /// Rounds as an ordinary sparse product does, so a caller who checks a residual finds the same.
  struct PlainSum {
    PLIANT_INLINE static Real add(Real entry, Real factor, Real total) {
      return total + entry * factor;
    }
  };

  /// A row without weight gets a compliance so large that it couples to nothing.
  PLIANT_INLINE static Real compliance(Real weight) { return Real(1) / max(weight, Real(1e-150)); }

  template <class Qp>
  PLIANT_INLINE static Real diagonal(const Qp& qp, Terms terms, int unknown) {
    const Newton<Real>& v = qp.newton;
    const int n = qp.sizes.n;
    if (terms == Terms::objective) return unknown < n ? v.damping[unknown] : Real(-1);
    if (unknown >= n) return -compliance(v.weight[unknown - n]);
    if (!qp.sizes.bounded) return v.damping[unknown];
    return v.damping[unknown] + v.weight[qp.bound_row(unknown)];
  }

  PLIANT_INLINE void scatter_row(int k, Terms terms) {
    for (int e = shape_.k.starts[k]; e < shape_.k.starts[k + 1]; ++e) {
      const int source = shape_.source[e];
      if (terms == (source < 0 ? Terms::rows : Terms::objective)) continue;
      (source < 0 ? q : j).visit([&](const auto* values) {
        work_[shape_.k.columns[e]] = Real(values[source < 0 ? ~source : source]);
      });
    }
  }

  /// work −= multiple · (the entries [begin, end) of a column of L)
  PLIANT_INLINE void subtract_column(int begin, int end, Real multiple) {
    const std::int32_t* rows = shape_.l_columns.columns;
    const Real* __restrict factor = factor_;
    Real* __restrict work = work_;
    const Real negated = -multiple;
    for (int e = begin; e < end; ++e) work[rows[e]] = fma(factor[e], negated, work[rows[e]]);
  }

  template <class Visit>
  PLIANT_INLINE static void each_entry(const Compressed& pattern, const Matrix& matrix, int rows,
                                       Visit visit) {
    matrix.visit([&](const auto* values) {
      for (int i = 0; i < rows; ++i) {
        for (int e = pattern.starts[i]; e < pattern.starts[i + 1]; ++e) {
          visit(i, pattern.columns[e], Real(values[e]));
        }
      }
    });
  }

  /// by_row gathers Mx, and by_column Mᵀz.
  template <class Gather>
  PLIANT_FN static void gather_both(const Compressed& pattern, const Matrix& matrix, int rows,
                                    const Real* x, const Real* z, Real* by_row, Real* by_column) {
    each_entry(pattern, matrix, rows, [&](int i, int c, Real entry) {
      by_row[i] = Gather::add(entry, x[c], by_row[i]);
      by_column[c] = Gather::add(entry, z[i], by_column[c]);
    });
  }

  Elimination shape_;
  int order_ = 0;
  Real* factor_ = nullptr;  ///< L, by columns.
  Real* pivot_ = nullptr;   ///< 1/Δ
  Real* work_ = nullptr;
  std::int32_t* filled_ = nullptr;  ///< Where each column of L ends so far.
};

}  // namespace pliant::kernels::inline PLIANT_TARGET
