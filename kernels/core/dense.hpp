// The tables of structure.hpp for a dense problem whose sizes are known to the compiler, as
// formulas. They give the same slots as the staggered tables of src/structure/.
#pragma once

#include "kernels/core/transfer.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

// Each panel has room for an odd number of rows, so that the same row of eight neighbouring panels
// lies in different banks of a GPU's shared memory.

struct FullPanels {
  int rows;

  PLIANT_INLINE constexpr Panel operator[](int p) const {
    return {0, rows, rows == 0 ? 0 : kPanel * (rows | 1) * p};
  }
};

struct TriangularPanels {
  bool present;

  PLIANT_INLINE constexpr Panel operator[](int p) const {
    return present ? Panel{0, kPanel * (p + 1), kPanel * p * ((2 * p) + 3)} : Panel{};
  }
};

/// The same value at every index.
struct Uniform {
  int value;

  PLIANT_INLINE constexpr int operator[](int /*index*/) const { return value; }
};

/// Positions that leave the order as it is.
struct InOrder {
  int first = 0;

  PLIANT_INLINE constexpr int operator[](int index) const { return first + index; }
  PLIANT_INLINE constexpr InOrder operator+(int skipped) const { return {first + skipped}; }
};

/// Stands for both the `Envelope` and the `Placement`.
template <int N, int Rows, bool kHasObjective>
struct DenseForm {
  static constexpr int kPanels = padded(N) / kPanel;

  int panels = kPanels;
  FullPanels j{Rows};
  TriangularPanels q{kHasObjective};
  TriangularPanels factor{true};
  Uniform reach{kPanels};
  Uniform start{0};
  int factor_slots = factor[kPanels].origin;

  InOrder variable{};
  InOrder row{};
  Storage q_storage{q[kPanels].origin};
  Storage j_storage{j[kPanels].origin};
};

template <Scalar T>
PLIANT_INLINE T entry_of(const MatrixView<T>& view, Index problem, int row, int column) {
  return view
      .data[(problem * view.batch_stride) + (row * view.row_stride) + (column * view.col_stride)];
}

/// Fills the storage of S. A barrier must follow.
template <class Team, Scalar T, int N, int Rows, bool kHasObjective, class Entry>
PLIANT_FN void load_objective(const Team& team, One source, const Problem<T>& problem,
                              const DenseForm<N, Rows, kHasObjective>& form, Entry* values) {
  if (!kHasObjective) return;
  const auto half = [&](int row, int column) {
    return Entry(0.5) * entry_of(problem.Q, source.problem, row, column);
  };
  for (const int column : share(team, padded(N))) {
    const Panel panel = form.q[column / kPanel];
    PLIANT_SHORT_LOOP
    for (int row = 0; row < panel.last; ++row) {
      Entry entry(0);
      const bool stored = column < N && problem.Q.data != nullptr;
      if (stored && row <= column) entry = half(row, column);
      if (stored && row < column) entry = entry + half(column, row);
      values[panel.slot(row) + (column % kPanel)] = entry;
    }
  }
}

/// Fills the storage of J. A barrier must follow.
template <class Team, Scalar T, int N, int Rows, bool kHasObjective, class Entry>
PLIANT_FN void load_rows(const Team& team, One source, const Problem<T>& problem,
                         const DenseForm<N, Rows, kHasObjective>& form, Entry* values) {
  for (const int column : share(team, padded(N))) {
    Entry* to = values + form.j[column / kPanel].origin + (column % kPanel);
    const auto load = [&](const MatrixView<T>& view) {
      PLIANT_SHORT_LOOP
      for (int row = 0; row < static_cast<int>(view.rows); ++row, to += kPanel) {
        *to = column < N ? Entry(entry_of(view, source.problem, row, column)) : Entry(0);
      }
    };
    load(problem.A);
    load(problem.G);
  }
}

}  // namespace pliant::kernels::inline PLIANT_TARGET
