// Products with a matrix that is stored in panels. None has a barrier of its own.
#pragma once

#include "kernels/core/structure.hpp"
#include "kernels/core/team.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

/// A matrix's values: the problem's own, or plain numbers that the whole batch shares.
template <class Own, class Shared>
struct Values {
  Own* own = nullptr;
  const Shared* shared = nullptr;

  template <class Use>
  PLIANT_INLINE void visit(Use use) const {
    if (shared) {
      use(shared);
    } else {
      use(static_cast<const Own*>(own));
    }
  }
};

/// Four neighbouring entries of a panel's row or of a padded vector.
template <class Entry>
struct Quad {
#ifdef __CUDA_ARCH__
  // One load, with no conflict of banks between the rows.
  PLIANT_INLINE explicit Quad(const Entry* first) { *this = *reinterpret_cast<const Quad*>(first); }
  alignas(16) Entry at[kPanel];
#else
  PLIANT_INLINE explicit Quad(const Entry* first) : at(first) {}
  const Entry* at;
#endif
};

/// first[a] = entry(a), for four entries that a `Quad` could read.
template <class Real, class Entry>
PLIANT_INLINE void store_quad(Real* first, Entry entry) {
#ifdef __CUDA_ARCH__
  first = static_cast<Real*>(__builtin_assume_aligned(first, 16));
#endif
  PLIANT_UNROLL
  for (int a = 0; a < kPanel; ++a) first[a] = entry(a);
}

/// How a product gathers its terms: their sum, or the largest of them.
struct Sum {
  template <class Real>
  PLIANT_INLINE static Real add(Real entry, Real factor, Real total) {
    return fma(entry, factor, total);
  }
  template <class Real>
  PLIANT_INLINE static Real join(Real a, Real b) {
    return a + b;
  }
};
struct Largest {
  template <class Real>
  PLIANT_INLINE static Real add(Real entry, Real factor, Real total) {
    return max(abs(entry * factor), total);
  }
  template <class Real>
  PLIANT_INLINE static Real join(Real a, Real b) {
    return max(a, b);
  }
};

/// out[i] gathers Mᵢⱼ x[j] over one panel, for the rows below `last` that this member owns.
template <class Gather, class Team, class Entry, class Real>
PLIANT_INLINE void add_panel_times(const Team& team, const Panel& panel, int last,
                                   const Entry* values, const Real* x, Real* out) {
  const Real factors[kPanel] = {x[0], x[1], x[2], x[3]};
  for (const int i : share(team, panel.first, last)) {
    const Quad<Entry> row(values + panel.slot(i));
    Real total = out[i];
    PLIANT_UNROLL
    for (int a = 0; a < kPanel; ++a) total = Gather::add(Real(row.at[a]), factors[a], total);
    out[i] = total;
  }
}

/// Which panels a row may have entries in: from start[row] up to reach[start[row]].
template <class Start, class Reach>
struct Across {
  int rows;
  Start start;
  Reach reach;
};

/// The `start` of an upper triangle.
struct Diagonal {
  PLIANT_INLINE int operator[](int row) const { return row / kPanel; }
};

/// out[i] gathers Mᵢⱼ x[j], for the rows that this member owns. A team of one streams through the
/// panels. In any other each member goes along its rows, so that a narrow band keeps all busy.
template <class Gather, class Team, class Entry, class Real>
PLIANT_FN void add_times(const Team& team, const auto& panels, int count, const auto& across,
                         const Entry* values, const Real* x, Real* out) {
  if constexpr (kAlone<Team>) {
    for (int p = 0; p < count; ++p) {
      add_panel_times<Gather>(team, panels[p], panels[p].last, values, x + kPanel * p, out);
    }
  } else {
    for (const int i : share(team, across.rows)) {
      const int start = across.start[i];
      const int reach = across.reach[start];
      Real total = out[i];
      PLIANT_SHORT_LOOP
      for (int p = start; p < reach; ++p) {
        const Panel panel = panels[p];
        if (i < panel.first || i >= panel.last) continue;
        const Quad<Entry> row(values + panel.slot(i));
        const Quad<Real> factors(x + kPanel * p);
        PLIANT_UNROLL
        for (int a = 0; a < kPanel; ++a) total = Gather::add(Real(row.at[a]), factors.at[a], total);
      }
      out[i] = total;
    }
  }
}

/// out[j] = what Mᵢⱼ z[i] gather to, for this member's strips of columns.
template <class Gather, class Team, class Entry, class Real>
PLIANT_FN void transpose_times(const Team& team, const auto& panels, int count, const Entry* values,
                               const Real* z, Real* out) {
  constexpr int kStrip = Team::kStrip == 1 ? 1 : kPanel;
  for (const int strip : share(team, count * (kPanel / kStrip))) {
    const int column = strip * kStrip;
    const Panel panel = panels[column / kPanel];
    const Entry* entry = values + panel.slot(panel.first) + column % kPanel;

    // Even and odd rows are gathered apart, to keep twice as many additions in flight.
    Real even[kStrip] = {};
    Real odd[kStrip] = {};
    int i = panel.first;
    PLIANT_SHORT_LOOP
    for (; i + 1 < panel.last; i += 2, entry += 2 * kPanel) {
      PLIANT_UNROLL
      for (int a = 0; a < kStrip; ++a) {
        even[a] = Gather::add(Real(entry[a]), z[i], even[a]);
        odd[a] = Gather::add(Real(entry[kPanel + a]), z[i + 1], odd[a]);
      }
    }
    PLIANT_UNROLL
    for (int a = 0; a < kStrip; ++a) {
      if (i < panel.last) even[a] = Gather::add(Real(entry[a]), z[i], even[a]);
      out[column + a] = Gather::add(odd[a], Real(1), even[a]);
    }
  }
}

/// by_row gathers Mx and by_column Mᵀz, on top of what they hold, in one pass of a team of one.
template <class Gather, class Entry, class Real>
PLIANT_FN void add_both_products(const auto& panels, int count, const Entry* values, const Real* x,
                                 const Real* z, Real* by_row, Real* by_column) {
  for (int p = 0; p < count; ++p, x += kPanel, by_column += kPanel) {
    const Panel panel = panels[p];
    const Real factors[kPanel] = {x[0], x[1], x[2], x[3]};
    const Entry* row = values + panel.slot(panel.first);
    Real columns[kPanel] = {};
    for (int i = panel.first; i < panel.last; ++i, row += kPanel) {
      Real total = by_row[i];
      PLIANT_UNROLL
      for (int a = 0; a < kPanel; ++a) {
        const Real entry(row[a]);
        total = Gather::add(entry, factors[a], total);
        columns[a] = Gather::add(entry, z[i], columns[a]);
      }
      by_row[i] = total;
    }
    PLIANT_UNROLL
    for (int a = 0; a < kPanel; ++a) by_column[a] = Gather::add(columns[a], Real(1), by_column[a]);
  }
}

/// by_column = what Mᵀz gathers to; then by_row, which may be the same, gathers Mx.
template <class Gather, class Team, class Entry, class Real>
PLIANT_INLINE void both_products(const Team& team, const auto& panels, int count,
                                 const auto& across, const Entry* values, const Real* x,
                                 const Real* z, Real* by_row, Real* by_column) {
  if constexpr (kAlone<Team>) {
    for (int c = 0; c < kPanel * count; ++c) by_column[c] = Real(0);
    add_both_products<Gather>(panels, count, values, x, z, by_row, by_column);
  } else {
    transpose_times<Gather>(team, panels, count, values, z, by_column);
    if (by_row == by_column) team.sync();
    add_times<Gather>(team, panels, count, across, values, x, by_row);
  }
}

/// Four rows of a strip of columns, in registers.
template <class Real, int Width>
struct Tile {
  Real at[kPanel][Width];

  template <class Entry>
  PLIANT_INLINE void load(const Entry* values) {
    each([&](int a, int b) {
      at[a][b] =
          Real(Width == kPanel ? Quad<Entry>(values + kPanel * a).at[b] : values[kPanel * a + b]);
    });
  }

  PLIANT_INLINE void store(Real* values) {
    if constexpr (Width == kPanel) {
      PLIANT_UNROLL
      for (int a = 0; a < kPanel; ++a)
        store_quad(values + kPanel * a, [&](int b) { return at[a][b]; });
    } else {
      each([&](int a, int b) { values[kPanel * a + b] = at[a][b]; });
    }
  }

  /// change(a, entry) in column b, if the tile has a row a. Registers cannot be indexed.
  template <class Change>
  PLIANT_INLINE void change_row(int a, int b, Change change) {
    if (a >= kPanel) return;
    Real entry = at[0][b];
    PLIANT_UNROLL
    for (int row = 1; row < kPanel; ++row) entry = row == a ? at[row][b] : entry;
    change(a, entry);
    PLIANT_UNROLL
    for (int row = 0; row < kPanel; ++row) at[row][b] = row == a ? entry : at[row][b];
  }

  /// Adds Σₖ left[k]ᵀ right(k) over `count` rows of a panel, where right(k, b) gives the entries of
  /// a strip. Assembly and elimination are both this loop. A tile on the diagonal needs only its
  /// upper triangle.
  template <bool kUpperOnly, class Entry, class Right>
  PLIANT_INLINE void add_products(const Entry* left, int count, Right right) {
    PLIANT_SHORT_LOOP
    for (int k = 0; k < count; ++k, left += kPanel) {
      Real factors[Width];
      PLIANT_UNROLL
      for (int b = 0; b < Width; ++b) factors[b] = right(k, b);
      const Quad<Entry> row(left);
      PLIANT_UNROLL
      for (int a = 0; a < kPanel; ++a) {
        const Real entry = in_register(Real(row.at[a]));
        PLIANT_UNROLL
        for (int b = kUpperOnly ? a : 0; b < Width; ++b)
          at[a][b] = fma(entry, factors[b], at[a][b]);
      }
    }
  }

  template <class Visit>
  PLIANT_INLINE static void each(Visit visit) {
    PLIANT_UNROLL
    for (int a = 0; a < kPanel; ++a) {
      PLIANT_UNROLL
      for (int b = 0; b < Width; ++b) visit(a, b);
    }
  }
};

}  // namespace pliant::kernels::inline PLIANT_TARGET
