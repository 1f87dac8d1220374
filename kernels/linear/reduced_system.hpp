// The Newton system of dense and banded problems, with the multipliers eliminated:
//
//     H = Q + diag(damping) + Jᵀ diag(weight) J
//
// Each tile is assembled and eliminated in one go, so H itself is never stored.
#pragma once

#include "kernels/core/qp.hpp"
#include "kernels/linear/cholesky.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

/// The operations are those of `Newton`. The whole team calls each after a barrier, and each ends
/// with one. `Entry` may be narrower than `Real`, and `Shared` is what a shared matrix holds.
template <class Real, class Entry = Real, class Shared = Lane<Entry>, class Form = Envelope>
class ReducedSystem {
 public:
  Values<Entry, Shared> q;  ///< S, the upper half of Q.
  Values<Entry, Shared> j;

  /// Places the arrays. A shared matrix takes no room, so set those first.
  PLIANT_FN constexpr void carve(Arena& arena, const Form& envelope, const auto& placement) {
    shape_ = envelope;
    if (!q.shared) q.own = arena.take<Entry>(placement.q_storage.slots);
    if (!j.shared) j.own = arena.take<Entry>(placement.j_storage.slots);
    factor_.carve(arena, envelope);
  }

  /// Places the further arrays of a team of one.
  void carve_alone(Arena& arena) {
    const auto tallest = [&](const Panel* panels) {
      int rows = 0;
      for (const Panel* panel = panels; panel < panels + shape_.panels; ++panel) {
        if (panel->last - panel->first > rows) rows = panel->last - panel->first;
      }
      return rows;
    };
    weighted_j_ = arena.take<Real>(kPanel * tallest(shape_.j));
    weighted_factor_ = arena.take<Real>(kPanel * tallest(shape_.factor));
  }

  PLIANT_INLINE static constexpr bool can_update() { return true; }

  /// All that `factorise` leaves: the factor's slots, then a pivot for each padded variable.
  [[nodiscard]] Real* factorisation() const { return factor_.values; }

  template <class Qp>
  PLIANT_FN void read_diagonal(Qp& qp) const {
    q.visit([&](const auto* values) {
      for (const int c : qp.each_variable()) {
        const Panel panel = shape_.q[c / kPanel];
        qp.newton.q_diagonal[c] =
            c < panel.last ? Real(2) * Real(values[panel.slot(c) + c % kPanel]) : Real(0);
      }
    });
    qp.team.sync();
  }

  template <class Qp>
  PLIANT_FN void factorise(Qp& qp, Terms terms) {
    constexpr int kStrip = Qp::Team::kStrip;
    const auto& team = qp.team;
    Mask<Real> definite = Real(0) == Real(0);
    for (int p = 0; p < shape_.panels; ++p) {
      const int top = kPanel * p;
      for (const int strip : share(team, kPanel * (shape_.reach[p] - p) / kStrip)) {
        const int column = top + strip * kStrip;
        if (shape_.factor[column / kPanel].first > top) continue;
        if constexpr (!kAlone<typename Qp::Team>) {
          update_tile<kStrip, true>(qp, terms, p, column);  // One code, so that no member waits.
        } else if (column >= top + kPanel) {
          update_tile<kStrip, false>(qp, terms, p, column);
        } else if (column == top) {
          update_tile<kPanel, true>(qp, terms, p, column);
        }
      }
      team.sync();
      factor_.eliminate(team, shape_, p, definite);
    }
    qp.definite = definite;
    team.sync();
  }

  template <class Qp>
  PLIANT_LOOPS void update(Qp& qp) {
    const auto& team = qp.team;
    Real* row = qp.newton.dx;
    for (const int c : share(team, kPanel * shape_.panels)) row[c] = Real(0);
    team.sync();
    each_distinct(qp.exchanged, qp.reweighting != Real(0),
                  [&](int i, Mask<Real> lanes) { read_negated_row(qp, i, lanes, row); });
    team.sync();
    const auto load = [&] {
      for (const int c : share(team, kPanel * shape_.panels)) factor_.right[c] = row[c];
      team.sync();
    };
    load();
    factor_.update(team, shape_, qp.reweighting);
    team.sync();
    load();
    substitute(qp);
    team.sync();
  }

  template <class Qp>
  PLIANT_LOOPS void solve(Qp& qp) {
    const Newton<Real>& v = qp.newton;
    gather_forces(qp);
    substitute(qp);
    for (const int i : qp.each_row()) v.dz[i] = fma(v.weight[i], v.dz[i], v.push[i]);
    qp.team.sync();
  }

  template <class Qp>
  PLIANT_LOOPS void multiply(Qp& qp, Operand operand) const {
    const auto& team = qp.team;
    const Newton<Real>& v = qp.newton;
    const Real* x = operand == Operand::iterate ? qp.x : v.dx;
    const Real* z = operand == Operand::iterate ? qp.z : v.dz;
    start_rows(qp, x, v.value);
    if constexpr (Qp::kFine) {
      multiply_finely(qp, x, z);
    } else {
      gather_products(qp, x, z, v);
    }
    team.sync();
  }

  template <class Qp>
  PLIANT_FN void measure(Qp& qp) const {
    const Newton<Real>& v = qp.newton;
    for (const int i : share(qp.team, qp.sizes.rows)) v.push[i] = Real(0);
    j.visit([&](const auto* values) {
      both_products<Largest>(qp.team, shape_.j, shape_.panels, across_j(qp), values, v.dx, v.dz,
                             v.push, v.force);
    });
    qp.team.sync();
  }

 private:
  template <class Qp>
  [[nodiscard]] PLIANT_INLINE auto across_j(const Qp& qp) const {
    return Across<decltype(shape_.start), decltype(shape_.reach)>{qp.sizes.rows, shape_.start,
                                                                  shape_.reach};
  }

  /// `to.value` gathers on top of what it holds.
  template <class Qp, class Number, class Products>
  PLIANT_INLINE void gather_products(const Qp& qp, const Number* x, const Number* z,
                                     const Products& to) const {
    q.visit([&](const auto* values) {
      const Across<Diagonal, decltype(shape_.reach)> across{
          kPanel * shape_.panels, {}, shape_.reach};
      both_products<Sum>(qp.team, shape_.q, shape_.panels, across, values, x, x, to.qx, to.qx);
    });
    j.visit([&](const auto* values) {
      both_products<Sum>(qp.team, shape_.j, shape_.panels, across_j(qp), values, x, z, to.value,
                         to.reaction);
    });
  }

  /// Each product is rounded once, however much its terms cancel.
  template <class Qp>
  PLIANT_INLINE void multiply_finely(Qp& qp, const float* x, const float* z) const {
    const FineProducts& fine = qp.fine;
    const Newton<float>& v = qp.newton;
    for (const int c : share(qp.team, kPanel * shape_.panels)) fine.x[c] = x[c];
    for (const int i : share(qp.team, qp.sizes.rows)) {
      fine.z[i] = z[i];
      fine.value[i] = 0;
    }
    qp.team.sync();
    gather_products(qp, fine.x, fine.z, fine);
    for (const int i : share(qp.team, qp.sizes.rows))
      v.value[i] = static_cast<float>(fine.value[i]);
    for (const int c : qp.each_variable()) {
      v.qx[c] = static_cast<float>(fine.qx[c]);
      v.reaction[c] = static_cast<float>(fine.reaction[c]);
    }
  }

  /// Rows [4p, 4p + 4) of a strip: those of H, less what the rows above them account for. Only a
  /// strip that is `kDiagonal` may cross the diagonal.
  template <int Width, bool kDiagonal, class Qp>
  PLIANT_LOOPS void update_tile(const Qp& qp, Terms terms, int p, int column) {
    const int top = kPanel * p;
    const int other = column / kPanel;
    const int offset = column % kPanel;
    Tile<Real, Width> tile{};

    const Panel half = shape_.q[other];
    if (terms != Terms::rows && half.first <= top && top < half.last) {
      q.visit([&](const auto* values) { tile.load(values + half.slot(top) + offset); });
    }
    const auto each_on_diagonal = [&](auto change) {
      if constexpr (kDiagonal) {
        PLIANT_UNROLL
        for (int b = 0; b < Width; ++b) tile.change_row(column + b - top, b, change);
      }
    };
    each_on_diagonal(
        [&](int a, Real& entry) { entry = fma(Real(2), entry, diagonal(qp, terms, top + a)); });
    if (terms != Terms::objective) {
      j.visit([&](const auto* values) {
        add_products<kDiagonal, Qp, /*kWholeTiles=*/false>(
            tile, values, shape_.j[p], shape_.j[other], offset, qp.newton.weight, weighted_j_);
      });
    }
    // Elimination leaves rounding errors of this size in a pivot, so none may be smaller.
    each_on_diagonal([&](int a, Real& entry) {
      factor_.right[top + a] = Real(kEpsilon<Real>) * abs(entry);
      entry = fma(Real(2), factor_.right[top + a], entry);
    });

    const Panel above{shape_.factor[p].first, top, shape_.factor[p].origin};
    add_products<kDiagonal, Qp, /*kWholeTiles=*/true>(
        tile, factor_.values, above, shape_.factor[other], offset, factor_.pivot, weighted_factor_);
    tile.store(factor_.values + shape_.factor[other].slot(top) + offset);
  }

  /// Adds leftᵀ diag(weight) right, for a strip of `right`. A team of one takes the diagonal tile
  /// first, and keeps its weighted rows for the others.
  template <bool kDiagonal, class Qp, bool kWholeTiles, int Width, class Value>
  PLIANT_INLINE static void add_products(Tile<Real, Width>& tile, const Value* values, Panel left,
                                         Panel right, int offset, const Real* weights, Real* kept) {
    const int first = left.first > right.first ? left.first : right.first;
    const int count = (left.last < right.last ? left.last : right.last) - first;
    if (count <= 0) return;
    const Value* rows = values + left.slot(first);
    const Value* strip = values + right.slot(first) + offset;
    const Real* weight = weights + first;
    const auto entry = [&](int k, int b) { return Real(strip[kPanel * k + b]); };
    const auto weighted = [&](int k, int b) { return weight[k] * entry(k, b); };
    if constexpr (!kAlone<typename Qp::Team> && kWholeTiles && kFixedSizes) {
      PLIANT_ROLLED_ON_GPU
      for (int top = 0; top < count; top += kPanel) {
        const Quad<Real> four(weight + top);
        tile.template add_products<false>(rows + (kPanel * top), kPanel, [&](int k, int b) {
          return four.at[k] * entry(top + k, b);
        });
      }
    } else if constexpr (!kAlone<typename Qp::Team>) {
      tile.template add_products<false>(rows, count, weighted);
    } else if constexpr (kDiagonal) {
      tile.template add_products<true>(
          rows, count, [&](int k, int b) { return kept[kPanel * k + b] = weighted(k, b); });
    } else {
      tile.template add_products<false>(kept + kPanel * (first - left.first), count, entry);
    }
  }

  /// dx = H⁻¹ right, and dz = J dx
  template <class Qp>
  PLIANT_INLINE void substitute(const Qp& qp) {
    const Newton<Real>& v = qp.newton;
    factor_.solve(qp.team, shape_);
    for (const int c : qp.each_variable()) v.dx[c] = factor_.right[c];
    start_rows(qp, factor_.right, v.dz);
    j.visit([&](const auto* values) {
      add_times<Sum>(qp.team, shape_.j, shape_.panels, across_j(qp), values, factor_.right, v.dz);
    });
  }

  /// Writes the entries of −Jᵢ that may not be zero, the bounds' rows included.
  template <class Qp>
  PLIANT_INLINE void read_negated_row(const Qp& qp, int i, Mask<Real> lanes, Real* row) const {
    if (qp.is_bound(i)) {
      if (qp.team.rank() == 0) kernels::update(row[i - qp.sizes.rows], lanes, Real(-1));
      return;
    }
    j.visit([&](const auto* values) {
      for (const int p : share(qp.team, shape_.panels)) {
        const Panel panel = shape_.j[p];
        if (i < panel.first || i >= panel.last) continue;
        for (int a = 0; a < kPanel; ++a) {
          kernels::update(row[(kPanel * p) + a], lanes, -Real(values[panel.slot(i) + a]));
        }
      }
    });
  }

  /// right = force − Jᵀ push, the bounds' rows included.
  template <class Qp>
  PLIANT_INLINE void gather_forces(const Qp& qp) {
    const Real* push = qp.newton.push;
    Real* right = factor_.right;
    j.visit([&](const auto* values) {
      transpose_times<Sum>(qp.team, shape_.j, shape_.panels, values, push, right);
    });
    qp.team.sync();
    for (const int c : qp.each_variable()) {
      right[c] =
          qp.newton.force[c] - (qp.sizes.bounded ? right[c] + push[qp.bound_row(c)] : right[c]);
    }
    for (const int c : share(qp.team, qp.sizes.n, kPanel * shape_.panels)) right[c] = Real(0);
    qp.team.sync();
  }

  /// What the damping and the bounds add to H. Padding gets a one.
  template <class Qp>
  PLIANT_INLINE static Real diagonal(const Qp& qp, Terms terms, int c) {
    if (c >= qp.sizes.n) return Real(1);
    if (!qp.sizes.bounded || terms == Terms::objective) return qp.newton.damping[c];
    return qp.newton.damping[c] + qp.newton.weight[qp.bound_row(c)];
  }

  /// out = the bounds' part of Jx, for the rows that this member owns.
  template <class Qp>
  PLIANT_INLINE static void start_rows(const Qp& qp, const Real* x, Real* out) {
    const int rows = qp.sizes.rows;
    for (const int i : qp.each_row()) out[i] = i < rows ? Real(0) : x[i - rows];
  }

  Form shape_{};
  Cholesky<Real> factor_;
  Real* weighted_j_ = nullptr;       ///< One panel, each row times its weight.
  Real* weighted_factor_ = nullptr;  ///< Likewise.
};

}  // namespace pliant::kernels::inline PLIANT_TARGET
