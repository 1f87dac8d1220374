// What the kernels ask of a number, here for float and double. A SIMD pack that holds one problem
// in each lane offers the same, so the kernels never branch on a number: they select by a mask.
#pragma once

#include <cmath>
#include <concepts>
#include <limits>

// PLIANT_FIXED_SIZES marks GPU code whose sizes are constants, which inlining carries to its loops.
#ifdef __CUDACC__
#define PLIANT_INLINE __host__ __device__ __forceinline__
#define PLIANT_STEP __host__ __device__ __noinline__
#define PLIANT_LOOPS PLIANT_FN
#define PLIANT_UNROLL _Pragma("unroll")
#define PLIANT_ROLLED_ON_GPU _Pragma("unroll 1")
#ifdef PLIANT_FIXED_SIZES
#define PLIANT_FN PLIANT_INLINE
#define PLIANT_SHORT_LOOP _Pragma("unroll 4")
#else
#define PLIANT_FN __host__ __device__ inline
#define PLIANT_SHORT_LOOP PLIANT_ROLLED_ON_GPU
#endif
#else
#define PLIANT_FN inline
#define PLIANT_INLINE __attribute__((always_inline)) inline
#ifdef __SANITIZE_ADDRESS__  // Instrumented code that is flattened takes minutes to compile.
#define PLIANT_STEP __attribute__((noinline))
#else
#define PLIANT_STEP __attribute__((noinline, flatten))
#endif
#define PLIANT_LOOPS PLIANT_STEP
#define PLIANT_UNROLL _Pragma("GCC unroll 16")
#define PLIANT_ROLLED_ON_GPU
#define PLIANT_SHORT_LOOP
#endif

// Each instruction set compiles the kernels into a namespace of its own. Otherwise the linker could
// hand an AVX-512 copy of a function to a caller on a machine without it.
#ifndef PLIANT_TARGET
#define PLIANT_TARGET generic
#endif

namespace pliant::kernels::inline PLIANT_TARGET {

#ifdef PLIANT_FIXED_SIZES
inline constexpr bool kFixedSizes = true;
#else
inline constexpr bool kFixedSizes = false;
#endif

/// The type of one lane.
template <class Real>
struct LaneType {
  using Type = Real;
};
template <class Real>
using Lane = typename LaneType<Real>::Type;

template <class Real>
inline constexpr bool kFloat64 = !std::same_as<Lane<Real>, float>;

/// What a comparison gives: a truth for each lane.
template <class Real>
using Mask = decltype(Real{} < Real{});

inline constexpr double kInfinity = std::numeric_limits<double>::infinity();

template <class Real>
inline constexpr double kEpsilon = std::numeric_limits<Lane<Real>>::epsilon();

/// A positive number that is as good as zero, and still safe to divide by.
template <class Real>
inline constexpr double kTiniest = kFloat64<Real> ? 1e-290 : 1e-30;

PLIANT_INLINE bool any(bool mask) { return mask; }

template <std::floating_point T>
PLIANT_INLINE T select(bool mask, T yes, T no) {
  return mask ? yes : no;
}

/// As the processors have it, min and max give their second argument if either is NaN.
template <std::floating_point T>
PLIANT_INLINE T min(T a, T b) {
  return a < b ? a : b;
}

template <std::floating_point T>
PLIANT_INLINE T max(T a, T b) {
  return a > b ? a : b;
}

template <std::floating_point T>
PLIANT_INLINE T abs(T a) {
  return std::fabs(a);
}

template <std::floating_point T>
PLIANT_INLINE T sqrt(T a) {
  return std::sqrt(a);
}

/// a·b + c, rounded once where the processor can.
template <std::floating_point T>
PLIANT_INLINE T fma(T a, T b, T c) {
#if defined(__CUDA_ARCH__) || defined(__FP_FAST_FMA) || defined(__FMA__)
  return std::fma(a, b, c);
#else
  return a * b + c;
#endif
}

/// 1/a, to within a few roundings, for a finite a that is not zero.
template <std::floating_point T>
PLIANT_INLINE T reciprocal(T a) {
#ifdef __CUDA_ARCH__
  if constexpr (sizeof(T) == sizeof(float)) return __fdividef(1, a);
#endif
  return T(1) / a;
}

/// `a`, with a hint to load it once for all its uses.
template <std::floating_point T>
PLIANT_INLINE T in_register(T a) {
  return a;
}

/// The nearest float32.
template <std::floating_point T>
PLIANT_INLINE T round_to_float(T a) {
  return static_cast<float>(a);
}

/// visit(index, lanes) for each index that the lanes of the mask hold.
template <std::floating_point T, class Visit>
PLIANT_INLINE void each_distinct(T index, bool mask, Visit visit) {
  if (mask) visit(static_cast<int>(index), true);
}

template <class Real>
PLIANT_INLINE Real clip(Real a, Real low, Real high) {
  return min(high, max(low, a));
}

/// `a` where the mask holds, zero elsewhere.
template <class Real>
PLIANT_INLINE Real where(Mask<Real> mask, Real a) {
  return select(mask, a, Real(0));
}

/// a/b, or zero unless b is positive.
template <class Real>
PLIANT_INLINE Real over(Real a, Real b) {
  return where(b > Real(0), a * reciprocal(b));
}

/// `a` if it is positive, otherwise the fallback.
template <class Real>
PLIANT_INLINE Real positive_or(Real a, Real fallback) {
  return select(a > Real(0), a, fallback);
}

template <class Real>
PLIANT_INLINE Mask<Real> finite(Real a) {
  return abs(a) < Real(kInfinity);
}

/// How far `a` lies above `high`, or below `low` and so negative.
template <class Real>
PLIANT_INLINE Real excess(Real a, Real low, Real high) {
  return a - clip(a, low, high);
}

template <class Real>
PLIANT_INLINE Real sign(Real a) {
  return where(a > Real(0), Real(1)) - where(a < Real(0), Real(1));
}

/// The same truth in every lane.
template <class Real>
PLIANT_INLINE Mask<Real> everywhere(bool truth) {
  return Real(truth ? 1 : 0) > Real(0);
}

template <class Real>
PLIANT_INLINE void update(Real& target, Mask<Real> mask, Real value) {
  target = select(mask, value, target);
}

/// A running maximum of magnitudes, which passes over NaN.
template <class Real>
PLIANT_INLINE void grow(Real& largest, Real a) {
  largest = max(abs(a), largest);
}

}  // namespace pliant::kernels::inline PLIANT_TARGET
