// NVRTC has no standard library. This is as much of it as kernels/ and the views name, and every
// standard header stands for it.
#ifndef PLIANT_STANDARD
#define PLIANT_STANDARD

#define INT32_MIN (-2147483647 - 1)

namespace std {

using int32_t = int;
using int64_t = long long;
using uint8_t = unsigned char;
using uint32_t = unsigned;
using uint64_t = unsigned long long;
using size_t = decltype(sizeof(0));
enum class byte : unsigned char {};

template <class A, class B>
inline constexpr bool is_same_v = false;
template <class A>
inline constexpr bool is_same_v<A, A> = true;
template <class T>
inline constexpr bool is_reference_v = false;
template <class T>
inline constexpr bool is_reference_v<T&> = true;
template <class T>
inline constexpr bool is_enum_v = __is_enum(T);
template <class Base, class Derived>
inline constexpr bool is_base_of_v = __is_base_of(Base, Derived);

template <bool, class Yes, class No>
struct conditional {
  using type = Yes;
};
template <class Yes, class No>
struct conditional<false, Yes, No> {
  using type = No;
};
template <bool kWhich, class Yes, class No>
using conditional_t = typename conditional<kWhich, Yes, No>::type;

template <class A, class B>
concept same_as = is_same_v<A, B>;
template <class T>
concept floating_point = same_as<T, float> || same_as<T, double>;

template <class T>
struct numeric_limits {
  static constexpr T infinity() { return __builtin_bit_cast(float, 0x7f800000); }
  static constexpr T epsilon() { return sizeof(T) == sizeof(float) ? 0x1p-23 : 0x1p-52; }
};

using ::fabs;
using ::fma;
using ::memcpy;
using ::sqrt;

// Only the host's conveniences use the rest, so it need only be declared.
template <class From, class To>
concept convertible_to = same_as<From, To>;
template <class T>
class vector {};
template <class T>
class span {};
struct invalid_argument {
  explicit invalid_argument(const char*);
};
template <class Range>
long long ssize(const Range&);

namespace ranges {
template <class Range>
concept contiguous_range = false;
template <class Range>
using range_value_t = typename Range::value_type;
template <class Range>
auto data(const Range&);
}  // namespace ranges

}  // namespace std

#endif
