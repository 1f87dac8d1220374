// The instructions that the compiler's vector types do not reach. Only pack.hpp uses them.
#pragma once

#include <cstdint>
#include <cstring>
#include <type_traits>

#include "kernels/core/number.hpp"

#ifdef __SSE2__
// GCC 12 warns about its own AVX-512 header (bug 105593).
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wuninitialized"
#ifndef __clang__
#pragma GCC diagnostic ignored "-Wmaybe-uninitialized"
#endif
#include <immintrin.h>
#pragma GCC diagnostic pop
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif

// NOLINTBEGIN(portability-simd-intrinsics)
namespace pliant::kernels::inline PLIANT_TARGET::simd {

#if defined(__AVX512F__)
inline constexpr int kBytes = 64;
#define PLIANT_INTRINSIC(name) _mm512_##name
#elif defined(__AVX2__)
inline constexpr int kBytes = 32;
#define PLIANT_INTRINSIC(name) _mm256_##name
#else
inline constexpr int kBytes = 16;
#define PLIANT_INTRINSIC(name) _mm_##name
#endif

/// The columns of a tile that fit the registers: x86 has only sixteen before AVX-512.
#if defined(__SSE2__) && !defined(__AVX512F__)
inline constexpr int kStrip = 2;
#else
inline constexpr int kStrip = 4;
#endif

template <class T, int Lanes>
struct VectorType {
  using Type __attribute__((vector_size(sizeof(T) * Lanes))) = T;
};

template <class T>
inline constexpr int kLanes = kBytes / sizeof(T);

template <class T, int Lanes = kLanes<T>>
using Vector = typename VectorType<T, Lanes>::Type;

using Floats = Vector<float>;
using Doubles = Vector<double>;

enum class Is : std::uint8_t { less, less_or_equal, equal };

#ifdef __AVX512F__

template <Is kRelation>
inline constexpr int kPredicate = kRelation == Is::less    ? _CMP_LT_OQ
                                  : kRelation == Is::equal ? _CMP_EQ_OQ
                                                           : _CMP_LE_OQ;

template <Is kRelation>
PLIANT_INLINE __mmask16 compare(Floats a, Floats b) {
  return _mm512_cmp_ps_mask(a, b, kPredicate<kRelation>);
}
template <Is kRelation>
PLIANT_INLINE __mmask8 compare(Doubles a, Doubles b) {
  return _mm512_cmp_pd_mask(a, b, kPredicate<kRelation>);
}
PLIANT_INLINE Floats blend(__mmask16 mask, Floats yes, Floats no) {
  return _mm512_mask_blend_ps(mask, no, yes);
}
PLIANT_INLINE Doubles blend(__mmask8 mask, Doubles yes, Doubles no) {
  return _mm512_mask_blend_pd(mask, no, yes);
}
PLIANT_INLINE unsigned lane_bits(unsigned mask) { return mask; }

PLIANT_INLINE __mmask16 first_lanes(int count) { return static_cast<__mmask16>((1U << count) - 1); }
PLIANT_INLINE Floats load_first(const float* from, int count) {
  return _mm512_maskz_loadu_ps(first_lanes(count), from);
}
PLIANT_INLINE Doubles load_first(const double* from, int count) {
  return _mm512_maskz_loadu_pd(first_lanes(count), from);
}
PLIANT_INLINE void store_first(float* to, int count, Floats a) {
  _mm512_mask_storeu_ps(to, first_lanes(count), a);
}
PLIANT_INLINE void store_first(double* to, int count, Doubles a) {
  _mm512_mask_storeu_pd(to, first_lanes(count), a);
}
PLIANT_INLINE Floats rough_reciprocal(Floats a) { return _mm512_rcp14_ps(a); }

#else

template <Is kRelation, class V>
PLIANT_INLINE auto compare(V a, V b) {
#if defined(__SSE2__) && !defined(__AVX2__)
  // GCC 12 can crash on the operators' masks of 64-bit lanes, which SSE2 cannot select by.
  if constexpr (std::is_same_v<V, Doubles>) {
    return reinterpret_cast<decltype(a < b)>(kRelation == Is::less    ? _mm_cmplt_pd(a, b)
                                             : kRelation == Is::equal ? _mm_cmpeq_pd(a, b)
                                                                      : _mm_cmple_pd(a, b));
  }
#endif
  if constexpr (kRelation == Is::less) return a < b;
  if constexpr (kRelation == Is::less_or_equal) return a <= b;
  if constexpr (kRelation == Is::equal) return a == b;
}

template <class Bits, class V>
PLIANT_INLINE V blend(Bits mask, V yes, V no) {
#ifdef __AVX2__
  return mask < 0 ? yes : no;
#else
  return reinterpret_cast<V>((reinterpret_cast<Bits>(yes) & mask) |
                             (reinterpret_cast<Bits>(no) & ~mask));
#endif
}

template <class Bits>
PLIANT_INLINE unsigned lane_bits(Bits mask) {
#ifdef __SSE2__
  if constexpr (sizeof(mask[0]) == sizeof(float)) {
    return PLIANT_INTRINSIC(movemask_ps)(reinterpret_cast<Floats>(mask));
  } else {
    return PLIANT_INTRINSIC(movemask_pd)(reinterpret_cast<Doubles>(mask));
  }
#elif defined(__aarch64__)
  if constexpr (sizeof(mask[0]) == sizeof(float)) {
    return vaddvq_u32(reinterpret_cast<uint32x4_t>(mask & Bits{1, 2, 4, 8}));
  } else {
    return vaddvq_u64(reinterpret_cast<uint64x2_t>(mask & Bits{1, 2}));
  }
#else
  unsigned bits = 0;
  for (unsigned lane = 0; lane < kBytes / sizeof(mask[0]); ++lane)
    bits |= (mask[lane] != 0) << lane;
  return bits;
#endif
}

#ifdef __AVX2__

template <class T>
PLIANT_INLINE __m256i first_lanes(int count) {
  const __m256i words = _mm256_set1_epi32(count * (kLanes<float> / kLanes<T>));
  return _mm256_cmpgt_epi32(words, _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7));
}
PLIANT_INLINE Floats load_first(const float* from, int count) {
  return _mm256_maskload_ps(from, first_lanes<float>(count));
}
PLIANT_INLINE Doubles load_first(const double* from, int count) {
  return _mm256_maskload_pd(from, first_lanes<double>(count));
}
PLIANT_INLINE void store_first(float* to, int count, Floats a) {
  _mm256_maskstore_ps(to, first_lanes<float>(count), a);
}
PLIANT_INLINE void store_first(double* to, int count, Doubles a) {
  _mm256_maskstore_pd(to, first_lanes<double>(count), a);
}

#else

template <class T>
PLIANT_INLINE Vector<T> load_first(const T* from, int count) {
  Vector<T> a{};
  for (int lane = 0; lane < count; ++lane) a[lane] = from[lane];
  return a;
}

template <class T>
PLIANT_INLINE void store_first(T* to, int count, Vector<T> a) {
  for (int lane = 0; lane < count; ++lane) to[lane] = a[lane];
}

#endif
#endif

/// As many of `count` numbers as a vector holds.
template <class T>
PLIANT_INLINE Vector<T> load(const T* from, int count) {
  if (count < kLanes<T>) return load_first(from, count);
  Vector<T> a;
  std::memcpy(&a, from, sizeof a);
  return a;
}

template <class T>
PLIANT_INLINE void store(T* to, int count, Vector<T> a) {
  if (count < kLanes<T>) return store_first(to, count, a);
  std::memcpy(to, &a, sizeof a);
}

#ifdef __SSE2__

PLIANT_INLINE Floats min(Floats a, Floats b) { return PLIANT_INTRINSIC(min_ps)(a, b); }
PLIANT_INLINE Doubles min(Doubles a, Doubles b) { return PLIANT_INTRINSIC(min_pd)(a, b); }
PLIANT_INLINE Floats max(Floats a, Floats b) { return PLIANT_INTRINSIC(max_ps)(a, b); }
PLIANT_INLINE Doubles max(Doubles a, Doubles b) { return PLIANT_INTRINSIC(max_pd)(a, b); }
PLIANT_INLINE Floats sqrt(Floats a) { return PLIANT_INTRINSIC(sqrt_ps)(a); }
PLIANT_INLINE Doubles sqrt(Doubles a) { return PLIANT_INTRINSIC(sqrt_pd)(a); }

#else

// Not NEON's own min and max, which treat NaN and the zeros' signs otherwise than a plain number's.
template <class V>
PLIANT_INLINE V min(V a, V b) {
  return a < b ? a : b;
}
template <class V>
PLIANT_INLINE V max(V a, V b) {
  return a > b ? a : b;
}

#ifdef __aarch64__
PLIANT_INLINE Floats sqrt(Floats a) { return vsqrtq_f32(a); }
PLIANT_INLINE Doubles sqrt(Doubles a) { return vsqrtq_f64(a); }
#else
template <class V>
PLIANT_INLINE V sqrt(V a) {
  for (unsigned lane = 0; lane < kBytes / sizeof(a[0]); ++lane) a[lane] = kernels::sqrt(a[lane]);
  return a;
}
#endif

#endif

#if defined(__AVX2__) && defined(__FMA__)

PLIANT_INLINE Floats fma(Floats a, Floats b, Floats c) {
  return PLIANT_INTRINSIC(fmadd_ps)(a, b, c);
}
PLIANT_INLINE Doubles fma(Doubles a, Doubles b, Doubles c) {
  return PLIANT_INTRINSIC(fmadd_pd)(a, b, c);
}

#elif defined(__aarch64__) && defined(__FP_FAST_FMA)  // Fused only if a plain number's is.

PLIANT_INLINE Floats fma(Floats a, Floats b, Floats c) { return vfmaq_f32(c, a, b); }
PLIANT_INLINE Doubles fma(Doubles a, Doubles b, Doubles c) { return vfmaq_f64(c, a, b); }

#else

template <class V>
PLIANT_INLINE V fma(V a, V b, V c) {
  PLIANT_UNROLL
  for (unsigned lane = 0; lane < kBytes / sizeof(a[0]); ++lane)
    c[lane] = kernels::fma(a[lane], b[lane], c[lane]);
  return c;
}

#endif

/// GCC would load an operand again for each of its uses, and so run out of loads.
template <class V>
PLIANT_INLINE V in_register(V a) {
#ifdef __SSE2__
  asm("" : "+v"(a));
#elif defined(__aarch64__)
  asm("" : "+w"(a));
#endif
  return a;
}

// The thread's floating-point control register.
#ifdef __SSE2__
inline constexpr std::uint64_t kFlushBits = 0x8040;  // For results, and for operands.
PLIANT_INLINE std::uint64_t read_control() { return _mm_getcsr(); }
PLIANT_INLINE void write_control(std::uint64_t bits) { _mm_setcsr(bits); }
#elif defined(__aarch64__)
inline constexpr std::uint64_t kFlushBits = 1U << 24;
PLIANT_INLINE std::uint64_t read_control() {
  std::uint64_t bits = 0;
  asm volatile("mrs %0, fpcr" : "=r"(bits));
  return bits;
}
PLIANT_INLINE void write_control(std::uint64_t bits) {
  asm volatile("msr fpcr, %0" : : "r"(bits) : "memory");
}
#else
inline constexpr std::uint64_t kFlushBits = 0;
PLIANT_INLINE std::uint64_t read_control() { return 0; }
PLIANT_INLINE void write_control(std::uint64_t /*bits*/) {}
#endif

/// While it lives, numbers too small to be normal count as zero, and so cost no extra time.
class FlushToZero {
 public:
  FlushToZero() { write_control(saved_ | kFlushBits); }
  ~FlushToZero() { write_control(saved_); }
  FlushToZero(const FlushToZero&) = delete;
  FlushToZero& operator=(const FlushToZero&) = delete;

 private:
  std::uint64_t saved_ = read_control();
};

#undef PLIANT_INTRINSIC

}  // namespace pliant::kernels::inline PLIANT_TARGET::simd
// NOLINTEND(portability-simd-intrinsics)
