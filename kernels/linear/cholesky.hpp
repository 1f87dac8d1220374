// Cholesky's factorisation without its square roots, in panels within an envelope:
//
//     H = Uᵀ Δ⁻¹ U,    Δ = diag(U)
#pragma once

#include "kernels/core/arena.hpp"
#include "kernels/linear/panels.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

/// The whole team calls each operation after a barrier.
template <class Real>
struct Cholesky {
  Real* values = nullptr;   ///< U
  Real* pivot = nullptr;    ///< −1/Δ. It follows U in memory.
  Real* right = nullptr;    ///< The operand. While factorising, the pivots' floors.
  Real* forward = nullptr;  ///< The result of the forward substitution.

  PLIANT_FN constexpr void carve(Arena& arena, const auto& shape) {
    values = arena.take<Real>(shape.factor_slots + kPanel * shape.panels);
    pivot = values == nullptr ? nullptr : values + shape.factor_slots;
    right = arena.take<Real>(kPanel * shape.panels);
    forward = arena.take<Real>(kPanel * shape.panels);
  }

  /// Finishes rows [4p, 4p + 4) of U, which hold those of H less what the rows above account for.
  template <class Team>
  PLIANT_INLINE void eliminate(const Team& team, const auto& shape, int p,
                               Mask<Real>& definite) const {
    constexpr int kStrip = Team::kStrip;
    const int top = kPanel * p;
    Corner corner = factorise_corner(shape, p, definite);
    for (const int strip : share(team, kPanel / kStrip, kPanel * (shape.reach[p] - p) / kStrip)) {
      const int column = top + strip * kStrip;
      const Panel panel = shape.factor[column / kPanel];
      if (panel.first > top) continue;
      corner.template eliminate<kStrip>(values + panel.slot(top) + column % kPanel);
    }
    store(team, shape, p, corner);
  }

  /// right = H⁻¹ right
  template <class Team>
  PLIANT_INLINE void solve(const Team& team, const auto& shape) const {
    if constexpr (kAlone<Team>) {
      substitute_forward_alone(shape);
    } else {
      substitute_forward(team, shape);
    }
    substitute_backward(team, shape);
  }

  /// H += α aaᵀ, where a is `right`. Row k of U takes its share α aₖ a, and what elimination leaves
  /// of a and α goes on to the rows below.
  template <class Team>
  PLIANT_INLINE void update(const Team& team, const auto& shape, Real alpha) const {
    int first = team.rank();  // The rows above a's first entry stay as they are.
    while (first < kPanel * shape.panels && !any(right[first] != Real(0))) first += team.size();
    first = team.min(first);
    team.sync();
    for (int p = first / kPanel; p < shape.panels; ++p) {
      const int top = kPanel * p;
      Corner corner;
      corner.tile.load(values + shape.factor[p].slot(top));
      Real head[kPanel] = {right[top], right[top + 1], right[top + 2], right[top + 3]};
      Real gain[kPanel] = {};
      Real multiple[kPanel] = {};
      const auto mix = [&](int k, Real& of_factor, Real& of_row) {
        const Real old = of_factor;
        of_factor = fma(gain[k], of_row, old);
        of_row = fma(multiple[k], old, of_row);
      };
      PLIANT_UNROLL
      for (int k = 0; k < kPanel; ++k) {
        gain[k] = alpha * head[k];
        multiple[k] = pivot[top + k] * head[k];
        const Real growth = fma(-gain[k], multiple[k], Real(1));  // Of Δ.
        const Real shrink = Real(1) / max(Real(kEpsilon<Real>), abs(growth));
        alpha = alpha * shrink;
        corner.pivot[k] = pivot[top + k] * shrink;
        PLIANT_UNROLL
        for (int b = k + 1; b < kPanel; ++b) mix(k, corner.tile.at[k][b], head[b]);
      }
      each_column_beside(team, shape, p, [&](Real* column, Real& entry) {
        PLIANT_UNROLL
        for (int k = 0; k < kPanel; ++k) mix(k, column[kPanel * k], entry);
      });
      team.sync();
      store(team, shape, p, corner);
    }
  }

 private:
  /// A factorised tile of the diagonal, which every member holds.
  struct Corner {
    Tile<Real, kPanel> tile;
    Real pivot[kPanel];

    /// Finishes a tile to its right.
    template <int Width>
    PLIANT_INLINE void eliminate(Real* entries) const {
      Tile<Real, Width> beside;
      beside.load(entries);
      Tile<Real, kPanel>::each([&](int k, int a) {
        if (a <= k) return;
        const Real multiple = pivot[k] * tile.at[k][a];
        PLIANT_UNROLL
        for (int b = 0; b < Width; ++b) {
          beside.at[a][b] = fma(multiple, beside.at[k][b], beside.at[a][b]);
        }
      });
      beside.store(entries);
    }
  };

  PLIANT_INLINE Corner factorise_corner(const auto& shape, int p, Mask<Real>& definite) const {
    Corner corner;
    auto& at = corner.tile.at;
    corner.tile.load(values + shape.factor[p].slot(kPanel * p));
    const Quad<Real> floors(right + kPanel * p);
    PLIANT_UNROLL
    for (int k = 0; k < kPanel; ++k) {
      definite = definite && at[k][k] > Real(0);
      corner.pivot[k] = -reciprocal(max(floors.at[k], abs(at[k][k])));
      PLIANT_UNROLL
      for (int a = k + 1; a < kPanel; ++a) {
        const Real multiple = corner.pivot[k] * at[k][a];
        PLIANT_UNROLL
        for (int b = a; b < kPanel; ++b) at[a][b] = fma(multiple, at[k][b], at[a][b]);
      }
    }
    return corner;
  }

  /// The next panel's factorisation needs the pivots, and a member may still be reading the tile.
  template <class Team>
  PLIANT_INLINE void store(const Team& team, const auto& shape, int p, Corner& corner) const {
    if (team.rank() == 0) store_quad(pivot + kPanel * p, [&](int a) { return corner.pivot[a]; });
    team.sync();
    if (team.rank() == 0) corner.tile.store(values + shape.factor[p].slot(kPanel * p));
  }

  /// visit(column, entry) for this member's columns of U to the right of corner p, each with its
  /// entry of `right`.
  template <class Team, class Visit>
  PLIANT_INLINE void each_column_beside(const Team& team, const auto& shape, int p,
                                        Visit visit) const {
    constexpr int kStrip = Team::kStrip == 1 ? 1 : kPanel;
    const int top = kPanel * p;
    for (const int strip : share(team, (top + kPanel) / kStrip, kPanel * shape.reach[p] / kStrip)) {
      const int column = strip * kStrip;
      const Panel panel = shape.factor[column / kPanel];
      if (panel.first > top) continue;
      Real* tile = values + panel.slot(top) + column % kPanel;
      PLIANT_UNROLL
      for (int b = 0; b < kStrip; ++b) {
        Real entry = right[column + b];
        visit(tile + b, entry);
        right[column + b] = entry;
      }
    }
  }

  /// forward = (UᵀΔ⁻¹)⁻¹ right
  template <class Team>
  PLIANT_FN void substitute_forward(const Team& team, const auto& shape) const {
    for (int p = 0; p < shape.panels; ++p) {
      const int top = kPanel * p;
      Tile<Real, kPanel> corner;
      corner.load(values + shape.factor[p].slot(top));
      const Quad<Real> head(right + top);
      const Quad<Real> pivots(pivot + top);
      Real totals[kPanel];
      Real scaled[kPanel];
      PLIANT_UNROLL
      for (int a = 0; a < kPanel; ++a) {
        totals[a] = head.at[a];
        PLIANT_UNROLL
        for (int k = 0; k < a; ++k) totals[a] = fma(corner.at[k][a], scaled[k], totals[a]);
        scaled[a] = pivots.at[a] * totals[a];
      }
      if (team.rank() == 0) store_quad(forward + top, [&](int a) { return totals[a]; });
      each_column_beside(team, shape, p, [&](const Real* column, Real& entry) {
        PLIANT_UNROLL
        for (int k = 0; k < kPanel; ++k) entry = fma(column[kPanel * k], scaled[k], entry);
      });
      team.sync();
    }
  }

  /// The same, panel by panel as they are stored, which streams through memory.
  PLIANT_FN void substitute_forward_alone(const auto& shape) const {
    for (int p = 0; p < shape.panels; ++p) {
      const int top = kPanel * p;
      const Panel above{shape.factor[p].first, top, shape.factor[p].origin};
      const Real* corner = values + above.slot(top);
      Real totals[kPanel];
      transpose_times<Sum>(Solo<>{}, &above, 1, values, right, totals);
      PLIANT_UNROLL
      for (int a = 0; a < kPanel; ++a) {
        Real total = right[top + a] + totals[a];
        PLIANT_UNROLL
        for (int k = 0; k < a; ++k) total = fma(corner[kPanel * k + a], right[top + k], total);
        forward[top + a] = total;
        right[top + a] = pivot[top + a] * total;
      }
    }
  }

  /// right = U⁻¹ forward
  template <class Team>
  PLIANT_FN void substitute_backward(const Team& team, const auto& shape) const {
    for (int p = shape.panels - 1; p >= 0; --p) {
      const int top = kPanel * p;
      const Panel panel = shape.factor[p];
      const Quad<Real> head(forward + top);
      const Quad<Real> pivots(pivot + top);
      Real negated[kPanel];
      PLIANT_UNROLL
      for (int a = kPanel - 1; a >= 0; --a) {
        const Quad<Real> row(values + panel.slot(top + a));
        Real total = head.at[a];
        PLIANT_UNROLL
        for (int b = kPanel - 1; b > a; --b) total = fma(row.at[b], negated[b], total);
        negated[a] = pivots.at[a] * total;
      }
      if (team.rank() == 0) store_quad(right + top, [&](int a) { return -negated[a]; });
      add_panel_times<Sum>(team, panel, top, values, negated, forward);
      team.sync();
    }
  }
};

}  // namespace pliant::kernels::inline PLIANT_TARGET
