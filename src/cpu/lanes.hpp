// The source of a pack: any problems of the batch, one in each lane. See kernels/core/transfer.hpp.
#pragma once

#include "kernels/core/transfer.hpp"
#include "src/cpu/pack.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

template <class Real>
class Lanes {
 public:
  static constexpr int kLanes = Real::kLanes;

  /// Spare lanes repeat the first problem, so they add no work, and are never written.
  Lanes(const std::int32_t* problems, int count) : used_((1U << count) - 1) {
    for (int lane = 0; lane < kLanes; ++lane) problem_[lane] = problems[lane < count ? lane : 0];
  }

  template <std::same_as<Real>, class Team, class T, class Put>
  PLIANT_INLINE void read(const Team& /*team*/, Strided<T> from, int count, Put put) const {
    for (int first = 0; first < count; first += kBlock) {
      const int size = count - first < kBlock ? count - first : kBlock;
      Real block[kBlock];
      read_block<T>({from.data + first * from.stride, from.stride, from.batch_stride}, size, block);
      for (int k = 0; k < size; ++k) put(first + k, block[k]);
    }
  }

  template <class Team, class T, class Get>
  PLIANT_INLINE void write(const Team& /*team*/, Mask<Real> mask, T* array, int count,
                           Get get) const {
    for (int first = 0; first < count; first += kBlock) {
      const int size = count - first < kBlock ? count - first : kBlock;
      Real block[kBlock];
      for (int k = 0; k < size; ++k) block[k] = get(first + k);
      write_block(mask.lanes() & used_, array + first, count, size, block);
    }
  }

 private:
  /// Entries that are moved at once, in squares of as many as there are lanes.
  static constexpr int kBlock = 32;

  template <class T>
  PLIANT_STEP void read_block(Strided<T> from, int size, Real* out) const {
    if (from.batch_stride == 0) {
      for (int k = 0; k < size; ++k) out[k] = Real(convert<Lane<Real>>(from.data[k * from.stride]));
      return;
    }
    const T* starts[kLanes];
    PLIANT_UNROLL
    for (int lane = 0; lane < kLanes; ++lane) {
      starts[lane] = from.data + problem_[lane] * from.batch_stride;
    }
    if constexpr (Scalar<T>) {
      if (from.stride == 1) {
        return each_square(size, [&](int first, int count) {
          Real square[kLanes];
          PLIANT_UNROLL
          for (int k = 0; k < kLanes; ++k) square[k] = Real::load(starts[k] + first, count);
          Real::transpose(square);
          PLIANT_UNROLL
          for (int k = 0; k < kLanes; ++k) out[first + k] = square[k];
        });
      }
    }
    for (int k = 0; k < size; ++k) {
      for (int lane = 0; lane < kLanes; ++lane) {
        out[k].lanes[lane] = convert<Lane<Real>>(starts[lane][k * from.stride]);
      }
    }
  }

  template <class T>
  PLIANT_STEP void write_block(unsigned lanes, T* array, int batch_stride, int size,
                               const Real* block) const {
    const auto each_start = [&](auto visit) {
      PLIANT_UNROLL
      for (int lane = 0; lane < kLanes; ++lane) {
        if (lanes >> lane & 1) visit(lane, array + problem_[lane] * batch_stride);
      }
    };
    if (size == 1)
      return each_start([&](int lane, T* to) { *to = convert<T>(block->lanes[lane]); });
    if constexpr (Scalar<T>) {
      each_square(size, [&](int first, int count) {
        Real square[kLanes];
        PLIANT_UNROLL
        for (int k = 0; k < kLanes; ++k) square[k] = block[first + (k < count ? k : 0)];
        Real::transpose(square);
        each_start([&](int lane, T* to) { square[lane].store(to + first, count); });
      });
    }
  }

  /// visit(first, count). Whole squares have a loop of their own, in which the count is a constant.
  template <class Visit>
  PLIANT_INLINE static void each_square(int size, Visit visit) {
    int first = 0;
    for (; first + kLanes <= size; first += kLanes) visit(first, kLanes);
    if (first < size) visit(first, size - first);
  }

  Index problem_[kLanes];
  unsigned used_;
};

}  // namespace pliant::kernels::inline PLIANT_TARGET
