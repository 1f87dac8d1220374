// How the problems of a batch go through the passes, and the memory that takes.
#pragma once

#include <array>

#include "src/cpu/direct.hpp"

namespace pliant::cpu {

/// Whether a task is small enough for the direct pass, which keeps its matrices dense.
template <Scalar T>
bool may_go_directly(const Task<T>& task) {
  constexpr Index kMostVariables = 192;  // Past this, its updates leave the second-level cache.
  constexpr Index kMostEntries = 1 << 22;
  const auto [count, n, m, p] = task.shape;
  return task.problem.Q.data != nullptr && 0 < n && n <= kMostVariables &&
         (m + p) * padded(static_cast<int>(n)) <= kMostEntries;
}

/// Whether to leave the zeros of a task that may go directly to that pass, which finds each
/// problem's own. An analysis takes a few hundred microseconds whenever they move. It is worth that
/// for a batch, where many equalities suggest a band, and where the pass will turn the problem
/// away.
template <Scalar T>
bool needs_no_analysis(const Task<T>& task) {
  constexpr Index kMostWork = 400'000;  // Equalities times n²: about 100 µs of that pass.
  const auto [count, n, m, p] = task.shape;
  const MatrixView<T>& q = task.problem.Q;
  if (count > 1 || m * n * n > kMostWork || q.sparse()) return false;
  for (Index j = 0; j < n; ++j) {
    if (q.data[j * (q.row_stride + q.col_stride)] == 0) return false;
  }
  return true;
}

class Route {
 public:
  Route(const Passes& passes, const Plan& plan, const Shape& shape, bool warm);

  /// The stage for the problems that the direct pass leaves.
  [[nodiscard]] Stage first() const { return first_; }

  /// The multiply-adds that the direct pass may foresee for a problem, and still be the quicker.
  [[nodiscard]] double direct_budget() const { return direct_budget_; }

  /// Of a worker's memory. It is a multiple of kAlignment.
  [[nodiscard]] std::size_t bytes() const;

  /// It lies past the passes' part of that memory.
  [[nodiscard]] FreeFactor free_factor(std::byte* memory) const;

  [[nodiscard]] Carrier carrier(Stage stage) const { return carriers_.at(static_cast<int>(stage)); }
  [[nodiscard]] int lanes(Stage stage) const { return lanes(carrier(stage)); }

  /// Whether a pack is faster for so many problems than taking them one by one.
  [[nodiscard]] bool fills(Carrier pack, Index count) const {
    return count > 1 && 4 * count > lanes(pack);
  }

 private:
  [[nodiscard]] int lanes(Carrier carrier) const {
    return carrier == Carrier::scalar ? 1 : carrier == Carrier::double_pack ? lanes_ : 2 * lanes_;
  }

  int lanes_;
  Stage first_;
  std::array<Carrier, kStages> carriers_{};
  double direct_budget_ = 0;
  std::size_t bytes_ = 0;
  int free_variables_ = 0;
  int free_size_ = 0;
};

}  // namespace pliant::cpu
