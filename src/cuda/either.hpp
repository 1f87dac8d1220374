#pragma once

#include <cstdint>
#include <cstring>

#include "kernels/core/number.hpp"

namespace pliant::cuda {

/// A variant of two plain structs. A kernel that chooses at run time is compiled once for both.
template <class First, class Second>
class Either {
 public:
  Either() = default;
  PLIANT_FN Either(const First& first) : is_first_(1) { hold(first); }
  PLIANT_FN Either(const Second& second) { hold(second); }

  [[nodiscard]] PLIANT_FN bool is_first() const { return is_first_ != 0; }
  [[nodiscard]] PLIANT_FN const First& first() const { return as<First>(); }
  [[nodiscard]] PLIANT_FN const Second& second() const { return as<Second>(); }

  template <class Use>
  PLIANT_INLINE auto visit(Use use) const {
    return is_first() ? use(first()) : use(second());
  }

 private:
  template <class Held>
  [[nodiscard]] PLIANT_FN const Held& as() const {
    return *reinterpret_cast<const Held*>(bytes_);
  }

  template <class Held>
  PLIANT_FN void hold(const Held& held) {
    std::memcpy(bytes_, static_cast<const void*>(&held), sizeof(held));
  }

  std::uint64_t is_first_ = 0;  ///< A whole word, so that no padding carries stray host bytes.
  alignas(First) alignas(
      Second) unsigned char bytes_[sizeof(First) > sizeof(Second) ? sizeof(First)
                                                                  : sizeof(Second)] = {};
};

/// The same interface, where there is no choice.
template <class Held>
struct Only {
  Held held;

  template <class Use>
  PLIANT_INLINE auto visit(Use use) const {
    return use(held);
  }
};

}  // namespace pliant::cuda
