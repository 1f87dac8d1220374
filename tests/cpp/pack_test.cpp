// A lane of this platform's baseline computes what a plain number does, to the bit.
#include "src/cpu/pack.hpp"

#include <gtest/gtest.h>

#include <array>
#include <cmath>
#include <limits>

namespace pliant::kernels {
namespace {

template <class T>
class Lanes : public ::testing::Test {
 protected:
  using Limits = std::numeric_limits<T>;
  static constexpr int kLanes = Pack<T>::kLanes;

  // The square of 1 + ε, less 1 + 2ε, tells a fused multiply-add from a product and a sum.
  static constexpr std::array<T, 11> kNumbers{0,
                                              -T{0},
                                              1 + Limits::epsilon(),
                                              -1 - 2 * Limits::epsilon(),
                                              3,
                                              T{-1} / 3,
                                              Limits::denorm_min(),
                                              Limits::max(),
                                              Limits::infinity(),
                                              -Limits::infinity(),
                                              Limits::quiet_NaN()};

  /// Each lane meets every triple of the numbers, while its neighbours hold others.
  template <class Function>
  static void expect_as_plain(const char* name, Function function) {
    constexpr int kCount = kNumbers.size();
    for (int triple = 0; triple < kCount * kCount * kCount; ++triple) {
      std::array<std::array<T, kLanes>, 3> in;
      for (int lane = 0; lane < kLanes; ++lane) {
        const int k = triple + 137 * lane;
        in[0][lane] = kNumbers[k % kCount];
        in[1][lane] = kNumbers[k / kCount % kCount];
        in[2][lane] = kNumbers[k / kCount / kCount % kCount];
      }
      const auto pack = [&](int k) { return Pack<T>::load(in[k].data(), kLanes); };
      const Pack<T> all = function(pack(0), pack(1), pack(2));
      for (int lane = 0; lane < kLanes; ++lane) {
        const T found = all.lanes[lane];
        const T plain = function(in[0][lane], in[1][lane], in[2][lane]);
        ASSERT_TRUE(std::isnan(plain)
                        ? std::isnan(found)
                        : found == plain && std::signbit(found) == std::signbit(plain))
            << name << " of " << in[0][lane] << ", " << in[1][lane] << ", " << in[2][lane] << " is "
            << found << " in lane " << lane << "; expected " << plain;
      }
    }
  }
};

using Precisions = ::testing::Types<float, double>;
TYPED_TEST_SUITE(Lanes, Precisions);

TYPED_TEST(Lanes, ComputeAsPlainNumbersDo) {
  this->expect_as_plain("fma", [](auto a, auto b, auto c) { return fma(a, b, c); });
  this->expect_as_plain("a·b + c", [](auto a, auto b, auto c) { return a * b + c; });
  this->expect_as_plain("min", [](auto a, auto b, auto) { return min(a, b); });
  this->expect_as_plain("max", [](auto a, auto b, auto) { return max(a, b); });
  this->expect_as_plain("sqrt", [](auto a, auto, auto) { return sqrt(in_register(a)); });
  this->expect_as_plain("abs", [](auto a, auto b, auto) { return abs(a) / b; });
  this->expect_as_plain("rounding", [](auto a, auto, auto) { return round_to_float(a); });
  this->expect_as_plain("select", [](auto a, auto b, auto c) {
    return select((a < b && b != c) || !(a <= c), a, select(a == b, c, b));
  });
}

TYPED_TEST(Lanes, AMaskHasOneBitForEach) {
  using Real = Pack<TypeParam>;
  for (unsigned bits = 0; bits < 1U << Real::kLanes; ++bits) {
    Real numbers(0);
    for (int lane = 0; lane < Real::kLanes; ++lane) numbers.lanes[lane] = bits >> lane & 1U;
    EXPECT_EQ((numbers > Real(0)).lanes(), bits);
    EXPECT_EQ(any(numbers > Real(0)), bits != 0);
  }
}

#if defined(__SSE2__) || defined(__aarch64__)
TYPED_TEST(Lanes, TinyNumbersAreZeroOnlyWhileFlushed) {
  const volatile TypeParam least = std::numeric_limits<TypeParam>::min();
  volatile TypeParam half = 1;
  {
    const simd::FlushToZero flush;
    half = least / 2;
  }
  EXPECT_EQ(TypeParam{half}, 0);
  half = least / 2;
  EXPECT_GT(TypeParam{half}, 0);
}
#endif

}  // namespace
}  // namespace pliant::kernels
