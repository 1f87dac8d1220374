// J as square tiles, without those that are zero in this problem. So bounds that are written as
// rows, padding, cones and contacts between two bodies cost little more than their entries.
#pragma once

#include "kernels/direct/matrix.hpp"
#include "kernels/linear/panels.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

/// A band is a row of tiles, and so one wide number of Jx.
template <class Wide>
class TiledRows {
 public:
  static constexpr int kLanes = Wide::kLanes;

  struct Square {
    Wide rows[kLanes];
  };

  void carve(Arena& arena, int bands, int width) {
    bands_ = bands;
    width_ = width;
    const std::size_t tiles = std::size_t{1} * bands * width;
    tiles_ = arena.take<Square>(tiles);
    column_ = arena.take<int>(tiles);
    start_ = arena.take<int>(bands + 1);
    singles_ = arena.take<Singles>(bands);
  }

  /// Sets a band, after those above it, to tiles read(q). Returns the sum of their magnitudes.
  template <class Read>
  PLIANT_INLINE Wide load_band(int band, Read read) {
    if (band == 0) start_[0] = full_bands_ = 0;
    int count = start_[band];
    Wide total(0);
    for (int q = 0, width = width_; q < width; ++q) {
      const Square square = read(q);
      Wide size = abs(square.rows[0]);
      unrolled<kLanes>([&](int a) {
        if (a > 0) size = size + abs(square.rows[a]);
        tiles_[count].rows[a] = square.rows[a];
      });
      column_[count] = q;
      count += any(size != Wide(0)) ? 1 : 0;
      total = total + size;
    }
    start_[band + 1] = count;
    singles_[band].all = count - start_[band] <= 2 && find_singles(band);
    if (count == (band + 1) * width_ && band == full_bands_ && !singles_[band].all) ++full_bands_;
    return total;
  }

  /// out = what Jᵢⱼ x[j] gather to.
  template <class Gather>
  PLIANT_LOOPS void times(const Wide* x, Wide* out) const {
    const auto join = [](Wide a, Wide b) { return Gather::join(a, b); };
    const TiledRows self = *this;  // The compiler cannot tell that the stores leave it alone.
    int band = 0;
    // Full bands need no columns, and two keep twice as many sums in flight.
    for (const Square* tiles = self.tiles_; band + 1 < self.full_bands_; tiles += 2 * self.width_) {
      Wide sums[2][kLanes] = {};
      for (int q = 0; q < self.width_; ++q) {
        gather<Gather>(tiles[q], x[q], sums[0]);
        gather<Gather>(tiles[self.width_ + q], x[q], sums[1]);
      }
      unrolled<2>([&](int k) { out[band++] = Wide::fold(sums[k], join); });
    }
    for (; band < self.bands_; ++band) {
      if (const Singles& singles = self.singles_[band]; singles.all) {
        out[band] = Gather::add(singles.entry, singles.pick(x), Wide(0));
        continue;
      }
      Wide sums[kLanes] = {};
      for (int t = self.start_[band], end = self.start_[band + 1]; t < end; ++t) {
        gather<Gather>(self.tiles_[t], x[self.column_[t]], sums);
      }
      out[band] = Wide::fold(sums, join);
    }
  }

  /// out = what Jᵢⱼ z[i] gather to.
  template <class Gather>
  PLIANT_LOOPS void transpose_times(const Wide* z, Wide* out) const {
    fill(out, width_, Wide(0));
    for (int band = 0; band < bands_; ++band) {
      if (!any(z[band] != Wide(0))) continue;
      Wide factors[kLanes];
      unrolled<kLanes>([&](int a) { factors[a] = Wide(entries(z + band)[a]); });
      for (int t = start_[band], end = start_[band + 1]; t < end; ++t) {
        Wide sum(0);
        unrolled<kLanes>([&](int a) { sum = Gather::add(tiles_[t].rows[a], factors[a], sum); });
        out[column_[t]] = Gather::join(sum, out[column_[t]]);
      }
    }
  }

  /// For a band whose rows have one entry each, the entries of x in their columns.
  [[nodiscard]] PLIANT_INLINE Wide of_single_column(int band, const Wide* x, Wide otherwise) const {
    return singles_[band].all ? singles_[band].pick(x) : otherwise;
  }

  /// Writes row i, and says where it is not zero.
  PLIANT_INLINE Extent read_row(int i, Wide* out) const {
    const int band = i / kLanes;
    const int first = start_[band];
    const int end = start_[band + 1];
    if (end - first < width_) fill(out, width_, Wide(0));
    for (int t = first; t < end; ++t) out[column_[t]] = tiles_[t].rows[i % kLanes];
    return extent_of(i);
  }

  [[nodiscard]] PLIANT_INLINE Extent extent_of(int i) const {
    const int first = start_[i / kLanes];
    const int end = start_[(i / kLanes) + 1];
    return first == end ? Extent{} : Extent{column_[first], column_[end - 1] + 1};
  }

  /// Adds Jᵀ diag(weight) J to the upper tiles of H.
  PLIANT_LOOPS void add_square(const Wide* weight, const Matrix<Wide> h) const {
    for (int band = 0; band < bands_; ++band) {
      if (!any(weight[band] != Wide(0))) continue;
      for (int right = start_[band], end = start_[band + 1]; right < end; ++right) {
        Wide weighted[kLanes];
        unrolled<kLanes>(
            [&](int k) { weighted[k] = Wide(entries(weight + band)[k]) * tiles_[right].rows[k]; });
        for (int left = start_[band]; left <= right; ++left) {
          Wide* target = &h.tile(column_[left], column_[right], 0);
          const Wide* rows = tiles_[left].rows;
          unrolled<kLanes>([&](int a) {
            Wide sum = target[a * h.width];
            unrolled<kLanes>(
                [&](int k) { sum = fma(Wide(entries(rows + k)[a]), weighted[k], sum); });
            target[a * h.width] = sum;
          });
        }
      }
    }
  }

 private:
  /// A band of bounds that are written as rows.
  struct Singles {
    Wide entry;
    int column[kLanes];
    bool all;  ///< No row has more than one entry. Otherwise the rest means nothing.

    [[nodiscard]] PLIANT_INLINE Wide pick(const Wide* x) const {
      return Wide::generate([&](int a) { return entries(x)[column[a]]; });
    }
  };

  PLIANT_INLINE bool find_singles(int band) {
    Singles& singles = singles_[band];
    singles.entry = Wide(0);
    for (int a = 0; a < kLanes; ++a) {
      singles.column[a] = 0;
      for (int t = start_[band], found = 0; t < start_[band + 1]; ++t) {
        const unsigned lanes = (tiles_[t].rows[a] != Wide(0)).lanes();
        if (lanes == 0) continue;
        if (++found > 1 || (lanes & (lanes - 1)) != 0) return false;
        singles.column[a] = (kLanes * column_[t]) + __builtin_ctz(lanes);
        entries(&singles.entry)[a] = entries(tiles_[t].rows + a)[__builtin_ctz(lanes)];
      }
    }
    return true;
  }

  template <class Gather>
  PLIANT_INLINE static void gather(const Square& tile, Wide factor, Wide (&sums)[kLanes]) {
    unrolled<kLanes>([&](int a) { sums[a] = Gather::add(tile.rows[a], factor, sums[a]); });
  }

  int bands_ = 0;
  int width_ = 0;
  int full_bands_ = 0;  ///< So many of the first have every tile.
  Square* tiles_ = nullptr;
  int* column_ = nullptr;       ///< Of each tile.
  Singles* singles_ = nullptr;  ///< For each band.
  int* start_ = nullptr;        ///< The first tile of each band.
};

}  // namespace pliant::kernels::inline PLIANT_TARGET
