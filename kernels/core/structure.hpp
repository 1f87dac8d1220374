// What a batch's problems have in common, as plain tables. src/structure/ makes them on the host.
#pragma once

#include <cstdint>

namespace pliant {

/// Matrices are stored in panels of this many columns, and vectors are padded to match.
inline constexpr int kPanel = 4;

constexpr int padded(int n) { return (n + kPanel - 1) / kPanel * kPanel; }

/// The rows of A and G together are J. The bounds follow them as n more rows, those of I.
struct Sizes {
  int n = 0;
  int rows = 0;
  bool bounded = false;  ///< Whether the bounds' rows need a look at all.
  bool capped = false;   ///< Whether any cap was given.

  [[nodiscard]] constexpr int all_rows() const { return rows + n; }
  [[nodiscard]] constexpr int limited_rows() const { return bounded ? rows + n : rows; }

  friend bool operator==(const Sizes&, const Sizes&) = default;
};

/// Where the entries of one of the caller's matrices go. A dense matrix's entries are numbered row
/// by row, and a sparse one's as in its pattern.
struct Destinations {
  static constexpr std::int32_t kNowhere = INT32_MIN;

  /// The slot of each entry; ~slot if an earlier entry has the same; kNowhere for a known zero.
  const std::int32_t* of = nullptr;
  std::int32_t repeats = 0;  ///< The most entries that follow another into one slot.
};

/// The room that a stored matrix takes, and the slots in it that no entry has.
struct Storage {
  std::int32_t slots = 0;
  std::int32_t blanks = 0;
  const std::int32_t* blank = nullptr;
};

/// Where the caller's numbers go.
///
/// Q is stored as its upper half S, with Q = S + Sᵀ: each entry adds half of itself to its slot,
/// which also makes Q symmetric.
struct Placement {
  const std::int32_t* variable = nullptr;  ///< The position of each variable.
  const std::int32_t* row = nullptr;       ///< The position of each row of A, then of G.
  Destinations q, a, g;
  Storage q_storage, j_storage;
};

/// Columns [4P, 4P + 4) of a matrix, zero outside rows [first, last), stored row after row.
struct Panel {
  std::int32_t first = 0;
  std::int32_t last = 0;
  std::int32_t origin = 0;  ///< The slot that row 0 would have.

  [[nodiscard]] constexpr int slot(int row) const { return origin + kPanel * row; }
};

/// The shape of the reduced system. A dense problem fills every panel; a banded one has short
/// panels, and so costs time and memory in proportion to its length.
struct Envelope {
  int panels = 0;
  const Panel* j = nullptr;
  const Panel* q = nullptr;             ///< Of S. Rows start and end on multiples of four.
  const Panel* factor = nullptr;        ///< Likewise, and each ends with its diagonal tile.
  const std::int32_t* reach = nullptr;  ///< One past the last panel with factor rows [4P, 4P + 4).
  std::int32_t factor_slots = 0;
  const std::int32_t* start = nullptr;  ///< The panel of the first entry of each row of J.
};

/// A sparse matrix in compressed rows; an entry's slot is its place in `columns`.
struct Compressed {
  const std::int32_t* starts = nullptr;
  const std::int32_t* columns = nullptr;
};

/// The shape of the augmented system K = [Q, Jᵀ; J, −D] = L Δ Lᵀ, in its order of elimination.
struct Elimination {
  Compressed j;
  Compressed q;                           ///< Of S.
  const std::int32_t* unknown = nullptr;  ///< What each pivot stands for: a variable, or n + a row.
  Compressed k;                           ///< The lower triangle of K, without D.
  const std::int32_t* source = nullptr;   ///< For each entry of k its slot in J, or ~slot in S.
  Compressed l_rows;                      ///< The strict lower triangle of L, columns ascending.
  Compressed l_columns;                   ///< Its transpose, in whose order L is stored.
  std::int32_t factor_slots = 0;
};

}  // namespace pliant
