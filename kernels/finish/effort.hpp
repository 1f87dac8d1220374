// How hard a finish tries, and how it changes its regularisation when the solves stall.
#pragma once

#include <cstdint>

#include "kernels/prepare/rounding.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

/// All but the last give up once the next stage would be quicker.
enum class Effort : std::uint8_t {
  free,  ///< One factorisation. Its damping depends on Q alone, so problems may share it.
  usual,
  shifted,  ///< The rows are known to meet, so a stiffer spring is worth more tries.
  least,    ///< From zero, with enough damping to stay near it.
  thorough  ///< It takes every digit that it can get.
};

/// Factorisations. More would take longer than a path.
PLIANT_INLINE int attempts_of(Effort effort) {
  return effort == Effort::free ? 1 : effort == Effort::thorough ? 8 : 6;
}

/// When the solves of one factorisation stop.
struct Patience {
  int least;     ///< So many, even without a residual,
  int unjudged;  ///< and so many whatever becomes of it.
  int most;
  double fall;    ///< Each further one must leave less than this share of it,
  double enough;  ///< which is more than this.
};

/// A least violation is as sensitive to x as a gradient is, so it needs every digit. A precise
/// solve still moves x when heavy forces hide that from the residual. Float32 gains fewer digits a
/// solve, and giving up costs it more.
template <class Qp, class Real = typename Qp::Real>
PLIANT_INLINE Patience patience_of(const Qp& qp, Effort effort) {
  if (!kFloat64<Real>) return {1, 2, 12, 0.6, kFinishAccuracy<Real>};
  const int least = qp.precise ? 3 : 1;
  const int unjudged = qp.precise ? 3 : 2;
  if (effort == Effort::thorough) return {least, unjudged, 30, 0.8, 0};
  return {least, unjudged, 8, 0.3, qp.has_objective() ? kFinishAccuracy<Real> : 0};
}

/// A regularisation starts large, and falls by `factor` only while it holds a residual up and is
/// above `least`. So it never resolves what only rounding has put there.
struct Ladder {
  double first;
  double factor;
  double least;
};

/// δ, the give of the springs. Rows that are nearly dependent look inconsistent until it is small.
template <class Real>
PLIANT_INLINE Ladder give_of(Effort effort, bool precise) {
  if (!kFloat64<Real>) return {kRootEpsilon<Real>, 1, 1};  // It has no digits for a stiffer one.
  // From zero the springs pull hard, and the rounding of that must not outweigh the damping.
  const double first = effort == Effort::least ? 1e-5 : kRootEpsilon<Real>;
  if (precise) return {first, 1e-7, 1e-25};
  if (effort == Effort::thorough) return {first, 1e-4, 1e-15};
  return {first, 1e-3, effort == Effort::shifted ? 1e-12 : 1e-9};
}

/// Held rows that miss by less get a stiffer spring before any is released.
template <class Real>
PLIANT_INLINE double nearly_met(Effort effort) {
  return effort == Effort::thorough  ? kInfinity
         : effort == Effort::shifted ? 1e-4
                                     : kOneSolve<Real>;
}

/// ρ, the damping. Beside an objective it need only keep a flat direction finite. Without one
/// nothing else holds x, and it has to exceed the rounding of the springs' weights and of the data.
template <class Qp, class Real = typename Qp::Real>
PLIANT_INLINE Ladder damping_of(const Qp& qp, Effort effort) {
  if (!kFloat64<Real>) return {qp.has_objective() ? 1e-12 : 1e-5, 0.03, 1};
  double first = qp.has_objective() ? 1e-12 : max(2 * kRootEpsilon<Real>, 0.1 * qp.rounding());
  if (effort == Effort::free) first = 4 * kEpsilon<double>;
  if (effort == Effort::least) first = max(1e-6, 20 * qp.rounding());
  return qp.precise ? Ladder{first, 1e-7, 1e-22} : Ladder{first, 1e-3, 1e-11};
}

}  // namespace pliant::kernels::inline PLIANT_TARGET
