// The lane type: one number for each of several problems, as kernels/core/number.hpp asks.
// In float64 a lane computes exactly what a plain double does.
#pragma once

#include <utility>

#include "src/cpu/simd.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

template <class T>
struct PackMask {
  using Bits = decltype(simd::compare<simd::Is::less>(simd::Vector<T>{}, simd::Vector<T>{}));
  Bits bits;

  PLIANT_INLINE static PackMask all(bool truth) { return {Bits(Bits{} - truth)}; }

  /// One bit for each lane.
  [[nodiscard]] PLIANT_INLINE unsigned lanes() const { return simd::lane_bits(bits); }

  friend PLIANT_INLINE PackMask operator&&(PackMask a, PackMask b) {
    return {Bits(a.bits & b.bits)};
  }
  friend PLIANT_INLINE PackMask operator||(PackMask a, PackMask b) {
    return {Bits(a.bits | b.bits)};
  }
  friend PLIANT_INLINE PackMask operator!(PackMask a) { return {Bits(~a.bits)}; }
  friend PLIANT_INLINE bool any(PackMask a) { return a.lanes() != 0; }
};

template <class T>
struct Pack {
  static constexpr int kLanes = simd::kLanes<T>;
  using Vector = simd::Vector<T>;
  using Truth = PackMask<T>;
  template <class U>
  using With = Pack<U>;
  using enum simd::Is;

  Vector lanes;

  Pack() = default;
  PLIANT_INLINE Pack(Vector lanes) : lanes(lanes) {}

  /// The same number in every lane.
  template <class Number>
    requires std::is_arithmetic_v<Number>
  PLIANT_INLINE explicit Pack(Number number) : lanes(static_cast<T>(number) - Vector{}) {}

  /// The first `count` lanes, from consecutive numbers of either precision.
  template <class U>
  PLIANT_INLINE static Pack load(const U* from, int count) {
    constexpr int kPart = simd::kLanes<U>;
    const simd::Vector<U> first = simd::load(from, count);
    if constexpr (kPart >= kLanes) {
      return __builtin_convertvector(pick<0>(first, first, kEachLane), Vector);
    } else {
      using Half = simd::Vector<T, kPart>;
      const auto second =
          count > kPart ? simd::load(from + kPart, count - kPart) : simd::Vector<U>{};
      return pick<0>(__builtin_convertvector(first, Half), __builtin_convertvector(second, Half),
                     kEachLane);
    }
  }

  template <class U>
  PLIANT_INLINE void store(U* to, int count) const {
    constexpr int kPart = simd::kLanes<U>;
    simd::store(to, count, part<U, 0>());
    if constexpr (kPart < kLanes) {
      if (count > kPart) simd::store(to + kPart, count - kPart, part<U, kPart>());
    }
  }

  /// The same two, which touch no number past the lanes. The lanes past `count` load as zero.
  template <class U>
  PLIANT_INLINE static Pack load_exactly(const U* from, int count) {
    if (count < kLanes) return load(from, count);
    simd::Vector<U, kLanes> whole;
    std::memcpy(&whole, from, sizeof whole);
    return __builtin_convertvector(whole, Vector);
  }

  template <class U>
  PLIANT_INLINE void store_exactly(U* to, int count) const {
    const auto whole = __builtin_convertvector(lanes, simd::Vector<U, kLanes>);
    if (count >= kLanes) return void(std::memcpy(to, &whole, sizeof whole));
    PLIANT_UNROLL
    for (int k = 0; k < kLanes - 1; ++k) {
      if (k < count) to[k] = whole[k];
    }
  }

  [[nodiscard]] PLIANT_INLINE T lane(int k) const { return lanes[k]; }

  /// of(0), of(1), …
  template <class Of>
  PLIANT_INLINE static Pack generate(Of of) {
    return [&]<std::size_t... kLane>(std::index_sequence<kLane...> /*lanes*/) {
      return Vector{static_cast<T>(of(static_cast<int>(kLane)))...};
    }(kEachLane);
  }
  PLIANT_INLINE static Pack places() {
    return generate([](int lane) { return lane; });
  }

  /// In lane k, all lanes of square[k] joined.
  template <int kRun = 1, class Join>
  PLIANT_INLINE static Pack fold(const Pack (&square)[kLanes / kRun], Join join) {
    if constexpr (kRun == kLanes) {
      return square[0];
    } else {
      Pack halved[kLanes / kRun / 2];
      PLIANT_UNROLL
      for (int k = 0; k < kLanes / kRun / 2; ++k) {
        const Vector a = square[2 * k].lanes;
        const Vector b = square[2 * k + 1].lanes;
        halved[k] =
            join(alternate<kRun, 0>(a, b, kEachLane), alternate<kRun, kRun>(a, b, kEachLane));
      }
      return fold<2 * kRun>(halved, join);
    }
  }

  /// All lanes joined, in every lane.
  template <int kRun = 1, class Join>
  PLIANT_INLINE static Pack across(Pack a, Join join) {
    if constexpr (kRun == kLanes) {
      return a;
    } else {
      return across<2 * kRun>(join(a, alternate<kRun, kRun>(a.lanes, a.lanes, kEachLane)), join);
    }
  }

  /// Lane a of pack b becomes lane b of pack a.
  PLIANT_INLINE static void transpose(Pack (&square)[kLanes]) {
    constexpr int kBlock = 16 / sizeof(T);  // Shuffles are cheapest within 16 bytes.
    transpose_groups<1, kBlock>(square);
    transpose_groups<kBlock, kLanes / kBlock>(square);
  }

  friend PLIANT_INLINE Pack operator+(Pack a, Pack b) { return a.lanes + b.lanes; }
  friend PLIANT_INLINE Pack operator-(Pack a, Pack b) { return a.lanes - b.lanes; }
  friend PLIANT_INLINE Pack operator*(Pack a, Pack b) { return a.lanes * b.lanes; }
  friend PLIANT_INLINE Pack operator/(Pack a, Pack b) { return a.lanes / b.lanes; }
  friend PLIANT_INLINE Pack operator-(Pack a) { return -a.lanes; }

  friend PLIANT_INLINE Truth operator<(Pack a, Pack b) {
    return {simd::compare<less>(a.lanes, b.lanes)};
  }
  friend PLIANT_INLINE Truth operator<=(Pack a, Pack b) {
    return {simd::compare<less_or_equal>(a.lanes, b.lanes)};
  }
  friend PLIANT_INLINE Truth operator==(Pack a, Pack b) {
    return {simd::compare<equal>(a.lanes, b.lanes)};
  }
  friend PLIANT_INLINE Truth operator!=(Pack a, Pack b) { return !(a == b); }
  friend PLIANT_INLINE Truth operator>(Pack a, Pack b) { return b < a; }
  friend PLIANT_INLINE Truth operator>=(Pack a, Pack b) { return b <= a; }

  friend PLIANT_INLINE Pack select(Truth mask, Pack yes, Pack no) {
    return simd::blend(mask.bits, yes.lanes, no.lanes);
  }
  friend PLIANT_INLINE Pack min(Pack a, Pack b) { return simd::min(a.lanes, b.lanes); }
  friend PLIANT_INLINE Pack max(Pack a, Pack b) { return simd::max(a.lanes, b.lanes); }
  friend PLIANT_INLINE Pack sqrt(Pack a) { return simd::sqrt(a.lanes); }
  friend PLIANT_INLINE Pack fma(Pack a, Pack b, Pack c) {
    return simd::fma(a.lanes, b.lanes, c.lanes);
  }

  friend PLIANT_INLINE Pack abs(Pack a) {
    using Bits = decltype(a.lanes < a.lanes);
    return reinterpret_cast<Vector>(reinterpret_cast<Bits>(a.lanes) &
                                    ~reinterpret_cast<Bits>(Pack(-0.0).lanes));
  }

  friend PLIANT_INLINE Pack reciprocal(Pack a) {
#ifdef __AVX512F__
    if constexpr (std::is_same_v<T, float>) {
      const Pack rough = simd::rough_reciprocal(a.lanes);
      return fma(rough, fma(-a, rough, Pack(1)), rough);  // One step of Newton's method.
    }
#endif
    return Pack(1) / a;
  }

  template <class Visit>
  friend PLIANT_INLINE void each_distinct(Pack index, Truth mask, Visit visit) {
    while (any(mask)) {
      const T first = index.lanes[__builtin_ctz(mask.lanes())];
      const Truth same = mask && index == Pack(first);
      visit(static_cast<int>(first), same);
      mask = mask && !same;
    }
  }

  friend PLIANT_INLINE Pack in_register(Pack a) { return simd::in_register(a.lanes); }

  friend PLIANT_INLINE Pack round_to_float(Pack a) {
    using Narrow = simd::Vector<float, kLanes>;
    return __builtin_convertvector(__builtin_convertvector(a.lanes, Narrow), Vector);
  }

 private:
  static constexpr auto kEachLane = std::make_index_sequence<kLanes>{};

  /// Consecutive lanes of a and b, laid end to end.
  template <int kFirst, class V, std::size_t... kLane>
  PLIANT_INLINE static auto pick(V a, V b, std::index_sequence<kLane...> /*lanes*/) {
    return __builtin_shufflevector(a, b, (kFirst + kLane)...);
  }

  /// Runs of a and b in turn: each in its own place, or if `kSwap` from its neighbour's.
  template <int kRun, int kSwap, std::size_t... kLane>
  PLIANT_INLINE static Pack alternate(Vector a, Vector b, std::index_sequence<kLane...> /*lanes*/) {
    return __builtin_shufflevector(a, b, ((kLane ^ kSwap) + (kLane & kRun ? kLanes : 0))...);
  }

  /// The lanes from `kFirst` on, as a vector of U.
  template <class U, int kFirst>
  [[nodiscard]] PLIANT_INLINE simd::Vector<U> part() const {
    constexpr auto kEachOfU = std::make_index_sequence<simd::kLanes<U>>{};
    if constexpr (simd::kLanes<U> > kLanes) {
      using Narrow = simd::Vector<U, kLanes>;
      const auto narrow = __builtin_convertvector(lanes, Narrow);
      return pick<0>(narrow, narrow, kEachOfU);
    } else {
      return __builtin_convertvector(pick<kFirst>(lanes, lanes, kEachOfU), simd::Vector<U>);
    }
  }

  /// Transposes each square of `kCount` runs of `kRun` lanes, whose packs lie `kRun` apart.
  template <int kRun, int kCount>
  PLIANT_INLINE static void transpose_groups(Pack (&square)[kLanes]) {
    PLIANT_UNROLL
    for (int round = 1; round < kCount; round *= 2) {
      Pack zipped[kLanes];
      PLIANT_UNROLL
      for (int k = 0; k < kLanes; ++k) {
        const int place = k / kRun % kCount;
        const int first = k - (place - place / 2) * kRun;
        const Vector a = square[first].lanes;
        const Vector b = square[first + kCount / 2 * kRun].lanes;
        zipped[k] = place % 2 == 0 ? zip<kRun, kCount, 0>(a, b, kEachLane)
                                   : zip<kRun, kCount, kCount / 2>(a, b, kEachLane);
      }
      PLIANT_UNROLL
      for (int k = 0; k < kLanes; ++k) square[k] = zipped[k];
    }
  }

  /// Runs of a and b in turn, from run `kFirst` of each group of `kCount`.
  template <int kRun, int kCount, int kFirst, std::size_t... kLane>
  PLIANT_INLINE static Vector zip(Vector a, Vector b, std::index_sequence<kLane...> /*lanes*/) {
    constexpr auto source = [](int lane) {
      const int place = lane / kRun % kCount;
      return lane + (kFirst + place / 2 - place) * kRun + place % 2 * kLanes;
    };
    return __builtin_shufflevector(a, b, source(kLane)...);
  }
};

template <class T>
struct LaneType<Pack<T>> {
  using Type = T;
};

}  // namespace pliant::kernels::inline PLIANT_TARGET
