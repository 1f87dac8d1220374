// The budget of a direct solve, in iterations and in time. Its `Host` offers
//
//     tick()       called between two pieces of arithmetic, when the memory bus is idle
//     is_late()    whether the caller's time is up
#pragma once

#include "kernels/core/number.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

template <class Host>
class Pace {
 public:
  Pace(Host host, int n) : host_(host), factorisation_(n > kUpdate ? n : kUpdate) {}

  void restart(int max_iterations) {
    factorisations_ = 1;
    most_ = max_iterations < kMostIterations ? max_iterations : kMostIterations;
    late_ = false;
  }

  void count_factorisation() { ++factorisations_; }

  /// Updates count as the factorisations that they cost, and never as more than one each.
  [[nodiscard]] int iterations(int updates) const {
    return factorisations_ + (((kUpdate * updates) + factorisation_ - 1) / factorisation_);
  }

  PLIANT_INLINE void tick() { host_.tick(); }

  PLIANT_INLINE bool allows(int updates) {
    tick();
    late_ = host_.is_late();
    return !late_ && kUpdate * updates <= (most_ - factorisations_) * factorisation_;
  }

  [[nodiscard]] bool was_late() const { return late_; }

 private:
  /// In multiples of n²/3 multiply-adds, of which a factorisation takes n.
  static constexpr int kUpdate = 12;

  /// Past this the method is cycling, or the path is quicker.
  static constexpr int kMostIterations = 80;

  Host host_;
  int factorisation_;
  int factorisations_ = 0;
  int most_ = 0;
  bool late_ = false;
};

}  // namespace pliant::kernels::inline PLIANT_TARGET
