// A number with twice the digits of a double, as the unevaluated sum of two (Dekker, 1971).
#pragma once

#include "kernels/core/number.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

struct Twofold {
  double high;
  double low;

  Twofold() = default;
  PLIANT_INLINE constexpr explicit Twofold(double nearest, double rest = 0)
      : high(nearest), low(rest) {}

  /// a + b exactly, where |a| ≥ |b|.
  PLIANT_INLINE static Twofold normalised(double a, double b) {
    const double sum = a + b;
    return Twofold(sum, b - (sum - a));
  }

  /// Its error is a share of the terms, not of the sum, which is all that elimination needs.
  PLIANT_INLINE friend Twofold operator+(Twofold a, Twofold b) {
    const double sum = a.high + b.high;
    const double of_b = sum - a.high;
    return normalised(sum, ((a.high - (sum - of_b)) + (b.high - of_b)) + (a.low + b.low));
  }

  /// The result may overlap a little, until it is added to something.
  PLIANT_INLINE friend Twofold operator*(Twofold a, Twofold b) {
    const double product = a.high * b.high;
    const double lost = std::fma(a.high, b.high, -product);
    return Twofold(product, lost + ((a.high * b.low) + (a.low * b.high)));
  }

  PLIANT_STEP friend Twofold operator/(Twofold a, Twofold b) {
    const double first = a.high / b.high;
    return normalised(first, (a + Twofold(-first) * b).high / b.high);
  }

  PLIANT_INLINE friend Twofold operator-(Twofold a) { return Twofold(-a.high, -a.low); }
  PLIANT_INLINE friend Twofold operator-(Twofold a, Twofold b) { return a + -b; }

  // Comparisons only choose pivots and sizes, and need no more than a double's digits.
  PLIANT_INLINE friend bool operator<(Twofold a, Twofold b) { return a.high < b.high; }
  PLIANT_INLINE friend bool operator>(Twofold a, Twofold b) { return a.high > b.high; }
  PLIANT_INLINE friend bool operator==(Twofold a, Twofold b) { return a.high == b.high; }

  /// Not inlined: the unrolled tiles would take minutes to compile.
  PLIANT_STEP friend Twofold fma(Twofold a, Twofold b, Twofold c) { return (a * b) + c; }
  PLIANT_INLINE friend Twofold abs(Twofold a) { return a.high < 0 ? -a : a; }
  PLIANT_INLINE friend Twofold max(Twofold a, Twofold b) { return a > b ? a : b; }
  PLIANT_INLINE friend Twofold reciprocal(Twofold a) { return Twofold(1) / a; }
  PLIANT_INLINE friend Twofold in_register(Twofold a) { return a; }
};

template <>
inline constexpr double kEpsilon<Twofold> = 4 * kEpsilon<double> * kEpsilon<double>;

}  // namespace pliant::kernels::inline PLIANT_TARGET
