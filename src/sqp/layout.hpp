#pragma once

#include <span>
#include <vector>

#include "pliant/sqp/stage.hpp"

namespace pliant::sqp {

/// A run of entries in a vector.
struct Range {
  Index start = 0;
  Index size = 0;

  [[nodiscard]] Index end() const { return start + size; }
  template <class V>
  [[nodiscard]] auto of(V& vector) const {
    return std::span(vector.data() + start, size);
  }
};

/// Where one stage lies in the vectors of the whole horizon.
struct Slot {
  Range x, u;          ///< In a trajectory (x₀, u₀, x₁, …).
  Range dx, du;        ///< In a step (dx₀, du₀, dx₁, …).
  Range defect, h, g;  ///< In the rows: every stage's defect and h, then every stage's g.
  Range hessian;       ///< In the Hessians: a square block in (dx, du).
  Range jacobian;      ///< In the Jacobians: the rows of the defect, h and g, in (dx, du),
  Range defect_next;   ///< and the defect's in the next dx. Empty where that is −I.
  bool on_manifold = false;

  [[nodiscard]] Range step() const { return {dx.start, dx.size + du.size}; }
  [[nodiscard]] Index rows() const { return defect.size + h.size + g.size; }

  /// Where the i-th of the stage's own rows (defect, h, g) lies among all rows.
  [[nodiscard]] Index row(Index i) const {
    const Index equalities = defect.size + h.size;
    return i < equalities ? defect.start + i : g.start + i - equalities;
  }
};

/// The structure that a batch shares.
struct Layout {
  /// Throws std::invalid_argument if a problem is malformed or differs from the first.
  explicit Layout(std::span<const Problem> problems);

  [[nodiscard]] Index horizon() const { return std::ssize(slots) - 1; }

  /// The part of a step that the QP chooses: all but dx₀, which is zero.
  [[nodiscard]] Range free() const { return {slots[0].dx.size, step_size - slots[0].dx.size}; }

  /// Whether a stage's dense algebra, and its model, cost far more than the loops around them.
  [[nodiscard]] bool has_large_stages() const { return widest > 16; }

  std::vector<Slot> slots;
  Index trajectory_size = 0;
  Index step_size = 0;
  Index hessians_size = 0;
  Index jacobians_size = 0;
  Index widest = 0;  ///< The most variables of any stage.
  Range equalities, inequalities;
};

}  // namespace pliant::sqp
