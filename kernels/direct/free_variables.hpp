// Variables with lb = ub drop out: the direct pass factorises and steps in the others alone.
#pragma once

#include "kernels/direct/matrix.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

/// Neighbours are copied a wide number at a time, so a copy reads and writes up to one more. What
/// is read must lie within an arena, and a `buffer` must come from `take_vector` or `take_matrix`.
template <class Wide>
class FreeVariables {
 public:
  static Wide* take_vector(Arena& arena, int width) { return arena.take<Wide>(width + 1); }
  static Wide* take_matrix(Arena& arena, int width) {
    return take_vector(arena, Wide::kLanes * width * width);
  }

  void carve(Arena& arena, int n) {
    n_ = count_ = n;
    is_free_ = arena.take<Mask<Wide>>(width_of<Wide>(n));
    runs_ = arena.take<Run>(n + 1);
  }

  /// From the bounds, whose padding is fixed. True if they are the same variables as before.
  bool find(const Wide* lower, const Wide* upper) {
    bool same = run_count_ >= 0;
    for (int k = 0; k < width_of<Wide>(n_); ++k) {
      const Mask<Wide> is_free = lower[k] < upper[k];
      same = same && is_free.lanes() == is_free_[k].lanes();
      is_free_[k] = is_free;
    }
    if (!same) list_runs();
    return same;
  }

  [[nodiscard]] PLIANT_INLINE bool all() const { return count_ == n_; }
  [[nodiscard]] PLIANT_INLINE int count() const { return count_; }
  [[nodiscard]] PLIANT_INLINE int width() const { return width_of<Wide>(count_); }

  /// Their part of a vector: that itself, or a copy in `buffer`.
  PLIANT_INLINE const Wide* restricted(const Wide* whole, Wide* buffer) const {
    if (all()) return whole;
    for (const Run *run = runs_, *end = runs_ + run_count_; run < end; ++run) {
      copy(entries(whole) + run->in_whole, entries(buffer) + run->in_part);
    }
    Wide(0).store_exactly(entries(buffer) + count_, Wide::kLanes);
    return buffer;
  }

  /// The reverse, with zeros for the fixed variables.
  PLIANT_INLINE const Wide* extended(const Wide* part, Wide* buffer) const {
    if (all()) return part;
    for (const Run *run = runs_, *end = runs_ + run_count_; run < end; ++run) {
      copy(entries(part) + run->in_part, entries(buffer) + run->in_whole);
    }
    for (int k = 0; k < width_of<Wide>(n_); ++k) buffer[k] = where(is_free_[k], buffer[k]);
    return buffer;
  }

  /// Their part of a square matrix, padded with the identity. Its upper triangle needs only that of
  /// the whole.
  Matrix<Wide> restricted(const Matrix<Wide>& whole, Wide* buffer) const {
    if (all()) return whole;
    const Matrix<Wide> part{buffer, width()};
    for (const Run* run = runs_; run < runs_ + run_count_; ++run) {
      for (int k = 0; k < run[1].in_part - run->in_part; ++k) {
        restricted(whole[run->in_whole + k], part[run->in_part + k]);
      }
    }
    for (int k = count_; k < Wide::kLanes * part.width; ++k) {
      fill(part[k], part.width, Wide(0));
      set_entry(part[k], k, 1.0);
    }
    return part;
  }

 private:
  /// Where some neighbours begin, no more than there are lanes.
  struct Run {
    int in_whole;
    int in_part;
  };

  PLIANT_INLINE static void copy(const Lane<Wide>* from, Lane<Wide>* to) {
    Wide::load_exactly(from, Wide::kLanes).store_exactly(to, Wide::kLanes);
  }

  void list_runs() {
    int count = 0;
    int runs = 0;
    Run last{-Wide::kLanes, 0};
    const auto is_free = [&](int k) { return is_free_[k]; };
    each_entry<Wide>(width_of<Wide>(n_), is_free, [&](int j) {
      const int along = j - last.in_whole;
      if (along >= Wide::kLanes || along != count - last.in_part) runs_[runs++] = last = {j, count};
      ++count;
    });
    runs_[runs] = {n_, count};
    run_count_ = runs;
    count_ = count;
  }

  int n_ = 0;
  int count_ = 0;
  Mask<Wide>* is_free_ = nullptr;
  Run* runs_ = nullptr;
  int run_count_ = -1;  ///< Negative until they are listed.
};

}  // namespace pliant::kernels::inline PLIANT_TARGET
