// Goldfarb and Idnani's factorisation of a set of held rows, with its triangle multiplied out, so
// that nothing is ever substituted. It is a basis of x:
//
// - Direction j < held moves row j by one and no other held row, at the least cost in H.
// - The others, Z, move no held row, and ZᵀHZ = I. With no row held, they are the W of H.
//
// Holding a row or releasing one changes the basis by rank one.
#pragma once

#include "kernels/direct/matrix.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

template <class Wide>
class Basis {
 public:
  // After `project`, of a row a.
  Wide* parts = nullptr;  ///< a · each direction. The first ones express a in the held rows.
  Wide* step = nullptr;   ///< ZZᵀa: how x moves against a's multiplier,
  double give = 0;        ///< and how a·x does.

  // After `release`: as the row's multiplier falls by one,
  Wide* drift = nullptr;   ///< x moves by this,
  Wide* relief = nullptr;  ///< and the multipliers, in their old places, fall by this.

  void carve(Arena& arena, int width) {
    own_ = Matrix<Wide>::square(arena, width).values;
    for (Wide** vector : {&parts, &step, &drift, &relief}) *vector = arena.take<Wide>(width);
  }

  /// Where a W may be made that is needed only once.
  [[nodiscard]] Wide* storage() const { return own_; }

  /// Holds no row. A W that lies elsewhere is copied when it would change.
  void reset(Matrix<Wide> inverse_factor, int size) {
    directions_ = inverse_factor;
    size_ = size;
    held_ = mixed_ = 0;
  }

  [[nodiscard]] PLIANT_INLINE int held() const { return held_; }
  [[nodiscard]] PLIANT_INLINE int width() const { return directions_.width; }
  [[nodiscard]] PLIANT_INLINE const Wide* direction(int j) const { return directions_[j]; }

  PLIANT_INLINE void project(const Wide* row, Extent extent) {
    directions_.times(size_, row, extent, parts);
    reach_ = width();
    while (reach_ > mixed_ && !any(parts[reach_ - 1] != Wide(0))) step[--reach_] = Wide(0);
    directions_.combine(held_, end_of(reach_), reach_, parts, step);
    Wide squares(0);
    for (int k = held_ / Wide::kLanes; k < width(); ++k) {
      const Wide part = where(indices<Wide>(k) >= Wide(held_), parts[k]);
      squares = fma(part, part, squares);
    }
    give = Abreast::sum(squares).lane(0);
  }

  /// The cheapest step that moves the held rows by so much.
  void move_rows(const Wide* amounts, Wide* out) const {
    directions_.combine(0, held_, width(), amounts, out);
  }

  /// Holds the row of the last `project`. A reflection of Z leaves one direction that moves it.
  PLIANT_INLINE void hold() {
    begin_to_mix();
    const double lead = entries(parts)[held_];
    const double length = std::copysign(sqrt(give), lead);
    const double per_give = 1 / give;
    Wide* next = directions_[held_];
    directions_.add_outer(0, held_, mixed_, parts, -per_give, step);
    for (int k = 0; k < width(); ++k) next[k] = fma(Wide(length), next[k], step[k]);
    directions_.add_outer(held_ + 1, end_of(mixed_), mixed_, parts, -1 / fma(length, lead, give),
                          next);
    for (int k = 0; k < width(); ++k) next[k] = Wide(per_give) * step[k];
    ++held_;
  }

  /// Adds weight · aaᵀ to H, for the row of the last `project`.
  void stiffen(double weight) {
    begin_to_mix();
    const double growth = fma(weight, give, 1.0);
    directions_.add_outer(0, held_, mixed_, parts, -weight / growth, step);
    directions_.add_outer(held_, end_of(mixed_), mixed_, parts, -weight / (growth + sqrt(growth)),
                          step);
  }

  /// Lets go of a row, whose place the last one takes. The last projection stays true.
  void release(int place, auto times_h) {
    Wide* leaving = directions_[place];
    times_h(leaving, drift);
    directions_.times(held_, drift, {0, width()}, relief);
    const double per_cost = 1 / entries(relief)[place];
    const double part = entries(parts)[place];
    for (int k = 0; k < width_of<Wide>(held_); ++k) {
      relief[k] = where(indices<Wide>(k) < Wide(held_), Wide(per_cost) * relief[k]);
      parts[k] = fma(Wide(-part), relief[k], parts[k]);
    }
    for (int k = 0; k < width(); ++k) drift[k] = leaving[k];
    directions_.add_outer(0, held_, mixed_, relief, -1, drift);

    Wide* last = directions_[--held_];
    const double scale = sqrt(per_cost);
    for (int k = 0; k < width(); ++k) {
      leaving[k] = last[k];
      last[k] = Wide(scale) * drift[k];
      drift[k] = Wide(per_cost) * drift[k];
      step[k] = fma(Wide(part), drift[k], step[k]);
    }
    set_entry(parts, place, entries(parts)[held_]);
    set_entry(parts, held_, scale * part);
    give = fma(per_cost * part, part, give);
  }

 private:
  [[nodiscard]] PLIANT_INLINE int end_of(int tiles) const {
    return Wide::kLanes * tiles < size_ ? Wide::kLanes * tiles : size_;
  }

  PLIANT_INLINE void begin_to_mix() {
    mixed_ = reach_;
    if (directions_.values == own_) return;
    const Matrix<Wide> kept = directions_;
    directions_.values = own_;
    directions_.assign(kept);
  }

  Matrix<Wide> directions_;
  Wide* own_ = nullptr;
  int size_ = 0;
  int held_ = 0;

  // In tiles. W is triangular, so its first directions and their mixtures end as early in x.
  int mixed_ = 0;  ///< How many updates have touched,
  int reach_ = 0;  ///< and how many the last projection has.
};

}  // namespace pliant::kernels::inline PLIANT_TARGET
